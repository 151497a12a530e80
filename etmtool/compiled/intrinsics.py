"""LLVM's instructions for each function of `lanes`.

Like Numba's own indices, those of vectors are checked only under NUMBA_BOUNDSCHECK=1.
"""

import inspect
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from etmtool.compiled import lanes
from etmtool.compiled.processor import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(f"Lanes{WIDTH}")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()
_BLOCK = types.UniTuple(_LANES, WIDTH)
_ARRAY, _INDEX = types.Array, types.intp


class _Emitter:
    """Writes instructions at one place in a kernel."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context = context
        self.builder = builder

    def run(self, array: Any, first: Any) -> Any:
        """Return a pointer to the vector that starts at the array's single value `first`."""
        if self.context.enable_boundscheck:
            for index in (first, self.builder.add(first, first.type(WIDTH - 1))):
                cgutils.do_boundscheck(self.context, self.builder, index, array.nitems)
        return self.builder.bitcast(self.builder.gep(array.data, [first]), _VECTOR.as_pointer())

    def vector(self, array: Any, index: Any) -> Any:
        return self.run(array, self.builder.mul(index, index.type(WIDTH)))

    def strided(self, array: Any, first: Any, stride: Any) -> list[Any]:
        steps = (self.builder.mul(stride, stride.type(row)) for row in range(WIDTH))
        return [self.vector(array, self.builder.add(first, step)) for step in steps]

    def read(self, pointer: Any) -> Any:
        return self.builder.load(pointer, align=8)

    def write(self, pointer: Any, vector: Any) -> None:
        self.builder.store(vector, pointer, align=8)

    def call(self, name: str, *vectors: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
        name = f"llvm.{name}.v{WIDTH}f64"
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, signature, name), vectors
        )

    def rows_of(self, block: Any) -> list[Any]:
        return list(cgutils.unpack_tuple(self.builder, block))

    def block(self, rows: list[Any]) -> Any:
        return self.context.make_tuple(self.builder, _BLOCK, rows)


Instructions = Callable[..., Any]  # takes an emitter and the values of the arguments


def _replaces(
    function: Callable[..., Any], result: Any, *arguments: Any
) -> Callable[[Instructions], Instructions]:
    """Return a decorator for the instructions of `function`, which has these Numba types."""

    def signature_for(*passed: Any) -> Any:
        pairs = zip(arguments, passed, strict=True)
        return result(*(actual if kind is _ARRAY else kind for kind, actual in pairs))

    signature_for.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: signature_for)

    def register(instructions: Instructions) -> Instructions:
        @lower_builtin(function, *arguments)
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [
                context.make_array(kind)(context, builder, value)
                if isinstance(kind, _ARRAY)
                else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return instructions(_Emitter(context, builder), *operands)

        return instructions

    return register


@_replaces(lanes.load, _LANES, _ARRAY, _INDEX)
def _load(emit: _Emitter, array: Any, index: Any) -> Any:
    return emit.read(emit.vector(array, index))


@_replaces(lanes.store, types.void, _ARRAY, _INDEX, _LANES)
def _store(emit: _Emitter, array: Any, index: Any, vector: Any) -> None:
    emit.write(emit.vector(array, index), vector)


@_replaces(lanes.copy_scaled, types.void, _ARRAY, _INDEX, _ARRAY, _INDEX, _LANES)
def _copy_scaled(
    emit: _Emitter, source: Any, start: Any, target: Any, place: Any, factors: Any
) -> None:
    scaled = emit.builder.fmul(emit.read(emit.run(source, start)), factors)
    emit.write(emit.run(target, place), scaled)


@_replaces(lanes.prefetch, types.void, _ARRAY, _INDEX)
def _prefetch(emit: _Emitter, array: Any, index: Any) -> None:
    builder = emit.builder
    place = builder.bitcast(builder.gep(array.data, [index]), cgutils.voidptr_t)
    hints = [cgutils.int32_t(hint) for hint in (0, 2, 1)]  # to read, at the second level, data
    kind = ir.FunctionType(ir.VoidType(), [place.type, *(hint.type for hint in hints)])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [place, *hints])


@_replaces(lanes.every, _LANES, types.float64)
def _every(emit: _Emitter, number: Any) -> Any:
    undefined = ir.Constant(_VECTOR, ir.Undefined)
    first = emit.builder.insert_element(undefined, number, cgutils.int32_t(0))
    places = ir.Constant(ir.VectorType(cgutils.int32_t, WIDTH), [0] * WIDTH)
    return emit.builder.shuffle_vector(first, first, places)


@_replaces(lanes.sqrt, _LANES, _LANES)
def _sqrt(emit: _Emitter, vector: Any) -> Any:
    return emit.call("sqrt", vector)


@_replaces(lanes.lane_sum, types.float64, _LANES)
def _lane_sum(emit: _Emitter, vector: Any) -> Any:
    parts = (emit.builder.extract_element(vector, cgutils.int32_t(i)) for i in range(WIDTH))
    return reduce(emit.builder.fadd, parts)


@_replaces(lanes.with_sign, _LANES, _LANES, _LANES)
def _with_sign(emit: _Emitter, size: Any, sign: Any) -> Any:
    return emit.call("copysign", size, sign)


@_replaces(lanes.if_above, _LANES, _LANES, _LANES, _LANES, _LANES)
def _if_above(emit: _Emitter, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return emit.builder.select(emit.builder.fcmp_ordered(">", left, right), then, otherwise)


@_replaces(lanes.any_above, types.boolean, _LANES, _LANES)
def _any_above(emit: _Emitter, left: Any, right: Any) -> Any:
    builder = emit.builder
    bits = builder.bitcast(builder.fcmp_ordered(">", left, right), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@_replaces(lanes.load_block, _BLOCK, _ARRAY, _INDEX, _INDEX)
def _load_block(emit: _Emitter, array: Any, first: Any, stride: Any) -> Any:
    return emit.block([emit.read(place) for place in emit.strided(array, first, stride)])


@_replaces(lanes.store_block, types.void, _ARRAY, _INDEX, _INDEX, _BLOCK)
def _store_block(emit: _Emitter, array: Any, first: Any, stride: Any, block: Any) -> None:
    for place, row in zip(emit.strided(array, first, stride), emit.rows_of(block), strict=True):
        emit.write(place, row)


@_replaces(lanes.plus_outer, _BLOCK, _BLOCK, _ARRAY, _INDEX, _LANES)
def _plus_outer(emit: _Emitter, block: Any, array: Any, index: Any, vector: Any) -> Any:
    builder, rows = emit.builder, []
    start = builder.bitcast(emit.vector(array, index), ir.DoubleType().as_pointer())
    for lane, row in enumerate(emit.rows_of(block)):
        factor = _every(emit, builder.load(builder.gep(start, [cgutils.intp_t(lane)])))
        rows.append(emit.call("fmuladd", factor, vector, row))
    return emit.block(rows)


@_replaces(lanes.plus_scaled, _BLOCK, _BLOCK, _ARRAY, _INDEX, _LANES)
def _plus_scaled(emit: _Emitter, block: Any, array: Any, first: Any, factors: Any) -> Any:
    pairs = zip(emit.strided(array, first, first.type(1)), emit.rows_of(block), strict=True)
    return emit.block([emit.call("fmuladd", emit.read(at), factors, row) for at, row in pairs])


def _define(python_operator: Any, instruction: str) -> None:
    @type_callable(python_operator)
    def of_lanes(context: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(python_operator, _LanesType, _LanesType)
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
