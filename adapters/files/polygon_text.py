"""The text formats of polygonal meshes: OFF, OBJ, typ2, VEMLab and Veamy."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from skfem_vem.errors import MeshError
from skfem_vem.mesh.mesh_poly import MeshPoly
from skfem_vem.mesh.numbering import Numbering
from skfem_vem.mesh.topology import owners
from skfem_vem.typing import Array

from .listing import Listing
from .text import Rows, decoded, words

_SURPLUS = "comes after the last of the cells that were announced. Their count is too small."


def _lines(path: Path) -> list[str]:
    return decoded(path.read_bytes()).split("\n")


def _listing(points: Array, cells: tuple[Array, Array, Array], *bases: int) -> Listing:
    connectivity, offsets, lines = cells
    return Listing(points, connectivity, offsets, bases, numbering=Numbering(lines=lines))


def read_off(path: Path) -> Listing:
    """Read OFF. Normals and colours after a point or a face are passed over."""
    rows = Rows(map(words, _lines(path)))
    keyword = re.fullmatch(r"((?:ST)?C?N?OFF)(\d*)", rows.rows[0][0].upper())
    header = rows.rows[0]
    if keyword:  # the counts may share its line
        header = [keyword[2], *header[1:]] if keyword[2] else header[1:]
        if not header and rows.left > 1:
            rows.at, header = 1, rows.rows[1]
    row = rows.at
    if (rows.is_heading() and not (keyword and row == 0 and header)) or len(header) not in (2, 3):
        raise rows.error(
            "should be 'OFF', followed by the counts of vertices, faces and edges.", row
        )
    rows.at += 1
    widest = 3 if not keyword or keyword[1] == "OFF" else 12
    points = rows.table(rows.counted(header[0], "vertices", row), "a vertex", 2, widest)
    cells = rows.cells(rows.counted(header[1], "faces", row), extras=True)
    # Some writers list the edges too.
    if rows.left and len(rows.rows[rows.at]) != 2:
        raise rows.error(_SURPLUS, rows.at)
    return _listing(points[:, :3], cells, 0, 1)


def read_typ2(path: Path) -> Listing:
    """Read the FVCA5 benchmark's format, whose keywords are spelled in many ways."""
    rows = Rows(map(words, _lines(path)))

    def section(what: str) -> int:
        while rows.is_heading():
            rows.at += 1
        return rows.count(what)

    points = rows.table(section("vertices"), "a vertex", 2, 3)
    cells = rows.cells(section("cells"))
    if rows.left and not rows.is_heading():
        raise rows.error(_SURPLUS, rows.at)
    return _listing(points, cells, 1, 0)


def read_vemlab(path: Path) -> Listing:
    """Read the text files of VEMLab and Veamy, which differ in what follows the cells."""
    lines = _lines(path)
    rows = Rows(map(words, lines))
    while rows.is_heading():
        rows.at += 1
    points = rows.table(rows.count("vertices"), "a vertex", 2, 3)
    found = _listing(points, rows.cells(rows.count("cells")), 1, 0)
    found.doubtful = True
    if rows.left and _title(lines, rows) is None:
        row = rows.rows[rows.at]
        if len(row) > 3 and row[0] == str(len(row) - 1):
            raise rows.error(_SURPLUS, rows.at)
        if len(row) == 1 and rows.left > 1 and len(rows.rows[rows.at + 1]) == 3:
            found.named_nodes = _veamy_conditions(rows)
    name = None
    while rows.left:
        title = _title(lines, rows)
        if title is not None:
            named = re.search(
                r"nodes (?:located )?(?:on|at|in) (?:the )?(.+?)(?: boundary)?$", title
            )
            name = named[1] if named else None
        if name is None:
            rows.at += 1
        else:
            nodes = found.boundary_nodes.get(name, np.empty(0))
            found.boundary_nodes[name] = np.append(nodes, rows.numbers(1)[0])
    return found


def _title(lines: list[str], rows: Rows) -> str | None:
    """Return the last of VEMLab's own comments between the previous row and the next."""
    for line in reversed(lines[rows.lines[rows.at - 1] : rows.lines[rows.at] - 1]):
        if re.search("indices|nodes|box|xmin", line):
            return " ".join(line.split())
    return None


