"""Sixteen float32 numbers as one Numba value, which LLVM maps to the machine's vector registers.

Arithmetic and comparisons work lane by lane, and take a plain number on either side. Comparisons
give a mask, which `&` and `|` combine. Loads and stores do not check the array's length.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)
Lanes = Any  # in annotations


class _Vector(types.Type):
    pass


_LANES, _MASK = _Vector("bsmmr_lanes"), _Vector("bsmmr_mask")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        mask = ir.VectorType(ir.IntType(1), LANES)
        super().__init__(manager, kind, _FLOATS if kind == _LANES else mask)


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INTEGERS, None))


def _as_vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    return [
        value
        if isinstance(kind, _Vector)
        else _repeat(builder, context.cast(builder, value, kind, types.float32))
        for kind, value in zip(signature.args, args, strict=True)
    ]


def _define(function: Any, result: Any, build: Callable[..., Any], operand: Any = _LANES) -> None:
    @type_callable(function)
    def typer(context: Any) -> Any:
        return lambda a, b: result if operand in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(builder, *_as_vectors(context, builder, signature, args))

    for pair in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *pair)(lower)


def larger(a: Lanes, b: Lanes) -> Lanes:
    raise TypeError("Only compiled code has lanes.")


def smaller(a: Lanes, b: Lanes) -> Lanes:
    raise TypeError("Only compiled code has lanes.")


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


_define(operator.add, _LANES, ir.IRBuilder.fadd)
_define(operator.sub, _LANES, ir.IRBuilder.fsub)
_define(operator.mul, _LANES, ir.IRBuilder.fmul)
_define(operator.lt, _MASK, _comparison("<"))
_define(operator.le, _MASK, _comparison("<="))
_define(operator.gt, _MASK, _comparison(">"))
_define(operator.ge, _MASK, _comparison(">="))
_define(operator.and_, _MASK, ir.IRBuilder.and_, _MASK)
_define(operator.or_, _MASK, ir.IRBuilder.or_, _MASK)
_define(larger, _LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(
    smaller, _LANES, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b)
)


@intrinsic
def repeated(context: Any, value: Any) -> Any:
    return _LANES(value), lambda *call: _as_vectors(*call)[0]


@intrinsic
def lane_numbers(context: Any) -> Any:
    return _LANES(), lambda *call: ir.Constant(_FLOATS, [float(i) for i in range(LANES)])


@intrinsic
def where(context: Any, mask: Any, a: Any, b: Any) -> Any:
    return _LANES(mask, a, b), lambda *call: call[1].select(*_as_vectors(*call))


@intrinsic
def bits(context: Any, mask: Any) -> Any:
    """Bit i is lane i, on a little-endian machine."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), generate


def _address(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    vector = ir.VectorType(context.get_value_type(signature.args[0].dtype), LANES)
    return builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer()), vector


@intrinsic
def load(context: Any, array: Any, start: Any, origin: Any, factor: Any) -> Any:
    """`(array[start:start + LANES] - origin) * factor`, computed in the array's precision."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = builder.load(_address(context, builder, signature, args)[0], align=4)
        values = builder.fsub(values, _repeat(builder, args[2]))
        values = builder.fmul(values, _repeat(builder, args[3]))
        return values if values.type == _FLOATS else builder.fptrunc(values, _FLOATS)

    return _LANES(array, types.int64, array.dtype, array.dtype), generate


@intrinsic
def lane(context: Any, values: Any, i: Any) -> Any:
    return types.float32(values, types.int64), lambda *call: call[1].extract_element(*call[3])


def _moved(builder: Any, values: Any, fill: Any, sources: list[int]) -> Any:
    return builder.shuffle_vector(values, fill, ir.Constant(_INTEGERS, sources))


@intrinsic
def largest(context: Any, values: Any) -> Any:
    """The largest lane, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a = args[0]
        for step in (1, 2, 4, 8):
            b = _moved(builder, a, a, [i ^ step for i in range(LANES)])
            a = builder.select(builder.fcmp_ordered(">", a, b), a, b)
        return a

    return _LANES(values), generate


@intrinsic
def running_sum(context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, zeros = args[0], ir.Constant(_FLOATS, None)
        for step in (1, 2, 4, 8):
            sources = [i - step if i >= step else LANES for i in range(LANES)]
            a = builder.fadd(a, _moved(builder, a, zeros, sources))
        return a

    return _LANES(values), generate


@intrinsic
def exponential(context: Any, values: Any) -> Any:
    """exp, to float32's precision, of values from -80 to 0."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def constant(value: float, kind: Any = _FLOATS) -> Any:
            return ir.Constant(kind, [value] * LANES)

        twos = builder.fmul(args[0], constant(1.4426950408889634))
        whole = builder.fptosi(builder.fsub(twos, constant(0.5)), _INTEGERS)
        rest = builder.fsub(twos, builder.sitofp(whole, _FLOATS))
        rest, series = builder.fmul(rest, constant(0.6931471805599453)), constant(1 / 720)
        for term in (1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
            series = builder.fadd(builder.fmul(series, rest), constant(term))
        power = builder.shl(builder.add(whole, constant(127, _INTEGERS)), constant(23, _INTEGERS))
        return builder.fmul(series, builder.bitcast(power, _FLOATS))

    return _LANES(values), generate
