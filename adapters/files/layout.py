"""Tags and curves as a few flat arrays: the part of our files that other formats have no place for.

docs/files.md describes the layout. Files of every earlier version must stay readable.
"""

from __future__ import annotations

import json
import warnings
import zlib
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from skfem.generic_utils import OrientedBoundary

from skfem_vem.errors import MeshError, MeshWarning
from skfem_vem.mesh.curve import Curve
from skfem_vem.mesh.curved_edges import CurvedEdges
from skfem_vem.mesh.directed import directed_pairs
from skfem_vem.mesh.mesh_poly import MeshPoly
from skfem_vem.typing import Array

from .listing import Listing, damaged

VERSION = 1
PREFIX = "skfem_vem:"
_TAGS = ("boundaries", "subdomains", "named_nodes")


def packed(mesh: MeshPoly) -> dict[str, Array]:
    """Return the arrays that hold a mesh's tags and curves."""
    header: dict[str, Any] = {
        "version": VERSION,
        "cells_crc32": _cells_checksum(mesh.connectivity, mesh.offsets),
        "points_crc32": _points_checksum(mesh.p.T),
    }
    integers: list[Array] = []
    reals: list[Array] = []
    for kind in _TAGS:
        header[kind] = []
        for name, members in getattr(mesh, kind).items():
            if not isinstance(name, str):
                raise ValueError(f"Only strings can be saved as names, not {name!r} of the {kind}.")
            entry = {"name": name, "size": len(members)}
            if kind == "boundaries":
                entry["oriented"] = isinstance(members, OrientedBoundary)
                members = directed_pairs(mesh, members)
            header[kind].append(entry)
            integers.append(members)
    header["curves"] = []
    for edges in mesh.curves:
        curve = edges.curve
        terms, _, pieces = curve.coefficients.shape
        size, closed = edges.vertices.shape[1], bool(curve.closed)
        header["curves"].append({"size": size, "pieces": pieces, "terms": terms, "closed": closed})
        integers.append(edges.vertices)
        reals += [edges.parameters, curve.breaks, curve.coefficients]
    arrays: dict[str, Array] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "integers": np.concatenate([np.empty(0), *integers], axis=None).astype(np.int64),
        "reals": np.concatenate([np.empty(0), *reals], axis=None),
    }
    return {PREFIX + name: values for name, values in arrays.items() if len(values)}


def unpack(arrays: Mapping[str, Array], found: Listing) -> None:
    """Give a listing the tags and curves among a file's arrays, if it is one of ours."""
    if PREFIX + "header" not in arrays:
        return
    with damaged("as skfem-vem wrote it"):
        header = json.loads(arrays[PREFIX + "header"].astype(np.uint8).tobytes())
        if header["version"] != VERSION:
            raise MeshError(
                f"The file has format version {header['version']}, and this skfem-vem reads "
                f"version {VERSION}. Upgrade skfem-vem."
            )
        # ParaView's filters change a mesh and pass these arrays on as they were.
        if header["cells_crc32"] != _cells_checksum(found.connectivity, found.offsets):
            _warn_of_change("cells", "names and curved edges")
            return
        integers = _Tape(arrays.get(PREFIX + "integers", np.empty(0, int)))
        reals = _Tape(arrays.get(PREFIX + "reals", np.empty(0)).astype(float))
        for kind in _TAGS:
            rows = (2,) if kind == "boundaries" else ()
            tags = {str(own["name"]): integers.take(*rows, own["size"]) for own in header[kind]}
            setattr(found, kind, tags)
        found.oriented = {own["name"] for own in header["boundaries"] if own["oriented"]}
        for own in header["curves"]:
            vertices, parameters = integers.take(2, own["size"]), reals.take(2, own["size"])
            breaks = reals.take(own["pieces"] + 1)
            coefficients = reals.take(own["terms"], 2, own["pieces"])
            if not (coefficients.size and (np.diff(breaks) > 0).all()):
                raise ValueError("a curve has no pieces, or its breaks do not rise")
            curve = Curve(breaks, coefficients, bool(own["closed"]))
            found.curves.append(CurvedEdges(curve, vertices, parameters))
        if found.curves and header["points_crc32"] != _points_checksum(found.points):
            _warn_of_change("points", "curved edges")
            found.curves = []


def _cells_checksum(connectivity: Array, offsets: Array) -> int:
    return zlib.crc32(np.concatenate([offsets, connectivity]).astype("<i8").tobytes())


def _points_checksum(points: Array) -> int:
    return zlib.crc32((points[:, :2] + 0.0).astype("<f8").tobytes())  # + 0.0 unsigns zeros


def _warn_of_change(changed: str, lost: str) -> None:
    warnings.warn(
        f"The file's {changed} have been changed since skfem-vem wrote it, so its {lost} no longer "
        "apply and are left out.",
        MeshWarning,
        stacklevel=2,
    )


class _Tape:
    """Arrays laid end to end."""

    def __init__(self, values: Array) -> None:
        self.rest = values.ravel()

    def take(self, *shape: int) -> Array:
        if not all(isinstance(size, int) and size >= 0 for size in shape):
            raise ValueError(f"the header gives the size {shape}")
        taken, self.rest = np.split(self.rest, [prod(shape)])
        return taken.reshape(shape)