def _veamy_conditions(rows: Rows) -> dict[str, Array]:
    supports = rows.table(rows.count("supports"), "a support", 3, 3)
    nodes = {f"fixed_{x}": supports[supports[:, axis] != 0, 0] for axis, x in enumerate("xy", 1)}
    if rows.left:
        nodes["loaded"] = rows.table(rows.count("loads"), "a load", 3, 3)[:, 0]
    return nodes


def read_obj(path: Path) -> Listing:
    """Read Wavefront OBJ. Groups and materials become subdomains."""
    text = re.sub("#.*", "", decoded(path.read_bytes()))
    lines = text.split("\n")
    for index in reversed([i for i, line in enumerate(lines[:-1]) if line.endswith("\\")]):
        lines[index : index + 2] = f"{lines[index][:-1]} {lines[index + 1]}", ""
    split = [line.split() for line in lines]
    keys = np.array([row[0].lower()[:7] if row else "" for row in split])
    if not ((keys == "v").any() and (keys == "f").any()):
        raise MeshError("The file has no 'v' lines or no 'f' lines: it is truncated, or not OBJ.")
    vertices = Rows(
        (words(" ".join(row[1:]))[:3] or ["v"]) if key == "v" else []
        for key, row in zip(keys.tolist(), split, strict=True)
    )
    faces = Rows(
        ([word.partition("/")[0] for word in row[1:]] or ["f"]) if key == "f" else []
        for key, row in zip(keys.tolist(), split, strict=True)
    )
    points = vertices.table(vertices.left, "a vertex", 2, 3)
    indices, offsets = faces.numbers(faces.left)
    # A negative index counts back from the last vertex so far.
    so_far = np.searchsorted(vertices.lines, faces.lines)[owners(offsets)]
    indices = np.where(indices < 0, indices + so_far + 1, indices)
    found = _listing(points, (indices, offsets, faces.lines), 1, 0)
    members: dict[str, list[Array]] = {}
    for key in ("g", "usemtl"):
        starts = np.flatnonzero(keys == key)
        runs = np.split(np.arange(len(faces.lines)), np.searchsorted(faces.lines, starts + 1))
        for start, run in zip(starts, runs[1:], strict=True):
            for name in split[start][1:] if len(run) else ():
                members.setdefault(name, []).append(run)
    found.subdomains = {name: np.unique(np.concatenate(runs)) for name, runs in members.items()}
    return found


def off_text(mesh: MeshPoly) -> Iterator[str]:
    """Yield the parts of an OFF file."""
    yield f"OFF\n{mesh.nvertices} {mesh.nelements} {mesh.nfacets}\n"
    yield point_rows(mesh, "%r %r 0\n")
    yield cell_rows(mesh, 0)


def obj_text(mesh: MeshPoly) -> Iterator[str]:
    """Yield the parts of an OBJ file."""
    yield point_rows(mesh, "v %r %r 0\n")
    yield cell_rows(mesh, 1, "f")


def typ2_text(mesh: MeshPoly) -> Iterator[str]:
    """Yield the parts of a typ2 file."""
    yield f"Vertices\n{mesh.nvertices}\n" + point_rows(mesh, "%r %r\n")
    yield f"cells\n{mesh.nelements}\n" + cell_rows(mesh, 1)


def point_rows(mesh: MeshPoly, pattern: str) -> str:
    """Return one row a vertex, with every digit."""
    return pattern * mesh.nvertices % tuple(mesh.p.T.ravel().tolist())


def cell_rows(mesh: MeshPoly, base: int, keyword: str = "") -> str:
    """Return one row a cell: a keyword, or else the count of its vertices, then its vertices."""
    sizes, kind = np.unique(np.diff(mesh.offsets), return_inverse=True)
    patterns = np.array([f"{keyword or size}{' %d' * size}\n" for size in sizes], dtype=object)
    return "".join(patterns[kind]) % tuple((mesh.connectivity + base).tolist())
