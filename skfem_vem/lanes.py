"""Eight numbers as one, for kernels: arithmetic on them becomes vector instructions.

Numba vectorises only long innermost loops, and keeps their sums in memory. Our matrices are small,
so kernels say themselves what goes side by side: mostly the same entry in eight cells.

A *tile* is a matrix of such values. A kernel takes a tile of cells out of an array, works on it as
on one cell's matrix, and puts it back.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .compiled import subkernel
from .typing import Array

LANES = 8
#: Its functions take the typing context first, which their callers do not pass.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
_VECTOR, _INT = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("skfem_vem.lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


_TYPE = _Lanes()


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)([0] * LANES))


def _define(instruction: str, *operations: Callable[..., Any]) -> None:
    """Give lanes an arithmetic operation, with each other and with floats."""
    pairs = (_TYPE, _TYPE), (_TYPE, types.float64), (types.float64, _TYPE)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        operands = (_spread(builder, own) for own in given)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for operation in operations:
        type_callable(operation)(lambda _: lambda a, b: _TYPE if (a, b) in pairs else None)
        for pair in pairs:
            lower_builtin(operation, *pair)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@intrinsic
def same(_: Any, value: Any) -> Any:
    """Return a float in every lane."""
    return _TYPE(types.float64), lambda _, builder, __, given: _spread(builder, given[0])


@intrinsic
def root(_: Any, value: Any) -> Any:
    """Return each lane's square root."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), given)

    return _TYPE(_TYPE), generate


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """Return each lane's maximum; ``second`` where either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *given), *given)

    return _TYPE(_TYPE, _TYPE), generate


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    """Return one lane."""
    signature = types.float64(_TYPE, types.intp)
    return signature, lambda _, builder, __, given: builder.extract_element(*given)


def _address(kind: Any, context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """Return a pointer to ``kind`` at ``array[index]``, for those two as the first arguments."""
    array_type, index_types = signature.args[:2]
    indices = [
        context.cast(builder, own, own_type, types.intp)
        for own, own_type in zip(cgutils.unpack_tuple(builder, given[1]), index_types, strict=True)
    ]
    array = context.make_array(array_type)(context, builder, given[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(pointer, kind.as_pointer())


def flat_address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """Return, for an intrinsic's code, a pointer to an entry of a flat, contiguous array."""
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _holds_lanes(array: Any) -> bool:
    return bool(array.dtype == types.float64 and array.layout == "C")


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the floats of a contiguous array from a tuple of indices onwards. All must exist."""

    def generate(*call: Any) -> Any:
        return call[1].load(_address(_VECTOR, *call), align=8)

    return (_TYPE(array, index), generate) if _holds_lanes(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set the floats that :func:`load` would return."""

    def generate(*call: Any) -> None:
        call[1].store(call[3][2], _address(_VECTOR, *call), align=8)

    return (types.void(array, index, _TYPE), generate) if _holds_lanes(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Have the cache fetch an entry that will be needed soon. It need not exist."""

    def generate(*call: Any) -> None:
        pointer = _address(ir.IntType(8), *call)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(call[1].module, kind, "llvm.prefetch.p0")
        call[1].call(function, [pointer, _INT(0), _INT(3), _INT(1)])

    return types.void(array, index), generate


@intrinsic
def _transpose(_: Any, source: Any, at: Any, step: Any, target: Any, to: Any, stride: Any) -> Any:
    """Copy 8 by 8 floats, transposed. Each side is an array, an index, and its rows' distance."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        def rows(side: slice) -> list[Any]:
            own = signature.replace(args=signature.args[side])
            first = _address(ir.DoubleType(), context, builder, own, given[side])
            apart = given[side][2]
            places = (builder.gep(first, [builder.mul(apart, apart.type(n))]) for n in range(LANES))
            return [builder.bitcast(place, _VECTOR.as_pointer()) for place in places]

        values = [builder.load(place, align=8) for place in rows(slice(0, 3))]
        for bit in 1, 2, 4:  # exchange this bit between the numbers of the row and of the lane
            picks = [
                [(n & ~bit | own) + LANES * bool(n & bit) for n in range(LANES)] for own in (0, bit)
            ]
            masks = [ir.VectorType(_INT, LANES)(own) for own in picks]
            values = [
                builder.shuffle_vector(values[n & ~bit], values[n | bit], masks[bool(n & bit)])
                for n in range(LANES)
            ]
        for value, place in zip(values, rows(slice(3, 6)), strict=True):
            builder.store(value, place, align=8)

    return types.void(source, at, types.intp, target, to, types.intp), generate


def _view(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    """View floats, (rows, columns, LANES), as a tile, or the other way round."""
    (kind,), wanted = signature.args, signature.return_type
    source = context.make_array(kind)(context, builder, given[0])
    view = context.make_array(wanted)(context, builder)
    shape, strides = (
        [*cgutils.unpack_tuple(builder, own)[:2], context.get_constant(types.intp, last)]
        for own, last in ((source.shape, LANES), (source.strides, 8))
    )
    context.populate_array(
        view,
        data=builder.bitcast(source.data, view.data.type),
        shape=shape[: wanted.ndim],
        strides=strides[: wanted.ndim],
        itemsize=8 * LANES if wanted.dtype == _TYPE else 8,
        meminfo=source.meminfo,
    )
    context.nrt.incref(builder, kind, given[0])
    return view._getvalue()


@intrinsic
def _as_tile(_: Any, floats: Any) -> Any:
    return types.Array(_TYPE, 2, "C", aligned=False)(floats), _view


@intrinsic
def _as_floats(_: Any, own: Any) -> Any:
    return types.Array(types.float64, 3, "C")(own), _view


@subkernel
def tile(rows: int, columns: int) -> Any:
    """Return a tile of zeros."""
    return _as_tile(np.zeros((rows, columns, LANES)))


@subkernel
def take(source: Array, start: int, out: Any) -> None:
    """Fill a tile from (rows, columns, cells), as far as both go. The last cell is repeated."""
    last, floats = source.shape[2] - 1, _as_floats(out)
    for i in range(min(len(source), len(out))):
        for j in range(min(source.shape[1], out.shape[1])):
            if start + LANES <= last + 1:
                out[i, j] = load(source, (i, j, start))
                prefetch(source, (i, j, start + 2 * LANES))
                continue
            for n in range(LANES):
                floats[i, j, n] = source[i, j, np.uintp(min(start + n, last))]


@subkernel
def take_points(source: Array, start: int, out: Any) -> None:
    """Do ``take`` for (rows, cells, columns), as points are laid out."""
    last, length, floats = source.shape[1] - 1, source.shape[2], _as_floats(out)
    for i in range(len(source)):
        whole = length - length % LANES if start + LANES <= last + 1 else 0
        for j in range(0, whole, LANES):
            _transpose(source, (i, start, j), length, floats, (i, j, 0), LANES)
        for j in range(whole, length):
            for n in range(LANES):
                floats[i, j, n] = source[i, min(start + n, last), j]


@subkernel
def put(source: Any, start: int, out: Array) -> None:
    """Write a tile, or as much of it as fits, into (rows, columns, cells)."""
    left = out.shape[2] - start
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            if left >= LANES:
                store(out, (i, j, start), source[i, j])
                prefetch(out, (i, j, start + 2 * LANES))
                continue
            for n in range(left):
                out[i, j, np.uintp(start + n)] = lane(source[i, j], n)


@subkernel
def put_by_cell(source: Any, start: int, out: Array) -> None:
    """Do ``put`` for (cells, entries), which takes the whole tile row after row."""
    floats, length, left = _as_floats(source), out.shape[1], len(out) - start
    whole = length - length % LANES if left >= LANES else 0
    for j in range(0, whole, LANES):
        _transpose(floats, (0, j, 0), LANES, out, (start, j), length)
    for n in range(min(LANES, left)):
        for j in range(whole, length):
            i = j // source.shape[1]
            out[start + n, j] = floats[i, j - i * source.shape[1], n]
