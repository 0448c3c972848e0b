"""A vector of 32 signed bytes for Numba, in generic LLVM operations that any CPU can run."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from ..runtime.simd import intrinsic, shuffle, spread

WIDTH = 32
_BYTES = ir.VectorType(ir.IntType(8), WIDTH)
_ZERO = ir.Constant(_BYTES, None)


class _BytesType(types.Type):
    pass


_bytes = _BytesType(f"int8x{WIDTH}")


@register_model(_BytesType)
class _BytesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _BYTES)


def _operation(result: Any, arguments: tuple, emit: Callable[..., Any]) -> Any:
    typed = result(*arguments), lambda context, builder, signature, values: emit(builder, *values)
    typers = {1: lambda _, a: typed, 2: lambda _, a, b: typed, 4: lambda _, a, b, c, d: typed}
    return intrinsic(typers[len(arguments)])


def _llvm(name: str) -> Any:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        kind = ir.FunctionType(_BYTES, [_BYTES, _BYTES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}i8")
        return builder.call(function, [x, y])

    return _operation(_bytes, (_bytes, _bytes), emit)


def _negative(builder: Any, x: Any) -> Any:
    return builder.icmp_signed("<", x, _ZERO)


def _negate(builder: Any, x: Any, where: Any) -> Any:
    ones = builder.sext(where, _BYTES)
    return builder.sub(builder.xor(x, ones), ones)


def _mask(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))


def _flags(builder: Any, mask: Any) -> Any:
    return builder.bitcast(builder.trunc(mask, ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH))


_ONE, _TWO = (_bytes,), (_bytes, _bytes)
add = _llvm("sadd.sat")
subtract = _llvm("ssub.sat")
# These three take their arguments as unsigned, so the magnitude of -128 is 128.
smaller, larger, reduce_by = _llvm("umin"), _llvm("umax"), _llvm("usub.sat")
magnitude = _operation(_bytes, _ONE, lambda b, x: b.select(_negative(b, x), b.neg(x), x))
xor = _operation(_bytes, _TWO, lambda b, x, y: b.xor(x, y))
times_sign = _operation(_bytes, _TWO, lambda b, x, y: _negate(b, x, _negative(b, y)))  # zero is positive
if_equal = _operation(
    _bytes, _TWO * 2, lambda b, x, y, same, other: b.select(b.icmp_signed("==", x, y), same, other)
)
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
        return builder.load(builder.bitcast(place, _BYTES.as_pointer()), align=1)

    return _bytes(pointer, types.intp), generate


@intrinsic
def store(typing: Any, pointer: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.gep(values[0], [values[1]])
        builder.store(values[2], builder.bitcast(place, _BYTES.as_pointer()), align=1)

    return types.void(pointer, types.intp, _bytes), generate


@intrinsic
def copy_eight(typing: Any, source: Any, target: Any) -> Any:
    """Copy eight bytes, at any alignment."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given, out = (builder.bitcast(value, ir.IntType(64).as_pointer()) for value in values)
        builder.store(builder.load(given, align=1), out, align=1)

    return types.void(source, target), generate
