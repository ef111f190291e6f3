"""The formats that meshio reads, with its printing, exits and endless loops kept from the user."""

from __future__ import annotations

import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from math import isqrt
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from meshio._helpers import reader_map  # meshio.read would print, and exit

from skfem_vem.errors import MeshError
from skfem_vem.mesh.topology import owners, successors
from skfem_vem.typing import Array

from .elements import Elements, solid
from .listing import Listing, damaged
from .text import FORTRAN_EXPONENT, decoded, wide_encoding
from .vtk_legacy import fit_for_meshio

#: Formats whose files may name others beside them, and so are read where they lie.
_IN_PLACE = ("xdmf", "dolfin-xml")
#: Formats whose readers wait for ever at the end of a truncated file, and the mode that they read.
_WAITING = {"ansys": "rb", "mdpa": "rb", "ply": "rb", "nastran": "r", "tecplot": "r", "permas": "r"}
_FROM_ZERO = ("vtk", "ply", "stl", "su2", "xdmf", "dolfin-xml", "wkt")
#: How a whole text file ends, in the formats whose readers would not notice otherwise.
_ENDINGS = {"stl": b"endsolid", "permas": b"$fin"}
_NUMBER = rb"[-+]?(?:\d+(?:\.\d*)?|\.\d+)"
_TIN_POINT = rb"\s*%s(?:\s+%s){2,3}\s*" % (_NUMBER, _NUMBER)
_TIN = rb"TIN\s*\((?:\s*\(\s*\(%s(?:,%s){3}\)\s*\)(?:\s*,)?)*\s*\)" % (_TIN_POINT, _TIN_POINT)


def meshio_formats() -> dict[str, str]:
    """Return meshio's reader for each suffix."""
    known = meshio.extension_to_filetypes.items()
    return {suffix: names[0] for suffix, names in known if names and names[0] in reader_map}


def read_with_meshio(path: Path, name: str) -> Listing:
    """Read a file in one of meshio's formats. Its sets and markers become names."""
    data = plain(path.read_bytes())
    if name == "tetgen":
        raise solid("TetGen's")
    if name == "vtk":
        data = fit_for_meshio(data)
    if name in _ENDINGS and b"\0" not in data and _ENDINGS[name] not in data[-1000:].lower():
        raise MeshError(f"The file does not end with {_ENDINGS[name].decode()!r}: it is truncated.")
    # On anything else, meshio's own pattern takes exponential time.
    if name == "wkt" and not re.match(_TIN, data.strip()):
        raise MeshError("The file is truncated, or not a WKT TIN of triangles in plain decimals.")
    mesh = parsed(path, name, data)
    starts = np.cumsum([0, *map(len, mesh.cells)])
    faces = re.search(rb"element face (\d+)", data) if name == "ply" else None
    if faces and int(faces[1]) != starts[-1]:
        raise MeshError(f"The file announces {int(faces[1])} faces but holds {starts[-1]}.")
    with damaged(f"a {name} file"):
        sets = {
            key: np.concatenate(
                [
                    np.asarray([] if own is None else own, int) + start
                    for own, start in zip(blocks, starts, strict=False)
                ]
                or [starts[:0]]
            )
            for key, blocks in mesh.cell_sets.items()
        }
        cell_data = {key: np.concatenate(own, axis=None) for key, own in mesh.cell_data.items()}
        point_data = {key: np.ravel(values) for key, values in mesh.point_data.items()}
        # Medit gives every vertex a reference, used or not.
        point_data.pop("medit:ref", None)
        found = elements_of(mesh).tagged_listing(
            sets, cell_data, point_data, int(name not in _FROM_ZERO)
        )
        found.named_nodes |= {key: np.asarray(own, int) for key, own in mesh.point_sets.items()}
    # Structural codes write a triangle as a quadrilateral with one corner twice.
    repeated = found.connectivity == found.connectivity[successors(found.offsets)]
    listed = np.flatnonzero(~repeated | (np.diff(found.offsets) != 4)[owners(found.offsets)])
    found.connectivity = found.connectivity[listed]
    found.offsets = np.searchsorted(listed, found.offsets)
    return found


def plain(data: bytes) -> bytes:
    """Return a text file in UTF-8 with plain line ends and exponents; a binary one as it is."""
    if not wide_encoding(data) and re.search(rb"[\x00-\x08]", data):
        return data
    text = decoded(data).lstrip("\n")
    if re.search(r"[\d.][dD][-+]?\d", text):
        numeric = r"(?<![^\s,>])[-+]?\d*\.\d*[dD][-+]?\d+(?![^\s,<])"
        text = re.sub(numeric, lambda word: FORTRAN_EXPONENT.sub("e", word[0]), text)
    return (text.rstrip() + "\n").encode()


def parsed(path: Path, name: str, data: bytes) -> Any:
    """Return meshio's mesh for the contents of a file."""
    printed = io.StringIO()
    with (
        damaged(f"a {name} file"),
        _source(path, name, data) as source,
        redirect_stdout(printed),
        redirect_stderr(printed),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        try:
            mesh = reader_map[name](source)
        except ImportError as error:
            raise MeshError(
                f"Reading this {name} file needs the package {error.name}: pip install {error.name}"
            ) from error
    if skipped := re.search(r"cannot handle \(type \d+\)", " ".join(printed.getvalue().split())):
        raise MeshError(f"The file has cells that meshio {skipped[0]}. Save it as .vtu.")
    return mesh


@contextmanager
def _source(path: Path, name: str, data: bytes) -> Iterator[Any]:
    if name in _IN_PLACE:
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name.lower())
        copy.write_bytes(data)
        if name not in _WAITING:
            yield str(copy)
            return
        with _Finite(copy) as raw:
            binary = io.BufferedReader(raw)
            yield binary if _WAITING[name] == "rb" else io.TextIOWrapper(binary, "utf-8")


class _Finite(io.FileIO):
    """A file that stops a reader which keeps asking past its end."""

    _misses = 0

    def readinto(self, buffer: Any) -> Any:
        count = super().readinto(buffer)
        self._misses += not count
        if self._misses > 100:
            raise EOFError("it ends too soon")
        return count


def elements_of(mesh: Any) -> Elements:
    """Return the blocks of a meshio mesh end to end."""
    nodes: list[Array] = [np.empty(0, int)]
    shapes: list[tuple[int, int, int]] = []
    for block in mesh.cells:
        if block.dim == 3:
            raise solid(block.type)
        size = block.data.shape[1] if len(block) else 0
        if block.type.startswith("triangle"):
            shape = 3, (isqrt(8 * size + 1) - 3) // 2
        elif block.type.startswith("quad"):
            shape = 4, 2 if size == 8 else isqrt(size) - 1
        elif block.dim < 2:
            shape = block.dim + 1, max(size - 1, 1)
        elif block.type == "polygon":
            shape = max(size, 3), 1
        else:
            raise MeshError(f"Cells of type {block.type} are not read from this format; try .vtu.")
        if len(block) and size < shape[0]:
            raise MeshError(f"A cell of type {block.type} has only {size} vertices.")
        nodes.append(block.data.astype(np.int64).ravel())
        shapes.append((size, *shape))
    counts = [len(block) for block in mesh.cells]
    sizes, corners, orders = np.repeat(np.array(shapes, int).reshape(-1, 3), counts, axis=0).T
    offsets = np.append(0, np.cumsum(sizes))
    return Elements(np.asarray(mesh.points), np.concatenate(nodes), offsets, corners, orders)
