"""Gmsh files. meshio reads the nodes and elements, and we read the physical groups.

meshio keeps only the first group of an entity unless the others are named, mixes up groups of one
name, and fails where only some entities have a group.
"""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from skfem_vem.errors import MeshError
from skfem_vem.mesh.numbering import Numbering
from skfem_vem.mesh.topology import corners_of, groups, owners
from skfem_vem.typing import Array

from .elements import Elements
from .listing import Listing, damaged
from .text import decoded
from .through_meshio import elements_of, parsed, plain, read_with_meshio

_INCOMPLETE = ("20", "22", "24", "39", "40", "41")
_PARAMETRIC = "Parametric nodes are not read. In Gmsh, set Mesh.SaveParametric = 0."
# meshio makes a table as long as the largest node tag.
_SPARE_TAGS = 10_000_000


def read_msh(path: Path) -> Listing:
    """Read Gmsh's versions 2 and 4, text or binary; or ANSYS, which has the same suffix."""
    data = plain(path.read_bytes())
    if data.lstrip().startswith(b"("):
        return read_with_meshio(path, "ansys")
    sections = _sections(data)
    version, binary = _version(sections["MeshFormat"])
    if not binary:
        sections = {name: _tidied(body) for name, body in sections.items()}
    with damaged("a gmsh file"):
        labels = _node_tags(sections["Nodes"], version, binary)
        if not (usable := (labels >= 1) & (labels <= 20 * len(labels) + _SPARE_TAGS)).all():
            raise MeshError(
                f"A node has the tag {labels[usable.argmin()]:.15g}, which is too far from the "
                f"range 1 to {len(labels)}. In Gmsh, renumber the nodes."
            )
        count = _count("Elements", sections["Elements"], version, binary)
        names = _names(sections.get("PhysicalNames", b""))
        entities = {}
        if "Entities" in sections:
            entities = _entities(_Cursor(sections["Entities"], binary), version)
        elements, tags = _elements(path, sections, version)
    _check_total("Elements", count, len(tags))
    if not (elements.corners > 2).any():
        raise MeshError(
            "The file has no triangles or quadrilaterals. Gmsh saves only what is in a physical "
            "group: add a Physical Surface, and mesh in 2D."
        )
    if (elements.nodes < 0).any():
        element = owners(elements.offsets)[elements.nodes.argmin()]
        raise MeshError(f"Element {element + 1} of {count} lists a node that is not in $Nodes.")
    dimensions = np.minimum(elements.corners - 1, 2)
    members: dict[str, list[Array]] = {}
    for key, own in groups(4 * tags + dimensions):
        tag, dimension = divmod(key, 4)
        for group in [tag] if version == "2" else entities.get((dimension, tag), ()):
            if group:
                members.setdefault(names.get((dimension, group), str(group)), []).append(own)
    sets = {name: np.concatenate(parts) for name, parts in members.items()}
    if version == "2":
        elements, kept = _merged(elements, tags)
        sets = {name: kept[own] for name, own in sets.items()}
    found = elements.listing(sets)
    found.numbering = Numbering(labels=labels)
    return found


def _version(header: bytes) -> tuple[str, bool]:
    """Return "2", "4.0" or "4.1", and whether the file is binary."""
    number, kind, *_ = [*header.split(), b"", b""]
    version = "2" if number[:1] == b"2" else {b"4": "4.0", b"4.0": "4.0", b"4.1": "4.1"}.get(number)
    if version is None or (version == "4.0" and kind != b"0"):
        raise MeshError("This version of Gmsh's format is not read. Export the mesh as 4.1 or 2.2.")
    return version, kind != b"0"


def _sections(data: bytes) -> dict[str, bytes]:
    sections, at = {}, 0
    opening = re.compile(rb"(?m)^[ \t]*\$(\w+)[ \t\r]*\n")
    while start := opening.search(data, at):
        name, end = start[1].decode(), data.find(b"$End" + start[1], start.end())
        if end < 0:
            line = data.count(b"\n", 0, start.start()) + 1
            raise MeshError(f"${name} on line {line} has no $End{name}: the file is truncated.")
        sections[name], at = data[start.end() : end], end + 1
    if "ParametricNodes" in sections:
        raise MeshError(_PARAMETRIC)
    if "PartitionedEntities" in sections:
        raise MeshError("The mesh is partitioned. In Gmsh, unpartition it and export it again.")
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise MeshError(f"The file has no ${name} section: it is truncated, or not Gmsh's.")
    return sections


def _tidied(body: bytes) -> bytes:
    """Return a text section without blank lines and comments."""
    return re.sub(rb"(?m)^\s*\n", b"", re.sub(rb'(?m)(#|//)[^"\n]*$', b"", body))


