"""VTK's legacy format (.vtk): writing it, and mending what meshio cannot read."""

from __future__ import annotations

import re
from collections.abc import Iterator
from urllib.parse import quote

from skfem_vem.errors import MeshError
from skfem_vem.mesh.mesh_poly import MeshPoly
from skfem_vem.typing import Array

from .polygon_text import cell_rows, point_rows
from .vtu import POLYGON, vtk_tuples

#: Types that VTK 9 writes, and that meshio mistakes or does not know in version 5.1.
_INTEGERS = {
    b"int": b"int32",
    b"vtkIdType": b"int32",
    b"short": b"int16",
    b"char": b"int8",
    b"unsigned_int": b"uint32",
    b"unsigned_char": b"uint8",
}


def fit_for_meshio(data: bytes) -> bytes:
    """Return a file with the same contents, spelled in the ways that meshio knows."""
    if data.startswith(b"# vtk DataFile Version 5.1"):
        header = rb"(?m)^(\S+ \d+ \d+ |SCALARS \S+ )(%s)\b" % b"|".join(_INTEGERS)
        data = re.sub(header, lambda found: found[1] + b"vtktype" + _INTEGERS[found[2]], data)
    return _as_grid(data)


def _as_grid(data: bytes) -> bytes:
    """Return legacy VTK POLYDATA as the unstructured grid that meshio can read."""
    if not re.search(rb"(?m)^DATASET\s+POLYDATA", data[:1000]):
        return data
    polygons = re.search(rb"POLYGONS[ \t]+(\d+)[ \t]+\d+\s+(OFFSETS)?", data)
    if not polygons or re.search(rb"(?m)^(VERTICES|LINES|TRIANGLE_STRIPS) +[1-9]", data):
        raise MeshError("Legacy POLYDATA is read if it holds polygons alone. Save it as .vtp.")
    count = int(polygons[1]) - bool(polygons[2])
    if count > len(data):
        raise MeshError(f"The file announces {count} polygons, more than it could hold.")
    kind = b"\0\0\0\7" if re.search(rb"(?m)^BINARY", data[:1000]) else b"7\n"
    types = b"\nCELL_TYPES %d\n%s\n" % (count, kind * count)
    after = re.compile(rb"\n(POINT|CELL)_DATA |\Z").search(data, polygons.end())
    end = after.start() if after else len(data)
    head = data[: polygons.start()].replace(b"POLYDATA", b"UNSTRUCTURED_GRID")
    return head + b"CELLS" + data[polygons.start() + len("POLYGONS") : end] + types + data[end:]


def vtk_text(
    mesh: MeshPoly, point_data: dict[str, Array], cell_data: dict[str, Array]
) -> Iterator[str]:
    """Yield the parts of a legacy VTK file."""
    yield "# vtk DataFile Version 4.2\nskfem-vem\nASCII\nDATASET UNSTRUCTURED_GRID\n"
    yield f"POINTS {mesh.nvertices} double\n" + point_rows(mesh, "%r %r 0\n")
    yield f"CELLS {mesh.nelements} {mesh.nelements + len(mesh.connectivity)}\n" + cell_rows(mesh, 0)
    yield f"CELL_TYPES {mesh.nelements}\n" + f"{POLYGON}\n" * mesh.nelements
    for kind, count, data in (
        ("POINT", mesh.nvertices, point_data),
        ("CELL", mesh.nelements, cell_data),
    ):
        if arrays := vtk_tuples(data):
            yield f"{kind}_DATA {count}\nFIELD FieldData {len(arrays)}\n"
        for name, values in arrays.items():
            yield f"{quote(name, safe='')} {values.size // count} {count} double\n"
            yield " ".join(map(repr, values.ravel().tolist())) + "\n"
