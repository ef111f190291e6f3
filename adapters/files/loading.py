"""From a file's name to a checked mesh."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from skfem_vem.errors import MeshError, checked_integer
from skfem_vem.mesh.mesh_poly import MeshPoly

from .gmsh import read_msh
from .listing import Listing
from .matlab import read_matlab
from .npz import read_npz
from .polydim import read_polydim
from .polygon_text import read_obj, read_off, read_typ2, read_vemlab
from .through_meshio import meshio_formats, read_with_meshio
from .vtu import read_vtu

Reader = Callable[[Path], Listing]

_READERS: dict[str, Reader] = {
    ".csv": read_polydim,
    ".mat": read_matlab,
    ".msh": read_msh,
    ".npz": read_npz,
    ".obj": read_obj,
    ".off": read_off,
    ".txt": read_vemlab,
    ".typ2": read_typ2,
    ".vtp": read_vtu,
    ".vtu": read_vtu,
}


def load_mesh(
    path: str | PathLike[str],
    *,
    file_format: str | None = None,
    index_base: int | None = None,
    slits: bool = False,
    repair: bool = False,
) -> MeshPoly:
    """Read a plane mesh, with its cells in the file's order, its names and its curved edges.

    Parameters
    ----------
    path
        A file in one of the formats of docs/files.md.
    file_format
        The suffix that the file should have had, such as ``"off"``.
    index_base
        0 or 1, the index of the first point. By default, whichever gives a valid mesh.
    slits
        Whether cracks are meant. If not, they draw a warning.
    repair
        Whether to close cracks, as :meth:`MeshPoly.repaired` does.

    Raises
    ------
    MeshError
        If the file is not a valid plane mesh. The message names the file and the cell or line.
    """
    path = Path(path)
    if index_base is not None:
        index_base = checked_integer(index_base, "index_base", 0, 1)
    if slits and repair:
        raise ValueError("slits=True keeps cracks and repair=True closes them. Pass one of them.")
    try:
        with path.open("rb") as file:
            if not file.read(1):
                raise MeshError("The file is empty.")
        # Damaged files hold numbers that overflow, on their way to being refused.
        with np.errstate(all="ignore"):
            listing = _reader(path, file_format)(path)
            mesh = listing.tagged(*_valid_reading(listing, index_base))
        if repair:
            return mesh.repaired()
    except MeshError as error:
        raise MeshError(f"{path}: {error}") from error.__cause__
    if not slits:
        mesh.cache["cracks"].warn(stacklevel=3, source=f"{path}: ")
    return mesh


def _reader(path: Path, file_format: str | None) -> Reader:
    readers: dict[str, Reader] = {
        suffix: partial(read_with_meshio, name=name) for suffix, name in meshio_formats().items()
    }
    readers |= _READERS
    name = (path.name if file_format is None else f".{file_format}").lower()
    for suffix, reader in readers.items():
        if name.endswith(suffix):
            return reader
    raise MeshError(
        f"The format {path.suffix if file_format is None else file_format!r} is not known. Rename "
        f"the file or pass file_format, as one of {' '.join(sorted(readers))}."
    )


def _valid_reading(listing: Listing, index_base: int | None) -> tuple[MeshPoly, int]:
    """Return the untagged mesh, and the index of the first point that makes it valid."""
    if index_base is not None and len(listing.bases) == 1:
        raise MeshError("This format fixes the numbering of points. Leave index_base out.")
    bases = list(listing.bases) if index_base is None else [index_base]
    indices = listing.connectivity
    fitting = [b for b in bases if ((indices >= b) & (indices < len(listing.points) + b)).all()]
    readings, errors = [], []
    for base in fitting or bases[:1]:
        try:
            readings.append((listing.untagged_mesh(base), base))
        except MeshError as error:
            errors.append(error)
        if readings and not listing.doubtful:
            break
    if len(readings) > 1:
        raise MeshError(
            "The cells make a valid mesh whether points count from 0 or from 1. Say which, with "
            "index_base=0 or index_base=1."
        )
    if readings:
        return readings[0]
    if len(errors) > 1:
        raise MeshError(
            f"{errors[0]} (Read with index_base={bases[0]}; index_base={bases[1]} fails too.)"
        )
    raise errors[0]
