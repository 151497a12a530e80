"""A vector register of doubles as a type that kernels can compute with.

Arrays are read and written by whole vectors: `load(a, i)` is the i-th run of `WIDTH` values. In an
array from `workspace` that is row i, so `a[i, lane]` is one lane of it. Like Numba's own
indices, these are checked only under NUMBA_BOUNDSCHECK=1.
"""

import math
import operator
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from etmtool.arrays import Floats
from etmtool.compiled.processor import WIDTH as WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
CACHE_LINE = 8  # doubles

Lanes = Any  # a value that exists only inside a kernel


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(f"Lanes{WIDTH}")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()
_BLOCK = types.UniTuple(_LANES, WIDTH)


def workspace(*shape: int) -> Floats:
    """Return zeros of shape (*shape, WIDTH) that start on a cache line."""
    size = math.prod(shape) * WIDTH
    room = np.zeros(size + CACHE_LINE)
    start = -(room.ctypes.data // 8) % CACHE_LINE
    return room[start : start + size].reshape(*shape, WIDTH)


def _element(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _run(context: Any, builder: Any, array_type: Any, array: Any, first: Any) -> Any:
    """Emit LLVM code for a pointer to the SIMD vector that starts at element `first` of `array`."""
    if context.enable_boundscheck:
        size = context.make_array(array_type)(context, builder, array).nitems
        for index in (first, builder.add(first, first.type(WIDTH - 1))):
            cgutils.do_boundscheck(context, builder, index, size)
    start = _element(context, builder, array_type, array, first)
    return builder.bitcast(start, _VECTOR.as_pointer())


def _vector(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return _run(context, builder, array_type, array, builder.mul(index, index.type(WIDTH)))


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, ir.IntType(32)(0))
    places = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [0] * WIDTH)
    return builder.shuffle_vector(first, first, places)


def _call(builder: Any, name: str, *operands: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, operands)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return SIMD vector number `index` of `array`, which is read as runs of `WIDTH` values."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_vector(context, builder, array, *values), align=8)

    return _LANES(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the SIMD vector `lanes` as run number `index` of `WIDTH` values in `array`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _vector(context, builder, array, *values[:2]), align=8)

    return types.void(array, types.intp, _LANES), emit


@intrinsic
def copy_scaled(typing: Any, source: Any, start: Any, target: Any, place: Any, lanes: Any) -> Any:
    """Copy one SIMD vector from `source[start:]` to `target[place:]`, times the vector `lanes`.

    `start` and `place` count single values in the flattened arrays, and need not be aligned.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        here = _run(context, builder, source, *values[:2])
        there = _run(context, builder, target, *values[2:4])
        builder.store(builder.fmul(builder.load(here, align=8), values[4]), there, align=8)

    return types.void(source, types.intp, target, types.intp, _LANES), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to fetch the cache line of a value. `index` counts single values, not vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(_element(context, builder, array, *values), cgutils.voidptr_t)
        hints = [cgutils.int32_t(hint) for hint in (0, 2, 1)]  # to read, at the second level, data
        kind = ir.FunctionType(ir.VoidType(), [place.type, *(hint.type for hint in hints)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, *hints])

    return types.void(array, types.intp), emit


@intrinsic
def every(typing: Any, number: Any) -> Any:
    """Return a SIMD vector with `number` in every lane."""
    return _LANES(types.float64), lambda _, builder, __, values: _broadcast(builder, values[0])


@intrinsic
def sqrt(typing: Any, lanes: Any) -> Any:
    return _LANES(_LANES), lambda _, builder, __, values: _call(builder, "sqrt", *values)


@intrinsic
def lane_sum(typing: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = (builder.extract_element(values[0], cgutils.int32_t(i)) for i in range(WIDTH))
        return reduce(builder.fadd, parts)

    return types.float64(_LANES), emit


@intrinsic
def with_sign(typing: Any, size: Any, sign: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda _, builder, __, both: _call(builder, "copysign", *both)


@intrinsic
def if_above(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return a SIMD vector with `then` in the lanes where `left` > `right`, else `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), emit


@intrinsic
def any_above(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES, _LANES), emit


@intrinsic
def load_block(typing: Any, array: Any, first: Any, stride: Any) -> Any:
    """Return a tuple of `WIDTH` SIMD vectors from `array`, to be held in registers.

    They are those numbered `first`, `first + stride` and so on, counting in whole vectors.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _strided(context, builder, array, *values)
        return context.make_tuple(builder, _BLOCK, [builder.load(at, align=8) for at in places])

    return _BLOCK(array, types.intp, types.intp), emit


@intrinsic
def store_block(typing: Any, array: Any, first: Any, stride: Any, block: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for row, place in enumerate(_strided(context, builder, array, *values[:3])):
            builder.store(builder.extract_value(values[3], row), place, align=8)

    return types.void(array, types.intp, types.intp, _BLOCK), emit


def _strided(context: Any, builder: Any, kind: Any, array: Any, first: Any, stride: Any) -> Any:
    indices = (builder.add(first, builder.mul(stride, stride.type(row))) for row in range(WIDTH))
    return [_vector(context, builder, kind, array, index) for index in indices]


@intrinsic
def plus_outer(typing: Any, block: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Add an outer product to `block`, a tuple of SIMD vectors, and return the sum.

    Its vector i gains `lanes` times value i of the array's vector `index`.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, rows = _vector(context, builder, array, *values[1:3]), []
        start = builder.bitcast(vector, ir.DoubleType().as_pointer())
        for row in range(WIDTH):
            factor = _broadcast(builder, builder.load(builder.gep(start, [cgutils.intp_t(row)])))
            rows.append(
                _call(builder, "fmuladd", factor, values[3], builder.extract_value(values[0], row))
            )
        return context.make_tuple(builder, _BLOCK, rows)

    return _BLOCK(_BLOCK, array, types.intp, _LANES), emit


@intrinsic
def plus_scaled(typing: Any, block: Any, array: Any, first: Any, lanes: Any) -> Any:
    """Add scaled vectors to `block`, a tuple of SIMD vectors, and return the sum.

    Its vector i gains `lanes` times the array's vector `first` + i.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _strided(context, builder, array, values[1], values[2], values[2].type(1))
        rows = [
            _call(builder, "fmuladd", builder.load(at, align=8), values[3], sum_)
            for at, sum_ in zip(places, cgutils.unpack_tuple(builder, values[0]), strict=True)
        ]
        return context.make_tuple(builder, _BLOCK, rows)

    return _BLOCK(_BLOCK, array, types.intp, _LANES), emit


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
