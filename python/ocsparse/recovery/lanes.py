"""Sixteen floats that kernels treat as one number. The compiler leaves so short a loop scalar, at a fifth of the speed.

They have +, −, * and /, with one another and with plain floats, and exist only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_jitable, register_model

LANES = 16
_VECTOR, _INDICES = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


class _Lanes(types.Type):
    """Numba's name for them."""


_TYPE = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _is_flat(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.dtype, kind.layout) == (types.float32, "C")


def _address(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [first], inbounds=True), _VECTOR.as_pointer())


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _TYPE:
        return value
    first = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float32), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


@intrinsic
def load_at(_: Any, array: Any, first: Any) -> Any:
    """LANES values of an array of single floats, taken as flat. A slice would cost more than the load."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return (_TYPE(array, types.intp), build) if _is_flat(array) else None


@intrinsic
def store_at(_: Any, lanes: Any, array: Any, first: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[0], _address(context, builder, array, *values[1:]), align=4)
        return context.get_dummy_value()

    return (types.none(_TYPE, array, types.intp), build) if _is_flat(array) else None


@register_jitable
def load(row: Any) -> Any:
    return load_at(row, 0)


@register_jitable
def store(lanes: Any, row: Any) -> None:
    store_at(lanes, row, 0)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        sums, distance = values[0], LANES // 2
        while distance:
            partners = builder.shuffle_vector(sums, sums, _INDICES([lane ^ distance for lane in range(LANES)]))
            sums, distance = builder.fadd(sums, partners), distance // 2
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(_TYPE), build


def _zipper(width: int) -> Any:
    """A function of two sets of lanes. It takes `width` from each in turn, and gives (the first half, the second)."""
    order = [first + side + lane for first in range(0, LANES, width) for side in (0, LANES) for lane in range(width)]

    @intrinsic
    def zipped(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            halves = [builder.shuffle_vector(*values, _INDICES(part)) for part in (order[:LANES], order[LANES:])]
            return context.make_tuple(builder, signature.return_type, halves)

        return types.UniTuple(_TYPE, 2)(left, right), build

    return zipped


zip_ones, zip_fours = _zipper(1), _zipper(4)


@intrinsic
def unzip(_: Any, first: Any, second: Any) -> Any:
    """The inverse of `zip_ones`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.shuffle_vector(*values, _INDICES(list(range(side, 2 * LANES, 2)))) for side in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_TYPE, 2)(first, second), build


@register_jitable
def times(one: tuple, other: tuple) -> tuple:
    """The product of two complex numbers or lanes of them, each as (real, imaginary)."""
    return one[0] * other[0] - one[1] * other[1], one[0] * other[1] + one[1] * other[0]


def _define(emit: Callable[[Any, Any, Any], Any], *symbols: Any) -> None:
    """Give functions of two arguments a meaning lane by lane. One argument may be a plain number."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = (_as_vector(context, builder, *each) for each in zip(signature.args, values, strict=True))
            return emit(builder, *operands)

        return _TYPE(left, right), build

    def choose(left: Any, right: Any) -> Any:
        def on_lanes(left: Any, right: Any) -> Any:
            return apply(left, right)

        return on_lanes if _TYPE in (left, right) else None

    for symbol in symbols:
        overload(symbol)(choose)


@register_jitable
def at_least(left: Any, right: Any) -> Any:
    """The greater of two numbers, or that in each lane."""
    return max(left, right)


_FUSED = ["contract"]  # a product may join a sum
_define(lambda builder, a, b: builder.fadd(a, b, flags=_FUSED), operator.add, operator.iadd)
_define(lambda builder, a, b: builder.fsub(a, b, flags=_FUSED), operator.sub)
_define(lambda builder, a, b: builder.fmul(a, b, flags=_FUSED), operator.mul, operator.imul)
_define(lambda builder, a, b: builder.fdiv(a, b), operator.truediv)
_define(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), at_least)
