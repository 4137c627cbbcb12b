"""Eight single-precision numbers that numba treats as one.

Arithmetic on lanes becomes one SIMD instruction, on any processor that LLVM knows. Left to
itself the compiler vectorises sums only if it may reorder them, and then poorly.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8

type Lanes = Any

_REGISTER = ir.VectorType(ir.FloatType(), WIDTH)
_ZEROS = ir.Constant(_REGISTER, None)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _REGISTER)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_ZEROS, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, _ZEROS, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lowered(result: Any, emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    """The signature and code of `emit(builder, *lanes)`. Plain numbers fill every lane."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = zip(values, kinds, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

    return result(*kinds), generate


def _define_operator(symbols: tuple[Any, ...], instruction: str) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=("contract",))

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lowered(_LANES, emit, a, b)

    for symbol in symbols:
        # numba wants both functions to have the same signature, annotations included.
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


@intrinsic
def filled(_: Any, number: Any) -> Any:
    return _lowered(_LANES, lambda builder, lanes: lanes, number)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_REGISTER, [_REGISTER])
        name = f"llvm.sqrt.v{WIDTH}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a])

    return _lowered(_LANES, emit, a)


@intrinsic
def if_below(_: Any, a: Any, limit: Any, value: Any) -> Any:
    """`value` in the lanes where a < limit, and 0 in the others."""

    def emit(builder: Any, a: Any, limit: Any, value: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, limit), value, _ZEROS)

    return _lowered(_LANES, emit, a, limit, value)


@intrinsic
def any_below(_: Any, a: Any, limit: Any) -> Any:
    def emit(builder: Any, a: Any, limit: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", a, limit), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _lowered(types.boolean, emit, a, limit)


@intrinsic
def total(_: Any, a: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        result = ir.DoubleType()(0)
        for index in range(WIDTH):
            lane = builder.extract_element(a, ir.IntType(32)(index))
            result = builder.fadd(result, builder.fpext(lane, ir.DoubleType()))
        return result

    return _lowered(types.float64, emit, a)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    if (kind.dtype, kind.ndim, kind.layout) != (types.float32, 2, "C"):
        raise TypeError(f"lanes live in the rows of a C-ordered float32 array, not in {kind}")
    array = context.make_array(kind)(context, builder, values[0])
    place = [context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, place)
    return builder.bitcast(pointer, _REGISTER.as_pointer())


@intrinsic
def load_row(_: Any, array: Any, row: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _LANES(array, row, first), generate


@intrinsic
def store_row(_: Any, array: Any, row: Any, first: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=4)

    return types.void(array, row, first, lanes), generate


@intrinsic
def gather_vectors(_: Any, table: Any, column: Any, rows: Any, entry: Any) -> Any:
    """In lane i, the three numbers from `table[rows[entry, i], column]` on. A fourth is read too.

    Whole loads and a transposition are several times faster than a processor's own gather.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def pointer(argument: int, *place: Any) -> Any:
            kind = signature.args[argument]
            array = context.make_array(kind)(context, builder, values[argument])
            return cgutils.get_item_pointer(context, builder, kind, array, place)

        def mix(a: Any, b: Any, *picks: int) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), WIDTH)(picks))

        first, line = (
            context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 3)
        )
        quad, quads = ir.VectorType(ir.FloatType(), 4).as_pointer(), []
        for lane in range(WIDTH):
            row = builder.zext(builder.load(pointer(2, line, line.type(lane))), line.type)
            quads.append(builder.load(builder.bitcast(pointer(0, row, first), quad), align=4))
        a, b, c, d = (mix(quads[i], quads[i + 4], *range(WIDTH)) for i in range(4))
        xy = [mix(*pair, 0, 8, 1, 9, 4, 12, 5, 13) for pair in ((a, b), (c, d))]
        zw = [mix(*pair, 2, 10, 3, 11, 6, 14, 7, 15) for pair in ((a, b), (c, d))]
        low, high = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)
        parts = mix(*xy, *low), mix(*xy, *high), mix(*zw, *low)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_LANES, 3)(table, column, rows, entry), generate