def _count(name: str, body: bytes, version: str, binary: bool) -> int:
    """Return the count at the head of a section, if it fits; meshio would take it on trust."""
    if version == "2":
        count = int(body.split(None, 1)[0])
        if not binary:
            _check_total(name, count, body.count(b"\n") - 1)
    else:
        count = int(np.frombuffer(body, "u8", 2)[1] if binary else body.split(None, 2)[1])
    if not 0 <= count <= len(body) // 4:
        _check_total(name, count, f"only {len(body)} bytes")
    return count


def _check_total(name: str, announced: int, found: int | str) -> None:
    if announced != found:
        raise MeshError(
            f"${name} announces {announced} {name.lower()}, but holds {found}. The file is "
            "truncated, or a count is wrong."
        )


def _names(body: bytes) -> dict[tuple[int, int], str]:
    rows = re.findall(r'(?m)^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.+?)"?[ \t]*$', decoded(body))
    return {(int(dimension), int(tag)): name for dimension, tag, name in rows if name != '"'}


class _Cursor:
    """The numbers of a section, text or binary, taken in order."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self.body, self.at = body, 0
        self.text = None if binary else np.array(body.split(), dtype=float)

    def take(self, dtype: str, count: int = 1) -> Array:
        if self.text is None:
            values = np.frombuffer(self.body, dtype, count, self.at)
            self.at += values.nbytes
        else:
            values = self.text[self.at : self.at + count]
            self.at += count
        if len(values) != count:
            raise ValueError(f"a block announces {count} numbers, and {len(values)} are left")
        return values

    def whole(self, dtype: str, count: int = 1) -> list[int]:
        return [abs(int(value)) for value in self.take(dtype, count)]


def _entities(numbers: _Cursor, version: str) -> dict[tuple[int, int], list[int]]:
    """Return the physical groups of each entity, by its dimension and tag."""
    found = {}
    for dimension, count in enumerate(numbers.whole("u8", 4)):
        for _ in range(count):
            (tag,) = numbers.whole("i4")
            numbers.take("f8", 6 if dimension or version == "4.0" else 3)
            found[dimension, tag] = numbers.whole("i4", *numbers.whole("u8"))
            if dimension:
                numbers.take("i4", *numbers.whole("u8"))
    return found


def _node_tags(body: bytes, version: str, binary: bool) -> Array:
    """Return the number by which the file knows each node."""
    count = _count("Nodes", body, version, binary)
    numbers = _Cursor(body, binary)
    if version == "2":  # meshio takes binary nodes only if they are numbered in order
        return np.arange(1, count + 1) if binary else numbers.take("f8", 1 + 4 * count)[1::4]
    parts = [np.empty(0)]
    for _ in range(numbers.whole("u8", 2 if version == "4.0" else 4)[0]):
        if numbers.whole("i4", 3)[2]:
            raise MeshError(_PARAMETRIC)
        (size,) = numbers.whole("u8")
        if version == "4.0":
            parts.append(numbers.take("f8", 4 * size)[::4])
        else:
            parts.append(numbers.take("u8", size))
            numbers.take("f8", 3 * size)
    tags = np.concatenate(parts)
    _check_total("Nodes", count, len(tags))
    return tags


def _elements(path: Path, sections: dict[str, bytes], version: str) -> tuple[Elements, Array]:
    """Return the elements, with the physical group (version 2) or the entity of each."""
    if version == "4.0":  # Gmsh writes it as 4, which meshio takes for 4.1
        sections["MeshFormat"] = b"4.0 0 8\n"
    bare = b"".join(
        b"$%s\n%s$End%s\n" % (name, sections[name.decode()], name)
        for name in (b"MeshFormat", b"Nodes", b"Elements")
    )
    try:
        mesh = parsed(path, "gmsh", bare)
    except MeshError as error:
        cause = error.__cause__
        if isinstance(cause, KeyError) and str(cause.args[0]) in _INCOMPLETE:
            raise MeshError(
                "The mesh has incomplete elements of order 3 or more, which are not read. In Gmsh, "
                "set Mesh.SecondOrderIncomplete = 0."
            ) from None
        raise
    elements = elements_of(mesh)
    tags = mesh.cell_data.get("gmsh:physical" if version == "2" else "gmsh:geometrical")
    return elements, np.concatenate(tags).astype(int) if tags else 0 * elements.corners


def _merged(elements: Elements, tags: Array) -> tuple[Elements, Array]:
    """Return the elements once each, and the new index of all that were listed.

    Version 2 repeats an element for each group that it is in.
    """
    columns = np.minimum(np.arange(4), elements.corners[:, None] - 1)
    keys = np.sort(elements.nodes[elements.offsets[:-1, None] + columns], axis=1)
    _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    original = first[same.ravel()]
    original = np.where(tags == tags[original], np.arange(len(tags)), original)
    kept, renumbered = np.unique(original, return_inverse=True)
    nodes, offsets = corners_of(elements.offsets, kept)
    corners, orders = elements.corners[kept], elements.orders[kept]
    merged = replace(
        elements, nodes=elements.nodes[nodes], offsets=offsets, corners=corners, orders=orders
    )
    return merged, renumbered
