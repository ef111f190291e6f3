"""Gives ``form.assemble(basis)`` the warnings of ``asm(form, basis)``, and lean columns if it can.

scikit-fem's own assembly tells a basis nothing of the form. But the first thing that it asks for
is ``dx``, and the frame that asks holds the form and its arguments. That frame is only read. It
keeps the ``dx`` that it got, by which its later requests are answered on the same columns.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import FrameType
from typing import Any, ClassVar

import numpy as np
import skfem
from skfem import BilinearForm, Functional
from skfem.element import DiscreteField

from ..assembly.fields import Component, LeanField
from ..assembly.integrand import Integrand, Stream, Unsuited
from ..assembly.keywords import check_points
from ..assembly.lean import LeanBlock
from ..assembly.plain import builds_arrays, is_plain
from ..assembly.quadrature import Block
from ..assembly.suitability import Inspection
from ..element.quantities import Quantity
from ..errors import warn
from ..threads import lazy, ordered_map
from ..typing import Array
from .coefficients import CellCoefficients
from .poly_basis import PolyBasis
from .sums import check_numbered_alike

#: scikit-fem reads about so many numbers of the local functions in a second. From so many, lean
#: columns pay; and so many are slow.
_RATE, _LEAN, _SLOW = 1e9, 1e7, 2e9
_advised = False


class LeanLayout:
    """What one assembly gets of a basis in the place of its padded arrays."""

    #: By the ``id`` of their weights, for as long as those live.
    _in_use: ClassVar[dict[int, LeanLayout]] = {}

    def __init__(
        self, basis: PolyBasis, blocks: list[LeanBlock], read: set[str], form: Any
    ) -> None:
        self.basis, self.read = basis, read
        self.blocks = {own.block: own for own in blocks}
        self.shape = basis.nelems, max(1, *(own.width for own in blocks))
        #: NumPy sums short rows slowly, and columns fast. But ``np.array([a, b])`` is laid out by
        #: rows, and mixing the two is slower yet; the helpers for tensors do that too.
        self.by_column = not basis.space.fields[0].value_shape and not (
            read and builds_arrays(form)
        )

    @classmethod
    def of(cls, caller: FrameType) -> LeanLayout | None:
        """Return the layout of the assembly that asks, if it has one."""
        if caller.f_code is not BilinearForm._assemble.__code__:
            return None
        return cls._in_use.get(id(caller.f_locals.get("dx")))

    def start(self) -> Array:
        """Return the weights."""
        dtype = np.result_type(*{own.factors.dtype for own in self.blocks.values()})
        dx = self._joined(lambda block, width: block.dx(width, dtype))
        self._in_use[id(dx)] = self
        weakref.finalize(dx, self._in_use.pop, id(dx))
        return dx

    def _joined(self, values: Callable[[LeanBlock, int], Array]) -> Array:
        joined = self.basis.quadrature.gather(lambda own: values(self.blocks[own], self.shape[1]))
        return joined.swapaxes(-1, -2).copy().swapaxes(-1, -2) if self.by_column else joined

    def parameters(self) -> dict[str, DiscreteField]:
        """Return the default parameters; those that the form does not read are NaN."""

        def values(name: str, source: Callable[[Block, int], Array]) -> Array:
            if name not in self.read:
                return np.broadcast_to(np.nan, self.shape)
            return self._joined(lambda block, width: block.data(source, width))

        return {name: LeanField(values(name, own)) for name, own in self.basis.parameters().items()}

    @lazy
    def functions(self) -> list[tuple[DiscreteField, ...]]:
        blocks = self.blocks.values()

        def fill(component: Component, quantities: Sequence[Quantity], table: Array) -> None:
            list(ordered_map(lambda own: own.tabulate(component, quantities, table), blocks))

        return self.basis._functions(self.shape, fill, self.by_column)


def inspect_caller(
    basis: PolyBasis, caller: FrameType, is_as_built: Callable[[], bool]
) -> LeanLayout | None:
    """If the caller assembles a form on the basis, give the warnings that are due.

    Returns the lean layout that the caller is to have, if any.
    """
    if caller.f_code.co_name != "_assemble":
        return None
    check_sum(caller)
    _warn_of_inverse(basis, caller.f_back)
    for name, value in caller.f_locals.get("kwargs", {}).items():
        check_points(name, value, basis)
    given: Any = map(caller.f_locals.get, ("self", "vbasis", "kwargs"))
    form, test, keywords = given
    if type(form) is not BilinearForm or not isinstance(test, PolyBasis) or keywords is None:
        return None
    numbers = sum(map(basis._numbers, basis.space.fields))
    work = basis.Nbfun * test.Nbfun * basis.nelems * numbers  # for each column
    columns, layout = basis.quadrature.width, None
    lean = test is basis and len(basis.space.fields) == 1
    lean = lean and work * columns >= _LEAN and _is_known(caller) and is_plain(form.form, keywords)
    lean = lean and is_as_built()
    if lean or basis.space.stabilization.kind is not None:
        layout = _inspect(form, basis, test, keywords, lean)
    _advise_if_slow(work * (columns if layout is None else layout.shape[1]), caller)
    return layout


def _is_known(caller: FrameType) -> bool:
    """Return whether it is scikit-fem's loop, and itself asks for all arrays, the weights first."""
    code, wanted = caller.f_code, ["dx", "default_parameters", "basis"]
    asks = [own for own in code.co_names if own in wanted] == wanted
    keeps = "dx" in code.co_varnames + code.co_cellvars
    return code is BilinearForm._assemble.__code__ and asks and keeps


