"""Forms whose code shows that they can do nothing which trial calls would miss.

Trial calls do not see printing, files, or the state of compiled code and of libraries' objects.
They only sample what compiled code and indices do along the points. A *plain* form has none of
those: it is Python functions of numbers and arrays, without slices, that call scikit-fem's helpers
and a few of NumPy's functions.
"""

from __future__ import annotations

import dis
import math
from collections.abc import Iterable
from functools import partial
from numbers import Number
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from skfem import helpers

from .bytecode import names_in

_NUMPY = {
    *("array", "asarray", "stack", "shape", "eye", "zeros", "ones", "zeros_like", "ones_like"),
    *("where", "select", "clip", "real", "imag", "einsum", "tensordot", "trace", "sum", "append"),
}
_BUILTINS = {
    *("abs", "len", "sum", "range", "zip", "enumerate", "isinstance", "tuple", "float", "complex"),
    *("ValueError", "NotImplementedError"),
}
#: Methods of arrays that reach files, or points by their number.
_METHODS = {"tofile", "dump", "flat", "flatten"}


def is_plain(*values: Any) -> bool:
    """Return whether some functions and data, and all that they reach, are plain."""
    return _reached(values) is not None


def builds_arrays(function: Any) -> bool:
    """Return whether a plain function may join its data into arrays of a layout of its own."""
    builders = np.array, np.asarray, np.stack, np.zeros, np.ones
    return any(own is builder for own in _reached([function]) or () for builder in builders)


def _reached(values: Iterable[Any]) -> list[Any] | None:
    """Return all that some values reach, or ``None`` if any of that is not plain."""
    pending, seen = list(values), {}
    while pending:
        if id(value := pending.pop()) not in seen:
            seen[id(value)] = value
            if (parts := _parts(value)) is None:
                return None
            pending += parts
    return [*seen.values()]


def _parts(value: Any) -> list[Any] | None:
    """Return what a value reaches, or ``None`` if it is not plain itself."""
    if isinstance(value, Number | str | None) or any(value is own for own in (np, math, helpers)):
        return []
    if isinstance(value, np.ndarray):
        return None if value.dtype.hasobject else []
    if type(value) in (tuple, list, dict):
        return [*value.values()] if isinstance(value, dict) else [*value]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, CodeType):
        steps = list(dis.get_instructions(value))
        unplain = any("SLICE" in own.opname or "IMPORT" in own.opname for own in steps)
        if unplain or _METHODS.intersection(value.co_names):
            return None
        # An attribute may be NumPy's, or an array's method of the same name.
        attributes = (own.argval for own in steps if own.opname in ("LOAD_ATTR", "LOAD_METHOD"))
        return [value.co_consts, *(getattr(np, own) for own in {*attributes} & {*np.__all__})]
    name = getattr(value, "__name__", None)
    if isinstance(name, str) and vars(np).get(name) is value:
        return [] if isinstance(value, np.ufunc) or name in _NUMPY else None
    if not isinstance(value, FunctionType):
        return None
    if value.__globals__ is vars(helpers):
        return []
    variables, names = value.__globals__, names_in(value.__code__).variables
    if not names - variables.keys() <= _BUILTINS:
        return None
    try:
        held = [own.cell_contents for own in value.__closure__ or ()]
    except ValueError:  # a variable that is not yet set
        return None
    given = value.__code__, value.__defaults__, value.__kwdefaults__, vars(value)
    return [*given, *held, *map(variables.get, names)]
