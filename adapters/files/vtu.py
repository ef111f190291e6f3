"""VTK's unstructured grids (.vtu), and its polygonal data (.vtp).

meshio would serve for some of these files, but it fails on PolyDiM's, on those of VTK 9 and on
files of several pieces, and it writes names into the XML unescaped.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import Element

import numpy as np

from skfem_vem.errors import MeshError
from skfem_vem.mesh.topology import groups
from skfem_vem.typing import Array

from .elements import Elements, solid
from .layout import PREFIX, unpack
from .listing import Listing, damaged
from .vtk_xml import Document, whole, write_array

TRIANGLE, POLYGON = 5, 7
_PIXEL, _LAGRANGE_LINE, _LAGRANGE_TRIANGLE, _LAGRANGE_QUAD = 8, 68, 69, 70
#: The corners and the order of each of VTK's types; 0 where the count of nodes tells.
_SHAPES = {
    **dict.fromkeys((1, 2), (1, 1)),
    **dict.fromkeys((3, 4), (2, 1)),
    **dict.fromkeys((21, 35, _LAGRANGE_LINE), (2, 0)),
    **dict.fromkeys((_PIXEL, 9), (4, 1)),
    **dict.fromkeys((22, 34), (3, 2)),
    **dict.fromkeys((23, 28), (4, 2)),
    TRIANGLE: (3, 1),
    POLYGON: (0, 1),
    _LAGRANGE_TRIANGLE: (3, 0),
    _LAGRANGE_QUAD: (4, 0),
}
_SOLIDS = (*range(10, 17), *range(24, 28), 29, 31, 32, 33, 37, 41, 42, *range(71, 75))
#: The sections that list cells, in VTK's order, with the count and the type of those in each.
_SECTIONS = {
    "Cells": ("NumberOfCells", 0),
    "Verts": ("NumberOfVerts", 2),
    "Lines": ("NumberOfLines", 4),
    "Strips": ("NumberOfStrips", 6),
    "Polys": ("NumberOfPolys", POLYGON),
}


def read_vtu(path: Path) -> Listing:
    """Read all pieces. Arrays of markers become names, and our own files come back whole."""
    with damaged("a VTK XML file"):
        document = Document(path.read_bytes())
        pieces = document.root.findall("*/Piece")
        if not pieces or document.root.get("type") not in ("UnstructuredGrid", "PolyData"):
            raise MeshError("The file holds no piece of a VTK UnstructuredGrid or PolyData.")
        parts = [_piece(document, piece) for piece in pieces]
        points, nodes, sizes, types, data = zip(*parts, strict=True)
        shifts = np.cumsum([0, *map(len, points)])
        nodes = tuple(own + shift for own, shift in zip(nodes, shifts, strict=False))
        elements = _elements(*map(np.concatenate, (points, nodes, sizes, types)))
        shared = [name for name in data[0] if all(name in own for own in data)]
        cell_data = {name: np.concatenate([own[name] for own in data]) for name in shared}
        point_data = _arrays(document, pieces[0], "PointData") if len(pieces) == 1 else {}
        ours = _arrays(document, document.root, "*/FieldData", PREFIX)
    found = elements.tagged_listing({}, cell_data, point_data)
    unpack(ours, found)
    return found


def _arrays(document: Document, parent: Element, path: str, prefix: str = "") -> dict[str, Array]:
    """Return the numeric arrays in a section whose names start with ``prefix``."""
    return {
        name: document.array(array)
        for array in parent.iterfind(f"{path}/DataArray")
        if (name := array.get("Name", "")).startswith(prefix)
        and array.get("type") not in ("String", "Bit")
    }


def _piece(
    document: Document, piece: Element
) -> tuple[Array, Array, Array, Array, dict[str, Array]]:
    """Return points, nodes, the size and the type of each element, and the data on elements."""
    (array,) = piece.findall("Points/DataArray")
    points, width = document.array(array), int(array.get("NumberOfComponents", 3))
    _check_count(piece, "NumberOfPoints", points.size / width)
    parts = [np.empty((3, 0), int)]
    for section, (count, kind) in _SECTIONS.items():
        if int(piece.get(count, 0)) or (section == "Cells" and piece.find(section) is not None):
            arrays = _arrays(document, piece, section)
            nodes, ends = (whole(arrays[name], name) for name in ("connectivity", "offsets"))
            sizes = np.diff(ends, prepend=0)
            types = np.full(len(ends), kind) if kind else whole(arrays["types"], "types")
            _check_count(piece, count, len(ends))
            _check_count(piece, count, len(types))
            if (sizes < 0).any() or sizes.sum() != len(nodes):
                raise MeshError(
                    f"The offsets of the {section} do not rise to {len(nodes)}, the length of "
                    "their connectivity. The file is truncated or damaged."
                )
            parts.append((nodes, sizes, types))  # type: ignore[arg-type]
    nodes, sizes, types = map(np.concatenate, zip(*parts, strict=True))
    return points.reshape(-1, width), nodes, sizes, types, _arrays(document, piece, "CellData")


def _check_count(piece: Element, name: str, found: float) -> None:
    if int(piece.get(name, 0)) != found:
        raise MeshError(
            f"The file announces {name}={piece.get(name)} but holds {found:.15g}. It is truncated, "
            "or the count is wrong."
        )


def _elements(points: Array, nodes: Array, sizes: Array, types: Array) -> Elements:
    offsets = np.append(0, np.cumsum(sizes))
    corners, orders = np.empty((2, len(sizes)), dtype=int)
    for kind, own in groups(types):
        if kind in _SOLIDS:
            raise solid(f"VTK type {kind}")
        if kind not in _SHAPES:
            raise MeshError(
                f"Cell {own[0]} has VTK type {kind}, which is not read. Convert it to polygons, "
                "triangles or quadrilaterals."
            )
        for size, members in groups(sizes[own]):
            cells = own[members]
            count, order = _SHAPES[kind]
            count = count or max(size, 3)
            if not order:
                side = {2: size, 3: (np.sqrt(8 * size + 1) - 1) / 2, 4: np.sqrt(size)}[count]
                order = max(int(side) - 1, 1)
            fewest = count * order if count > 2 else count
            if size < fewest or (count > 2 and order == 1 and size > fewest):
                raise MeshError(
                    f"Cell {cells[0]} has {size} nodes, where VTK type {kind} needs {fewest}."
                )
            corners[cells], orders[cells] = count, order
            # VTK runs along the axes, not around the cell, on a quadrilateral's last two sides.
            runs = {
                _PIXEL: [(2, 2)],
                _LAGRANGE_QUAD: [(4 + i * (order - 1), order - 1) for i in (2, 3)],
            }
            for start, length in runs.get(kind, ()):
                at = offsets[cells, None] + start + np.arange(length)
                nodes[at] = nodes[at[:, ::-1]]
    return Elements(points, nodes, offsets, corners, orders)


def write_grid(
    file: IO[bytes],
    points: Array,
    cells: tuple[Array, Array, int],
    point_data: Mapping[str, Array],
    cell_data: Mapping[str, Array],
    field_data: Mapping[str, Array],
) -> None:
    """Write points, (dimension, n), and cells given by connectivity, offsets and one VTK type."""
    connectivity, offsets, kind = cells
    count = len(offsets) - 1

    def section(tag: str, arrays: Mapping[str, Array]) -> None:
        if arrays:
            file.write(f"<{tag}>\n".encode())
            for name, values in arrays.items():
                write_array(file, name, values)
            file.write(f"</{tag}>\n".encode())

    file.write(
        b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        b'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
        b"<UnstructuredGrid>\n"
    )
    section("FieldData", field_data)
    file.write(f'<Piece NumberOfPoints="{points.shape[1]}" NumberOfCells="{count}">\n'.encode())
    section("Points", vtk_tuples({"Points": points}))
    indices = {"connectivity": connectivity.astype(np.int64), "offsets": offsets[1:]}
    section("Cells", indices | {"types": np.full(count, kind, np.uint8)})
    section("PointData", vtk_tuples(point_data))
    section("CellData", vtk_tuples(cell_data))
    file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def vtk_tuples(data: Mapping[str, Array]) -> dict[str, Array]:
    """Return coordinate-first data as VTK has it: real, tuple after tuple, and padded to 3D."""
    found: dict[str, Array] = {}
    for name, values in data.items():
        if values.shape[:-1] in ((2,), (2, 2)):
            values = np.pad(values, [(0, 1)] * (values.ndim - 1) + [(0, 0)])
        if values.ndim > 1:
            values = values.reshape(-1, values.shape[-1]).T
        parts = {name: values}
        if values.dtype.kind == "c":
            parts = {f"{name}_real": values.real, f"{name}_imag": values.imag}
        if clash := parts.keys() & found.keys():
            raise ValueError(f"Two arrays would be saved as {clash.pop()!r}. Rename one.")
        found |= parts
    return found
