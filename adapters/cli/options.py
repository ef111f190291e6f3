"""The options that the studies share."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from skfem_vem import MeshPoly
from skfem_vem.models import annulus, plane

PROBLEMS = {"annulus": annulus, "plane": plane}
MAX_CELLS = 1_000_000


def bounded(kind: Callable[[str], Any], lowest: float, highest: float) -> Callable[[str], Any]:
    """Return an argument type that takes numbers in a range."""

    def parse(text: str) -> Any:
        try:
            if lowest <= (number := kind(text)) <= highest:
                return number
        except ValueError:
            pass
        what = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"{text!r} is not {what} from {lowest} to {highest}")

    return parse


def add_list(parser: Any, *flags: str, text: str, **options: Any) -> None:
    """Add an option that takes several values, and may be repeated."""
    parser.add_argument(*flags, nargs="+", action="extend", help=text, **options)


def add_shared(
    parser: Any, methods: Sequence[str], chosen: Sequence[str], cells: Sequence[int]
) -> None:
    """Add the options for the methods, the meshes and the output."""
    text = f"of {', '.join(methods)} (default: {' '.join(chosen)})"
    add_list(parser, "--method", choices=methods, metavar="METHOD", text=text)
    meshes = parser.add_mutually_exclusive_group()
    text = f"the sizes of the meshes (default: {' '.join(map(str, cells))})"
    add_list(meshes, "--cells", type=bounded(int, 1, MAX_CELLS), metavar="N", text=text)
    text = "files with meshes of the unit square, instead"
    add_list(meshes, "--mesh", "--meshes", type=Path, metavar="FILE", text=text)
    parser.add_argument(
        "--seed", type=bounded(int, 0, 2**32), default=0, help="for random meshes (default: 0)"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="default: a folder in results/"
    )
    parser.add_argument("--no-pictures", action="store_true", help="write the CSV file only")


def loaded(paths: Sequence[Path]) -> list[MeshPoly]:
    """Return the meshes in some files, from coarse to fine, if the paper's maps apply to them."""
    meshes = []
    for path in dict.fromkeys(paths):
        mesh = MeshPoly.load(path)
        low, high = mesh.p.min(axis=1), mesh.p.max(axis=1)
        if low.min() < -1e-4 or high.max() > 1 + 1e-4:
            raise ValueError(
                f"{path} spans [{low[0]:g}, {high[0]:g}] x [{low[1]:g}, {high[1]:g}], but the "
                "problem's map is defined on the unit square. Give a mesh that lies in it."
            )
        meshes.append(mesh)
    return sorted(meshes, key=lambda mesh: mesh.nelements)
