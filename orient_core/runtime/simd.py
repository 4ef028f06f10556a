"""Eight float32 lanes as a numba value.

Numba vectorises only long inner loops. The searches and the splines have short ones, and are several times
faster when their sums stay in registers. LLVM lowers these generic vectors to whatever the processor has.
Two such values can be joined by +, − and *.
"""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_WHOLE = ir.IntType(32)
_WHOLES = ir.VectorType(_WHOLE, LANES)
_FAST = ("fast",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("orientlab.float32x8")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _Lanes()


def _operation(result: Any, *parameters: Any) -> Callable[[Any], Any]:
    """Let kernels call a function that emits code, with all arguments of it but the builder.

    For a parameter that is `types.Array`, the function gets the address of the array's data.
    """

    def define(emit: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data if wanted is types.Array else value
                for wanted, kind, value in zip(parameters, signature.args, arguments, strict=True)
            ]
            return emit(builder, *values) or context.get_dummy_value()

        @wraps(emit)
        def choose_types(_: Any, *given: Any) -> Any:
            pairs = zip(parameters, given, strict=True)
            return result(*(kind if wanted is types.Array else wanted for wanted, kind in pairs)), generate

        return intrinsic(choose_types)

    return define


def _address(builder: Any, array: Any, offset: Any, kind: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(array, [offset]), kind.as_pointer())


def _fill(builder: Any, value: Any, kind: Any = _VECTOR) -> Any:
    first = builder.insert_element(kind(None), value, _WHOLE(0))
    return builder.shuffle_vector(first, first, _WHOLES(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduce(builder: Any, value: Any, join: Any) -> Any:
    for step in (4, 2, 1):
        swapped = builder.shuffle_vector(value, value, _WHOLES([n ^ step for n in range(LANES)]))
        value = join(builder, value, swapped)
    return builder.extract_element(value, _WHOLE(0))


def _define(symbol: Any, instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=_FAST)

    lower_builtin(symbol, _Lanes, _Lanes)(emit)
    type_callable(symbol)(lambda _: lambda a, b: _lanes if a == b == _lanes else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
maximum = _operation(_lanes, _lanes, _lanes)(_larger)


@_operation(_lanes, types.Array, types.intp)
def load(builder: Any, array: Any, offset: Any) -> Any:
    """The eight values from a flat offset into a contiguous array. Bounds are not checked."""
    return builder.load(_address(builder, array, offset), align=4)


@_operation(types.none, types.Array, types.intp, _lanes)
def store(builder: Any, array: Any, offset: Any, value: Any) -> None:
    builder.store(value, _address(builder, array, offset), align=4)


@_operation(types.none, types.Array, types.intp, _lanes)
def store_whole(builder: Any, array: Any, offset: Any, value: Any) -> None:
    """`store` for whole numbers, into an int32 array."""
    builder.store(builder.fptosi(value, _WHOLES), _address(builder, array, offset, _WHOLES), align=4)


@_operation(_lanes, types.Array, types.intp)
def spread(builder: Any, array: Any, offset: Any) -> Any:
    """The value at a flat offset, in every lane."""
    return _fill(builder, builder.load(_address(builder, array, offset, ir.FloatType())))


@_operation(_lanes, types.float32)
def splat(builder: Any, value: Any) -> Any:
    """One value in every lane."""
    return _fill(builder, value)


@_operation(_lanes, _lanes, _lanes, _lanes)
def multiply_add(builder: Any, a: Any, b: Any, total: Any) -> Any:
    """a · b + total."""
    return builder.fadd(builder.fmul(a, b, flags=_FAST), total, flags=_FAST)


@_operation(_lanes, _lanes)
def magnitude(builder: Any, a: Any) -> Any:
    return _call(builder, "llvm.fabs.v8f32", _VECTOR, a)


@_operation(_lanes, _lanes)
def floor(builder: Any, a: Any) -> Any:
    return _call(builder, "llvm.floor.v8f32", _VECTOR, a)


@_operation(_lanes, _lanes, _lanes, _lanes)
def if_negative(builder: Any, test: Any, a: Any, b: Any) -> Any:
    """a in the lanes where `test` is below 0, and b in the others."""
    return builder.select(builder.fcmp_ordered("<", test, _VECTOR(None)), a, b)


@_operation(_lanes, types.UniTuple(types.float32, LANES))
def gather(builder: Any, values: Any) -> Any:
    """The lanes from a tuple of eight float32 values."""
    vector = _VECTOR(None)
    for index in range(LANES):
        vector = builder.insert_element(vector, builder.extract_value(values, index), _WHOLE(index))
    return vector


@_operation(types.float32, _lanes)
def total(builder: Any, a: Any) -> Any:
    return _reduce(builder, a, ir.IRBuilder.fadd)


@_operation(types.float32, _lanes)
def highest(builder: Any, a: Any) -> Any:
    return _reduce(builder, a, _larger)


@_operation(_lanes, _lanes, types.int32, types.int32, types.int32)
def tagged(builder: Any, a: Any, mask: Any, first: Any, step: Any) -> Any:
    """With the low bits in `mask` set to first, first + step, and so on. A maximum then tells its place."""
    mask, first, step = (_fill(builder, each, _WHOLES) for each in (mask, first, step))
    tags = builder.add(first, builder.mul(step, _WHOLES(list(range(LANES)))))
    cleared = builder.and_(builder.bitcast(a, _WHOLES), builder.not_(mask))
    return builder.bitcast(builder.or_(cleared, tags), _VECTOR)


@_operation(_lanes, _lanes)
def exp2(builder: Any, a: Any) -> Any:
    """2 to the power of values from −126 to 0, within 0.02%."""
    whole = _call(builder, "llvm.floor.v8f32", _VECTOR, a)
    rest = builder.fsub(a, whole)
    series = _VECTOR([0.078125] * LANES)
    for term in (0.226318359375, 0.695556640625, 1.0):
        series = builder.fadd(builder.fmul(series, rest, flags=_FAST), _VECTOR([term] * LANES), flags=_FAST)
    exponent = builder.shl(builder.fptosi(whole, _WHOLES), _WHOLES([23] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(series, _WHOLES), exponent), _VECTOR)


@_operation(types.UniTuple(_lanes, LANES), types.Array, types.intp)
def columns(builder: Any, array: Any, offset: Any) -> Any:
    """The columns of the 8 × 8 values from a flat offset, as a tuple."""
    first = _address(builder, array, offset)
    rows = [builder.load(builder.gep(first, [_WHOLE(n)]), align=4) for n in range(LANES)]
    # Each step swaps one bit of the row's number with that bit of the column's.
    for bit in (4, 2, 1):
        masks = [
            _WHOLES([(n & ~bit) + own + LANES * bool(n & bit) for n in range(LANES)]) for own in (0, bit)
        ]
        rows = [
            builder.shuffle_vector(rows[n & ~bit], rows[n | bit], masks[bool(n & bit)]) for n in range(LANES)
        ]
    return cgutils.pack_array(builder, rows)


@_operation(types.none, types.Array, types.intp)
def prefetch(builder: Any, array: Any, offset: Any) -> None:
    """Start fetching the value at a flat offset into the cache."""
    address = _address(builder, array, offset, ir.IntType(8))
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _WHOLE(0), _WHOLE(3), _WHOLE(1))
