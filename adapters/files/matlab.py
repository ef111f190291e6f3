"""MATLAB files of mVEM, PolyMesher, Sutton's code and lymph.

SciPy's ``loadmat`` trusts the sizes and types that a file declares, so a damaged one can exhaust
the memory or end the process. The few kinds of array that meshes use are decoded here instead.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from skfem_vem.errors import MeshError
from skfem_vem.typing import Array

from .listing import Listing, damaged, marked

#: The names, in lower case, of the coordinates and the cells.
_LAYOUTS = [
    ("node", "elem"),
    ("node", "element"),
    ("nodes", "elements"),
    ("vertices", "elements"),
    ("vertices", "cells"),
    ("coord", "connectivity"),
    ("coords", "connect"),
]
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_ARRAY, _COMPRESSED = 14, 15
_CELL, _STRUCT, _NUMERIC, _COMPLEX = 1, 2, range(6, 16), 0x800


def read_matlab(path: Path) -> Listing:
    """Read coordinates and a cell array or matrix of indices, at the top or in a struct."""
    data = path.read_bytes()
    if data[:10] == b"MATLAB 7.3" or data[126:128] not in (b"IM", b"MI"):
        raise MeshError(
            "The file is not in MATLAB's formats 5 to 7. In MATLAB or Octave, save it again with "
            "the option -v7."
        )
    with damaged("a MATLAB file"):
        variables = dict(
            _Decoder("<" if data[126:128] == b"IM" else ">").arrays(memoryview(data)[128:])
        )
    scopes = [variables, *(own for own in variables.values() if isinstance(own, dict))]
    for scope in scopes:
        scope = {name.lower(): value for name, value in scope.items()}
        for points, cells in _LAYOUTS:
            if points in scope and cells in scope:
                return _listing(scope, points, cells)
    known = ", ".join("/".join(pair) for pair in _LAYOUTS)
    raise MeshError(
        f"The file holds the variables {', '.join(map(repr, variables)) or 'none'}. A mesh needs "
        f"one of these pairs, in any case, alone or in a struct: {known}."
    )


def _listing(scope: dict[str, Any], points_name: str, cells_name: str) -> Listing:
    points, cells = scope[points_name], scope[cells_name]
    if not _is_matrix(points) or not {2, 3} & set(points.shape):
        raise MeshError(f"The variable {points_name!r} must be a real matrix, one row a vertex.")
    if points.shape[1] not in (2, 3) or len(points) == 2:
        points = points.T
    if _is_matrix(cells):
        # Short rows are padded with NaN, or with zeros where indices count from 1.
        padding = np.isnan(cells) | ((cells == 0) & (cells >= len(points)).any())
        listed = ~np.logical_and.accumulate(padding[:, ::-1], axis=1)[:, ::-1]
        connectivity, sizes = cells[listed], listed.sum(axis=1)
    elif isinstance(cells, list) and all(map(_is_matrix, cells)):
        connectivity = np.concatenate([np.empty(0), *cells], axis=None)
        sizes = np.array([cell.size for cell in cells], dtype=int)
    else:
        raise MeshError(f"The variable {cells_name!r} must be a matrix or a cell array of indices.")
    found = Listing(points, connectivity, np.append(0, np.cumsum(sizes)), (1, 0))
    nodes, regions, edges, tags = map(scope.get, ("boundary", "id", "connectivity_bc", "bc_tag"))
    if _is_matrix(nodes) and 1 in nodes.shape:
        found.boundary_nodes["boundary"] = nodes.ravel()
    if _is_matrix(regions) and regions.size == len(sizes):
        found.subdomains = marked(regions)
    if _is_matrix(edges) and _is_matrix(tags) and edges.shape == (tags.size, 2):
        found.boundaries = {name: edges[own].T for name, own in marked(tags).items()}
    return found


def _is_matrix(value: Any) -> TypeGuard[Array]:
    return isinstance(value, np.ndarray) and value.ndim == 2


class _Decoder:
    """Numbers become arrays, cell arrays lists, single structs dicts, and the rest ``None``."""

    def __init__(self, byte_order: str) -> None:
        self.byte_order = byte_order

    def parts(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Yield the type and the bytes of each tagged part."""
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self.byte_order}II", data, at)
            if kind >> 16:  # four bytes or fewer share the tag
                yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
                at += 8
                continue
            if size > len(data) - at - 8:
                raise ValueError(f"an array of {size} bytes has only {len(data) - at - 8} left")
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def arrays(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        """Yield the name and the value of each variable."""
        for kind, part in self.parts(data):
            if kind == _COMPRESSED:
                kind, part = next(self.parts(memoryview(zlib.decompress(part))))
            if kind != _ARRAY:
                raise ValueError(f"a variable has the unknown type {kind}")
            yield self.array(part)

    def numbers(self, kind: int, data: memoryview) -> Array:
        return np.frombuffer(data, self.byte_order + _NUMBERS[kind])

    def array(self, data: memoryview) -> tuple[str, Any]:
        if not data:
            return "", np.empty((0, 0))
        parts = self.parts(data)
        flags = int(self.numbers(*next(parts))[0])
        kind = flags & 0xFF
        if flags & _COMPLEX or kind not in (_CELL, _STRUCT, *_NUMERIC):
            return "", None
        shape = self.numbers(*next(parts)).tolist()
        name = bytes(next(parts)[1]).decode("latin-1")
        if kind in _NUMERIC:
            values = self.numbers(*next(parts)).astype(float)
            return name, values.reshape(shape, order="F") if values.size else np.empty((0, 0))
        if kind == _CELL:
            entries = [self.array(part)[1] for _, part in parts]
            if len(entries) != prod(shape):
                raise ValueError(f"a cell array of shape {shape} holds {len(entries)} entries")
            return name, entries
        width, fields = int(self.numbers(*next(parts))[0]), bytes(next(parts)[1])
        names = [fields[at : at + width].split(b"\0")[0] for at in range(0, len(fields), width)]
        members = zip(names, parts, strict=False) if prod(shape) == 1 else ()
        return name, {key.decode("latin-1"): self.array(part)[1] for key, (_, part) in members}