def check_sum(caller: FrameType | None) -> None:
    """If ``skfem.asm`` is adding terms from lists of bases, refuse those that ``asm`` refuses."""
    while caller and caller.f_code is not skfem.asm.__code__:
        caller = (
            caller.f_back if caller.f_globals.get("__name__", "").startswith("skfem.") else None
        )
    given = caller.f_locals if caller else {}
    adds = given.get("to") is skfem.asm.__kwdefaults__["to"]
    if adds and not isinstance(given.get("form"), Functional):
        for bases in given.get("args", ()):
            if isinstance(bases, list):
                check_numbered_alike(bases)


def _advise_if_slow(work: float, caller: FrameType) -> None:
    """Name the faster way, once in a process, unless it is ``asm`` itself that had to come here."""
    global _advised
    if _advised or work < _SLOW:
        return
    while caller.f_back and caller.f_globals.get("__name__", "").startswith("skfem."):
        caller = caller.f_back
    if not caller.f_globals.get("__name__", "").startswith("skfem_vem."):
        _advised = True
        warn(
            f"scikit-fem's own assembly will take roughly {work / _RATE:.0f} s on this basis. "
            "skfem_vem.asm(form, basis) takes the same keywords, and gives the same matrix many "
            "times sooner.",
            UserWarning,
        )


def _inspect(
    form: BilinearForm, basis: PolyBasis, test: PolyBasis, keywords: Any, lean: bool
) -> LeanLayout | None:
    """Warn of what a form's coefficients show. If ``lean``, return the layout that they allow."""
    inspection, layout = Inspection(basis.space, test.space), None

    def consume(stream: Stream, lean: bool) -> list[LeanBlock]:
        found, blocks = Inspection(basis.space, test.space), []
        for block, coefficients in stream:
            found.add(block, coefficients)
            if lean:
                blocks.append(LeanBlock(basis.space, block, coefficients))
        inspection.messages = found.messages  # only now are the coefficients confirmed
        return blocks

    # A fault of the form's own is left to the assembly that follows.
    with suppress(Exception), np.errstate(all="ignore"):
        source = CellCoefficients(Integrand(form, [basis.space, test.space]), basis, keywords)
        try:
            if blocks := source.by_block(
                lambda stream: consume(stream, lean and not source.copies)
            ):
                layout = LeanLayout(basis, blocks, source.read, form.form)
        except Unsuited:
            if inspection.stabilized:
                consume(source.padded(), lean=False)
    inspection.warn()
    return layout


def _warn_of_inverse(basis: PolyBasis, method: FrameType | None) -> None:
    """Explain the bare "Singular matrix" that ``form.elemental(basis).inverse()`` is to raise."""
    if not (method and method.f_back and method.f_code.co_name in ("elemental", "coo_data")):
        return
    if "inverse" not in method.f_back.f_code.co_names:
        return
    batches, elems = basis.quadrature.partition.batches, [own.elem for own in basis.dofs.components]
    if any(sum(own.local_size(batch) for own in elems) < basis.Nbfun for batch in batches):
        warn(
            "Local matrices are padded with zeros to the size of the largest cell, so inverse() "
            "finds them singular. With local = form.elemental(basis), take "
            "local.fromlocal(np.linalg.pinv(local.tolocal())). ElementPolyDG is never padded.",
            UserWarning,
        )
