"""Reading a form's coefficients off it, by calling it on unit values and unit gradients."""

from __future__ import annotations

from collections import UserDict
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from skfem.assembly import Form
from skfem.assembly.form.form import FormExtraParams

from ..errors import near
from ..typing import Array
from .poly_basis import PolyBasis

#: For each choice of one unit (a component's value or derivative) in each argument, the form's
#: coefficient at the points. Those that vanish are left out. A functional has the one key ().
Coefficients = dict[tuple[int, ...], Array]


class Unsuited(Exception):
    """The form cannot be evaluated in this way; a more literal way must be used."""


class Parameters(UserDict[str, Any]):
    """A form's ``w``. Entries are computed when first read, so a form pays for what it uses."""

    def __init__(self, sources: Mapping[str, Callable[[], Any]]) -> None:
        super().__init__(sources)
        self._unread = set(sources)

    def __getitem__(self, name: str) -> Any:
        if name in self._unread:
            self[name] = self.data[name]()
        return self.data[name]

    def __setitem__(self, name: str, value: Any) -> None:
        self.data[name] = value
        self.__dict__.get("_unread", set()).discard(name)

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("data", ()):
            return self[name]
        raise AttributeError(f"Attribute '{name}' not found in 'w'.")


class Integrand:
    """A form with the bases of its arguments: trial and test, test alone, or none."""

    def __init__(self, form: Form, bases: Sequence[PolyBasis]) -> None:
        self.form, self.bases = form, bases
        sizes = [len(basis.dofs.components) * basis.units for basis in bases]
        self.keys = list(product(*map(range, sizes)))
        self._identities = [np.eye(size) for size in sizes]
        # Arguments in general position, to check on that the coefficients tell the whole form.
        self._generic = [
            np.cos(1.0 + 2.4 * np.arange(size) + index) + 0.1 for index, size in enumerate(sizes)
        ]

    def _call(self, units: Sequence[Array], shape: tuple[int, ...], w: Any) -> Array:
        """Call the form on arguments, each (units, ...), spread to ``shape``."""
        fields: list[Any] = []
        for basis, own in zip(self.bases, units, strict=True):
            table = np.broadcast_to(own, (len(own), *shape))
            table = table.reshape(len(basis.dofs.components), basis.units, *shape)
            fields += basis.dofs.fields(table)
        result = np.asarray(self.form.form(*fields, w))
        return result.reshape((1,) * (2 - result.ndim) + result.shape)

    def stacked(self, w: Any, points: int, spread: bool) -> Coefficients:
        """Return coefficients, each (1, 1) or (1, points), where ``w`` is one row of points.

        Several units go down the rows of one call, so the form computes its data once for them all.
        Their fields are one column wide, unless ``spread``.
        """
        coefficients: Coefficients = {}
        for start in range(0, len(self.keys), 9):
            keys = self.keys[start : start + 9]
            units = [
                eye[:, own, None]
                for eye, own in zip(self._identities, zip(*keys, strict=True), strict=True)
            ]
            result = self._call(units, (len(keys), points if spread else 1), w)
            if result.shape[-2] != len(keys) or result.shape[-1] not in (1, points):
                raise Unsuited
            if not self.bases:
                return {(): result}
            if result.ndim != 2:
                raise Unsuited
            coefficients |= {
                key: own[None] for key, own in zip(keys, result, strict=True) if own.any()
            }
        return coefficients

    def literal(
        self, basis: PolyBasis, keywords: dict[str, Any], names: Array, kind: str
    ) -> Coefficients:
        """Return checked coefficients from the very arguments and ``w`` that scikit-fem would pass.

        ``names`` are the basis's cells or facets, as for ``require_finite``.
        """
        given = Form._normalize_asm_kwargs(dict(keywords), basis)
        w, shape = FormExtraParams(basis.default_parameters() | given), (basis.nelems, len(basis.W))
        coefficients = {}
        for key in self.keys:
            units = [
                eye[:, own, None, None] for eye, own in zip(self._identities, key, strict=True)
            ]
            result = self._call(units, shape, w)
            if self.bases and result.ndim != 2:
                raise ValueError(
                    f"The form must give one number at each point, not shape {result.shape}."
                )
            if result.any() or not self.bases:
                coefficients[key] = np.broadcast_to(result, result.shape[:-2] + shape)
        self.require_finite(coefficients, basis.global_coordinates, names, kind)
        if self.bases:
            self.confirm(coefficients, self.generic(w, shape))
        return coefficients

    def generic(self, w: Any, shape: tuple[int, int]) -> Array:
        """Return the form on arguments in general position."""
        result = self._call([own[:, None, None] for own in self._generic], shape, w)
        return np.broadcast_to(result, result.shape[:-2] + shape)

    def confirm(self, coefficients: Coefficients, generic: Array) -> None:
        """Check that the coefficients give ``generic``, the form's own result at their points."""
        rest, scale = generic, 0.0
        for key, own in coefficients.items():
            rest = (
                rest - np.prod([g[unit] for g, unit in zip(self._generic, key, strict=True)]) * own
            )
            scale += np.abs(own * 1.0).max(initial=0.0)
        precision = np.finfo(np.result_type(generic, 1.0)).eps
        if not np.abs(rest).max(initial=0.0) <= 1e5 * precision * scale:
            raise Unsuited

    def require_finite(
        self, coefficients: Coefficients, x: Callable[[], Array], names: Array, kind: str
    ) -> None:
        """Check coefficients, (..., rows, columns); ``names`` are the rows' cells or facets."""
        for own in coefficients.values():
            if not np.isfinite(own).all():
                *_, row, column = bad = np.argwhere(~np.isfinite(own))[0]
                raise NotFinite(
                    f"The form {getattr(self.form.form, '__name__', '')!r} gives {own[tuple(bad)]} "
                    f"in {kind} {names[row]}, at {near(np.asarray(x())[:, row, column])}. A "
                    "coefficient or a field that it uses is not finite there."
                )


class NotFinite(ValueError):
    """A form gives NaN or infinity."""
