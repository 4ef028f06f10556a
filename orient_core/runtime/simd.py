"""Eight float32 lanes as a numba value.

Numba vectorises only long inner loops. The searches and the splines have short ones, and are several times
faster when their sums stay in registers. LLVM lowers these generic vectors to whatever the processor has.
Two such values can be joined by +, − and *.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_WHOLES = ir.VectorType(ir.IntType(32), LANES)
_FAST = ("fast",)
# An intrinsic is called without its first argument, which type checkers cannot follow.
_intrinsic: Any = intrinsic


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("orientlab.float32x8")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _Lanes()


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


@_intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The eight values from a flat offset into a contiguous array. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return _lanes(array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), emit


def _fill(builder: Any, value: Any, kind: Any = _VECTOR) -> Any:
    first = builder.insert_element(kind(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _WHOLES(None))


@_intrinsic
def spread(_: Any, array: Any, offset: Any) -> Any:
    """The value at a flat offset, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args), ir.FloatType().as_pointer())
        return _fill(builder, builder.load(address))

    return _lanes(array, types.intp), emit


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    """One value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fill(builder, args[0])

    return _lanes(types.float32), emit


@_intrinsic
def multiply_add(_: Any, a: Any, b: Any, total: Any) -> Any:
    """a · b + total."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(builder.fmul(args[0], args[1], flags=_FAST), args[2], flags=_FAST)

    return _lanes(_lanes, _lanes, _lanes), emit


def _elementwise(name: str) -> Any:
    def operation(_: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(_VECTOR, [_VECTOR])
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f32"), args
            )

        return _lanes(_lanes), emit

    operation.__name__ = name
    return _intrinsic(operation)


magnitude, floor = map(_elementwise, ("fabs", "floor"))


@_intrinsic
def if_negative(_: Any, test: Any, a: Any, b: Any) -> Any:
    """a in the lanes where `test` is below 0, and b in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], _VECTOR(None)), *args[1:])

    return _lanes(_lanes, _lanes, _lanes), emit


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _larger(builder, *args)

    return _lanes(_lanes, _lanes), emit


def _define(symbol: Any, instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=_FAST)

    lower_builtin(symbol, _Lanes, _Lanes)(emit)
    type_callable(symbol)(lambda _: lambda a, b: _lanes if a == b == _lanes else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@_intrinsic
def lane(_: Any, a: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float32(_lanes, types.intp), emit


@_intrinsic
def gather(_: Any, values: Any) -> Any:
    """The lanes from a tuple of eight float32 values."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _VECTOR(None)
        for index in range(LANES):
            vector = builder.insert_element(
                vector, builder.extract_value(args[0], index), ir.IntType(32)(index)
            )
        return vector

    return _lanes(types.UniTuple(types.float32, LANES)), emit


@_intrinsic
def store_whole(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """`store` for whole numbers, into an int32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, args), _WHOLES.as_pointer())
        builder.store(builder.fptosi(args[2], _WHOLES), address, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), emit


def _reduction(name: str, join: Any) -> Any:
    def operation(_: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            (value,) = args
            for step in (4, 2, 1):
                value = join(
                    builder,
                    value,
                    builder.shuffle_vector(value, value, _WHOLES([n ^ step for n in range(LANES)])),
                )
            return builder.extract_element(value, ir.IntType(32)(0))

        return types.float32(_lanes), emit

    operation.__name__ = name
    return _intrinsic(operation)


total, highest = _reduction("total", ir.IRBuilder.fadd), _reduction("highest", _larger)


@_intrinsic
def tagged(_: Any, a: Any, mask: Any, first: Any, step: Any) -> Any:
    """With the low bits in `mask` set to first, first + step, and so on. A maximum then tells its place."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask, first, step = (_fill(builder, each, _WHOLES) for each in args[1:])
        tags = builder.add(first, builder.mul(step, _WHOLES(list(range(LANES)))))
        return builder.bitcast(
            builder.or_(builder.and_(builder.bitcast(args[0], _WHOLES), builder.not_(mask)), tags), _VECTOR
        )

    return _lanes(_lanes, types.int32, types.int32, types.int32), emit


@_intrinsic
def exp2(_: Any, a: Any) -> Any:
    """2 to the power of values from −126 to 0, within 0.02%."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        whole = builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.floor.v8f32"), args)
        rest, series = builder.fsub(args[0], whole), _VECTOR([0.078125] * LANES)
        for term in (0.226318359375, 0.695556640625, 1.0):
            series = builder.fadd(
                builder.fmul(series, rest, flags=_FAST), _VECTOR([term] * LANES), flags=_FAST
            )
        exponent = builder.shl(builder.fptosi(whole, _WHOLES), _WHOLES([23] * LANES))
        return builder.bitcast(builder.add(builder.bitcast(series, _WHOLES), exponent), _VECTOR)

    return _lanes(_lanes), emit


@_intrinsic
def columns(_: Any, array: Any, offset: Any) -> Any:
    """The columns of the 8 × 8 values from a flat offset, as a tuple."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _address(context, builder, signature, args)
        rows = [builder.load(builder.gep(first, [ir.IntType(32)(n)]), align=4) for n in range(LANES)]
        # Each step swaps one bit of the row's number with that bit of the column's.
        for bit in (4, 2, 1):
            masks = [
                _WHOLES([(n & ~bit) + own + LANES * bool(n & bit) for n in range(LANES)]) for own in (0, bit)
            ]
            rows = [
                builder.shuffle_vector(rows[n & ~bit], rows[n | bit], masks[bool(n & bit)])
                for n in range(LANES)
            ]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_lanes, LANES)(array, types.intp), emit


@_intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start fetching the value at a flat offset into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, whole = (
            builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t),
            ir.IntType(32),
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, whole, whole, whole])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
            [address, whole(0), whole(3), whole(1)],
        )
        return context.get_dummy_value()

    return types.none(array, types.intp), emit
