"""A vector of 32 signed bytes for Numba, in generic LLVM operations that any CPU can run."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from ..runtime.simd import intrinsic, shuffle, spread

WIDTH = 32
BYTES = ir.VectorType(ir.IntType(8), WIDTH)
_ZERO = ir.Constant(BYTES, None)


class _BytesType(types.Type):
    pass


_bytes = _BytesType(f"int8x{WIDTH}")


@register_model(_BytesType)
class _BytesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, BYTES)


def _operation(result: Any, arguments: tuple, emit: Callable[..., Any]) -> Any:
    typed = result(*arguments), lambda context, builder, signature, values: emit(builder, *values)
    typers = {1: lambda _, a: typed, 2: lambda _, a, b: typed}
    return intrinsic(typers[len(arguments)])


def emit_call(builder: Any, name: str, x: Any, y: Any) -> Any:
    kind = ir.FunctionType(BYTES, [BYTES, BYTES])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}i8"), [x, y]
    )


def _llvm(name: str) -> Any:
    return _operation(_bytes, (_bytes, _bytes), lambda builder, x, y: emit_call(builder, name, x, y))


def _negative(builder: Any, x: Any) -> Any:
    return builder.icmp_signed("<", x, _ZERO)


def _negate(builder: Any, x: Any, where: Any) -> Any:
    ones = builder.sext(where, BYTES)
    return builder.sub(builder.xor(x, ones), ones)


def emit_magnitude(builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(BYTES, [BYTES, ir.IntType(1)])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.abs.v{WIDTH}i8")
    return builder.call(function, [x, ir.IntType(1)(0)])


def emit_times_sign(builder: Any, x: Any, y: Any) -> Any:
    """Zero is positive."""
    return _negate(builder, x, _negative(builder, y))


def _mask(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))


def _flags(builder: Any, mask: Any) -> Any:
    return builder.bitcast(builder.trunc(mask, ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH))


_ONE, _TWO = (_bytes,), (_bytes, _bytes)
add = _llvm("sadd.sat")
smaller = _llvm("umin")  # unsigned, so the magnitude of -128 is 128
magnitude = _operation(_bytes, _ONE, emit_magnitude)
xor = _operation(_bytes, _TWO, lambda b, x, y: b.xor(x, y))
times_sign = _operation(_bytes, _TWO, emit_times_sign)
filled = _operation(_bytes, (types.int8,), lambda b, value: spread(b, value, WIDTH))
# In a mask, bit n stands for lane n.
negate_lanes = _operation(_bytes, (_bytes, types.uint64), lambda b, x, mask: _negate(b, x, _flags(b, mask)))
negative_lanes = _operation(types.int64, _ONE, lambda b, x: _mask(b, _negative(b, x)))
zero_lanes = _operation(types.int64, _ONE, lambda b, x: _mask(b, b.icmp_signed("==", x, _ZERO)))
reverse_eights = _operation(_bytes, _ONE, lambda b, x: shuffle(b, x, x, [n ^ 7 for n in range(WIDTH)]))


@intrinsic
def load(typing: Any, pointer: Any, index: Any) -> Any:
    """The vector that begins at pointer[index], at any alignment."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.gep(values[0], [values[1]])
        return builder.load(builder.bitcast(place, BYTES.as_pointer()), align=1)

    return _bytes(pointer, types.intp), generate


@intrinsic
def store(typing: Any, pointer: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.gep(values[0], [values[1]])
        builder.store(values[2], builder.bitcast(place, BYTES.as_pointer()), align=1)

    return types.void(pointer, types.intp, _bytes), generate


@intrinsic
def rounded(typing: Any, floats: Any, scale: Any, limit: Any) -> Any:
    """WIDTH float32 values times `scale`, clipped at `limit` either way and rounded. NaN gives zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        reals, words = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
        x = builder.load(builder.bitcast(values[0], reals.as_pointer()), align=4)
        x, most = builder.fmul(x, spread(builder, values[1], WIDTH)), spread(builder, values[2], WIDTH)
        x = builder.select(builder.fcmp_ordered("ord", x, x), x, ir.Constant(reals, None))
        for order, bound in (("<", most), (">", builder.fneg(most))):
            x = builder.select(builder.fcmp_ordered(order, x, bound), x, bound)
        # A float32 near 1.5 x 2^23 has steps of one, so the sum is rounded and its low byte is the result.
        whole = builder.bitcast(builder.fadd(x, ir.Constant(reals, [1.5 * 2**23] * WIDTH)), words)
        return builder.trunc(whole, BYTES)

    return _bytes(floats, types.float32, types.float32), generate


def _copy(size: int) -> Any:
    """An operation that copies `size` bytes, at any alignment."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given, out = (builder.bitcast(value, ir.IntType(8 * size).as_pointer()) for value in values)
        builder.store(builder.load(given, align=1), out, align=1)

    return intrinsic(lambda typing, source, target: (types.void(source, target), generate))


copy_two, copy_eight = _copy(2), _copy(8)
