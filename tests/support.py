"""Meshes, functions and checks that several test modules use."""

import importlib.util
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from skfem_vem import MeshPoly

ROOT = Path(__file__).parents[1]
METHODS = ["reference", "physical"]


def shared(*parts):
    """Return a path in the folder of other people's files, or skip where it is absent."""
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"{'/'.join(parts)} belongs to others and is not in this repository")
    return path


def shared_cvt(cells):
    with np.load(shared("meshes", "cvt", f"cvt_{cells}.npz")) as arrays:
        return MeshPoly.from_arrays(arrays["points"].T, arrays["connectivity"], arrays["offsets"])


def example(name):
    """Import a script of examples/ without running its main()."""
    spec = importlib.util.spec_from_file_location(name, ROOT / "examples" / f"{name}.py")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@cache
def voronoi(cells):
    """Return our own mesh of the unit square; meshes are immutable, so tests share it."""
    return MeshPoly.init_voronoi(cells)


def rates(errors, cells):
    """Return the orders in h between the first and the last of some plane meshes."""
    return 2 * np.log(np.divide(errors[0], errors[-1])) / np.log(cells[-1] / cells[0])
