"""NumPy archives of ``points``, ``connectivity`` and ``offsets``."""

from __future__ import annotations

from pathlib import Path
from typing import IO

import numpy as np

from skfem_vem.errors import MeshError
from skfem_vem.mesh.mesh_poly import MeshPoly
from skfem_vem.typing import Array

from .layout import PREFIX, packed, unpack
from .listing import Listing, damaged

_NEEDED = ("points", "connectivity", "offsets")


def read_npz(path: Path) -> Listing:
    """Read an archive. Nothing in it is unpickled."""
    with path.open("rb") as file, damaged("a NumPy archive of plain arrays"):
        archive = np.lib.npyio.NpzFile(file, allow_pickle=False)
        if not set(_NEEDED) <= set(archive):
            raise MeshError(
                f"The archive holds {', '.join(map(repr, archive)) or 'nothing'}; a mesh needs "
                "'points', 'connectivity' and 'offsets'."
            )
        arrays = {name: archive[name] for name in archive if name in _NEEDED or PREFIX in name}
    for name, values in arrays.items():
        if not isinstance(values, np.ndarray) or values.dtype.kind not in "iuf":
            raise MeshError(f"The array {name!r} does not hold real numbers.")
    points, connectivity, offsets = (arrays[name] for name in _NEEDED)
    if points.ndim != 2 or not {2, 3} & set(points.shape):
        raise MeshError(f"The array 'points' must have shape (n, 2), not {points.shape}.")
    if points.shape[1] > 3 or len(points) == 2:
        points = points.T
    found = Listing(points, connectivity.astype(float), offsets, (0, 1))
    unpack(arrays, found)
    return found


def write_npz(
    file: IO[bytes], mesh: MeshPoly, point_data: dict[str, Array], cell_data: dict[str, Array]
) -> None:
    """Write a mesh whole, with data whose last axis runs over its vertices or cells."""
    arrays = dict(zip(_NEEDED, (mesh.p.T, mesh.connectivity, mesh.offsets), strict=True))
    for kind, data in (("point_data", point_data), ("cell_data", cell_data)):
        arrays |= {f"{kind}:{name}": values for name, values in data.items()}
    np.savez_compressed(file, **arrays, **packed(mesh))  # type: ignore[arg-type]
