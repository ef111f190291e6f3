"""Numba's compiler, less the work that our kernels do not need. It takes under half the time.

Kernels compute the same with Numba's own pipeline, which ``compiled`` uses for versions of Numba
that this file has not been tried with.
"""

import gc
import operator
from functools import cached_property
from typing import Any, ClassVar

from llvmlite import binding
from numba import types
from numba.core import cgutils, ir, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.ir_utils import build_definitions
from numba.core.lowering import Lower

#: For closures, ``with``, literal loops, expressions on whole arrays, and ``inspect_types``.
_IDLE_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.NopythonRewrites,
    typed_passes.AnnotateTypes,
)


class Compiler(CompilerBase):
    """A ``pipeline_class`` for ``numba.njit``."""

    #: Unrolling gains nothing on short loops of a length that only the caller knows.
    unrolls = False

    def define_pipelines(self) -> list[Any]:
        self.state.unrolls, self.state.typingctx = self.unrolls, _Typing(self.state.typingctx)
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
            if step not in _IDLE_PASSES
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        """Compile with the garbage collector at rest: nearly all that is made stays in use."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_collecting:
                gc.enable()


class UnrollingCompiler(Compiler):
    """For kernels with inner loops of a fixed length."""

    unrolls = True


class _Typing:
    """A typing context that tries its many rules only once for an operator on given types."""

    _found: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        function = func.typing_key if isinstance(func, types.Function) else func
        is_operator = getattr(function, "__module__", None) == operator.add.__module__
        if kws or not (is_operator or function in (range, len, bool)):
            return self._context.resolve_function_type(func, args, kws)
        if self._found.get(key := (func, *args)) is None:
            self._found[key] = self._context.resolve_function_type(func, args, kws)
        return self._found[key]

    def resolve_setitem(self, *args: Any) -> Any:
        return self.resolve_function_type(operator.setitem, args, {})


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "skfem_vem_lowering"

    @property
    def lowering_class(self) -> type:
        return _Lower

    def run_pass(self, state: Any) -> Any:
        state.library = _Library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.unrolls = state.unrolls
        state.library.enable_object_caching()
        return super().run_pass(state)


class _Library(JITCodeLibrary):
    """LLVM code that is optimised once, where Numba does it three times."""

    unrolls: bool

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if function.name.startswith("_ZN7cpython"):  # it only unpacks Python's arguments
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization, options.slp_vectorization = True, False
        options.loop_unrolling, options.loop_interleaving = self.unrolls, False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Lower(Lower):
    """Spends a quarter of Numba's instructions on an array's entry, and on a loop over a range.

    Unlike Numba, it does not test that a range's step is not zero.
    """

    def lower_inst(self, inst: Any) -> None:
        """Count no references to what the caller holds, and spend nothing on deleting a number."""
        if isinstance(inst, ir.Del):
            model = self.context.data_model_manager[self.typeof(inst.value)]
            if inst.value in self._lent or not model.contains_nrt_meminfo():
                return
        elif isinstance(inst, ir.Assign) and inst.target.name in self._lent:
            index = self._lent[inst.target.name]
            self.storevar(self.fnargs[index], inst.target.name, argidx=index + 1)
            return
        super().lower_inst(inst)

    @cached_property
    def _lent(self) -> dict[str, int]:
        """The variables that are an argument from start to end, and the place of each."""
        return {
            name: first.index
            for name, (first, *later) in build_definitions(self.func_ir.blocks).items()
            if isinstance(first, ir.Arg) and not later
            if self.typeof(name) == self.typeof(f"arg.{first.name}")
        }

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        kind = self.typeof(expr.value.name) if expr.op in ("getiter", "iternext") else None
        if isinstance(kind, types.RangeType):
            return self._start_range(kind, self.loadvar(expr.value.name))
        if isinstance(kind, types.RangeIteratorType):
            return self._advance_range(kind, self.loadvar(expr.value.name), resty)
        return super().lower_expr(resty, expr)

    def _start_range(self, kind: Any, own: Any) -> Any:
        """Return an iterator that has no count, so only ``_advance_range`` can use it."""
        start, stop, step = (self._field(kind, own, name) for name in ("start", "stop", "step"))
        place = cgutils.alloca_once_value(self.builder, start)
        return self._struct(kind.iterator_type, iter=place, stop=stop, step=step)

    def _advance_range(self, kind: Any, own: Any, result: Any) -> Any:
        place, stop, step = (self._field(kind, own, name) for name in ("iter", "stop", "step"))
        builder, i = self.builder, self.builder.load(place)
        builder.store(builder.add(i, step, flags=["nsw"]), place)
        above, below = (builder.icmp_signed(sign, i, stop) for sign in "><")
        more = builder.select(cgutils.is_neg_int(builder, step), above, below)
        return self._struct(result, first=i, second=more)

    def _field(self, kind: Any, struct: Any, name: str) -> Any:
        return self.context.data_model_manager[kind].get(self.builder, struct, name)

    def _struct(self, kind: Any, **fields: Any) -> Any:
        model = self.context.data_model_manager[kind]
        struct = model.get_value_type()(None)
        for name, value in fields.items():
            struct = model.set(self.builder, struct, value, name)
        return struct

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature = self.fndesc.calltypes[expr]
        if op is operator.pow or not all(isinstance(own, types.Number) for own in signature.args):
            return super().lower_binop(resty, expr, op)
        operands = [*map(self._cast_var, (expr.lhs, expr.rhs), signature.args)]
        result = self.context.get_function(op, signature)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, resty)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (entry := self._entry(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        kind = self.typeof(value.name)
        found = self.context.unpack_value(self.builder, kind.dtype, entry, _alignment(kind))
        return self.context.cast(self.builder, found, kind.dtype, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if (entry := self._entry(target_var, index_var)) is None:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        kind = self.typeof(target_var.name)
        value = self._cast_var(value_var, kind.dtype)
        return self.context.pack_value(self.builder, kind.dtype, value, entry, _alignment(kind))

    def _entry(self, array_variable: Any, index_variable: Any) -> Any:
        """Return the address of one entry of a contiguous array; None for any other indexing."""
        kind, index_kind = self.typeof(array_variable.name), self.typeof(index_variable.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        if (
            self.context.enable_boundscheck
            or not (isinstance(kind, types.Array) and kind.layout == "C")
            or not (len(kinds) == kind.ndim and all(isinstance(k, types.Integer) for k in kinds))
        ):
            return None
        array, index = self.loadvar(array_variable.name), self.loadvar(index_variable.name)
        builder, shape, place = self.builder, self._field(kind, array, "shape"), cgutils.intp_t(0)
        for axis, own in enumerate(kinds):
            i = builder.extract_value(index, axis) if is_tuple else index
            i = self.context.cast(builder, i, own, types.intp)
            length = builder.extract_value(shape, axis)
            if own.signed:  # a negative index counts from the end
                i = builder.select(cgutils.is_neg_int(builder, i), builder.add(i, length), i)
            place = builder.add(builder.mul(place, length, flags=["nsw"]), i, flags=["nsw"])
        return builder.gep(self._field(kind, array, "data"), [place], inbounds=True)


def _alignment(array: types.Array) -> int | None:
    return None if array.aligned else 1
