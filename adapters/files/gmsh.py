"""Gmsh files. meshio reads the nodes and elements, and we read the physical groups.

meshio keeps only the first group of an entity unless the others are named, mixes up groups of one
name, and fails where only some entities have a group.
"""

from __future__ import annotations

import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from skfem_vem.errors import MeshError
from skfem_vem.mesh.topology import corners_of, groups
from skfem_vem.typing import Array

from .elements import Elements
from .listing import Listing, damaged
from .text import decoded
from .through_meshio import elements_of, parsed, plain, read_with_meshio

_INCOMPLETE = ("20", "22", "24", "39", "40", "41")


def read_msh(path: Path) -> Listing:
    """Read Gmsh's versions 2 and 4, text or binary; or ANSYS, which has the same suffix."""
    data = plain(path.read_bytes())
    if data.lstrip().startswith(b"("):
        return read_with_meshio(path, "ansys")
    sections = _sections(data)
    header = sections["MeshFormat"].split()
    if len(header) < 3 or header[0][:1] not in b"24":
        raise MeshError("Only Gmsh's formats 2.2 and 4.1 are read. Export the mesh in one of them.")
    version, binary = header[0].decode("latin-1"), header[1] != b"0"
    if not binary:
        sections = {name: _tidied(body) for name, body in sections.items()}
    if "PartitionedEntities" in sections:
        raise MeshError("The mesh is partitioned. In Gmsh, unpartition it and export it again.")
    with damaged("a gmsh file"):
        for name in ("Nodes", "Elements"):
            _check_counts(name, sections[name], version, binary)
        names = _names(sections.get("PhysicalNames", b""))
        entities = (
            _entities(sections["Entities"], version, binary) if "Entities" in sections else {}
        )
        elements, tags = _elements(path, sections, version)
    dimensions = np.minimum(elements.corners - 1, 2)
    members: dict[str, list[Array]] = {}
    for key, own in groups(4 * tags + dimensions):
        tag, dimension = divmod(key, 4)
        for group in [tag] if version[0] == "2" else entities.get((dimension, tag), ()):
            if group:
                members.setdefault(names.get((dimension, group), str(group)), []).append(own)
    sets = {name: np.concatenate(parts) for name, parts in members.items()}
    if version[0] == "2":
        elements, kept = _merged(elements, tags)
        sets = {name: kept[own] for name, own in sets.items()}
    return elements.listing(sets, first=1)


def _sections(data: bytes) -> dict[str, bytes]:
    sections, at = {}, 0
    opening = re.compile(rb"(?m)^[ \t]*\$(\w+)[ \t\r]*\n")
    while start := opening.search(data, at):
        name, end = start[1].decode(), data.find(b"$End" + start[1], start.end())
        if end < 0:
            line = data.count(b"\n", 0, start.start()) + 1
            raise MeshError(f"${name} on line {line} has no $End{name}: the file is truncated.")
        sections[name], at = data[start.end() : end], end + 1
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise MeshError(f"The file has no ${name} section: it is truncated, or not Gmsh's.")
    return sections


def _tidied(body: bytes) -> bytes:
    """Return a text section without blank lines and comments."""
    return re.sub(rb"(?m)^\s*\n", b"", re.sub(rb'(?m)(#|//)[^"\n]*$', b"", body))


def _check_counts(name: str, body: bytes, version: str, binary: bool) -> None:
    """Refuse counts that do not fit their section; meshio would allocate or skip on trust."""
    if version[0] == "2":
        count = int(body.split(None, 1)[0])
    else:
        count = struct.unpack_from("2Q", body)[1] if binary else int(body.split(None, 2)[1])
    rows = body.count(b"\n") - 1
    if not 0 <= count <= len(body) // 4 or (version[0] == "2" and not binary and count != rows):
        held = f"{len(body)} bytes" if binary else f"{rows} rows"
        raise MeshError(
            f"${name} announces {count} {name.lower()}, but holds {held}. The file is truncated, "
            "or the count is wrong."
        )


def _names(body: bytes) -> dict[tuple[int, int], str]:
    rows = re.findall(r'(?m)^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.+?)"?[ \t]*$', decoded(body))
    return {(int(dimension), int(tag)): name for dimension, tag, name in rows if name != '"'}


def _entities(body: bytes, version: str, binary: bool) -> dict[tuple[int, int], list[int]]:
    """Return the physical groups of each entity, by its dimension and tag."""
    words, at = body.split(), 0

    def take(code: str, count: int = 1) -> list[int]:
        nonlocal at
        if binary:
            values = struct.unpack_from(f"={count}{code}", body, at)
        else:
            values = tuple(float(words[at + index]) for index in range(count))
        at += count * struct.calcsize(code) if binary else count
        return [] if code == "d" else [abs(int(value)) for value in values]

    found = {}
    for dimension, count in enumerate(take("Q", 4)):
        for _ in range(count):
            (tag,) = take("i")
            take("d", 6 if dimension or version in ("4", "4.0") else 3)
            found[dimension, tag] = take("i", *take("Q"))
            if dimension:
                take("i", *take("Q"))
    return found


def _elements(path: Path, sections: dict[str, bytes], version: str) -> tuple[Elements, Array]:
    """Return the elements, with the physical group (version 2) or the entity of each."""
    if version == "4":  # which Gmsh writes for 4.0, and meshio takes for 4.1
        sections["MeshFormat"] = sections["MeshFormat"].replace(b"4", b"4.0", 1)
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
    tags = mesh.cell_data.get("gmsh:physical" if version[0] == "2" else "gmsh:geometrical")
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
