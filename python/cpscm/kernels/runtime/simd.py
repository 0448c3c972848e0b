"""An explicit vector type for Numba: LANES complex values as a real and an imaginary plane.

Numba's auto-vectoriser reaches a fraction of the machine's peak on per-bin matrix work. Here
each lane is one bin, so scalar matrix code runs on LANES bins at once with no shuffles. Only
generic LLVM operations appear, which LLVM lowers to whatever the CPU has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model


def _lanes() -> int:
    features = getattr(numba.config, "CPU_FEATURES", None)
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    # A 2x2 complex block needs 16 vectors; wider than the registers, it would spill.
    return 16 if "+avx512f" in features.split(",") else 8


LANES = _lanes()
SC16_STEP = 1 / 32768

Pointer = Any  # to vectors, or to scalars; `p[i]` loads and stores
Vector = Any
intrinsic: Any = numba.extending.intrinsic  # callers omit its first parameter, which mypy cannot know

_INDEX = ir.IntType(32)
_PLANE = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(_INDEX, LANES)
_PAIR = ir.LiteralStructType([_PLANE, _PLANE])
_INTERLEAVED = ir.VectorType(ir.FloatType(), 2 * LANES)


class _VectorType(types.Type):
    pass


_vector = _VectorType(f"complex64x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIR)


def shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), list(order)))


def spread(builder: Any, scalar: Any, count: int = LANES) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, scalar, _INDEX(0)), empty, [0] * count)


def _call(builder: Any, name: str, *planes: Any) -> Any:
    kind = ir.FunctionType(_PLANE, [_PLANE] * len(planes))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32"), planes
    )


def _fma(builder: Any, x: Any, y: Any, z: Any, sign: int = 1) -> Any:
    return _call(builder, "fmuladd", x if sign > 0 else builder.fneg(x), y, z)


def _join(builder: Any, planes: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, planes, _PAIR)


def _split(builder: Any, value: Any) -> Any:
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def _operation(count: int, emit: Callable[..., Any]) -> Any:
    """An intrinsic on `count` vectors. `emit` takes and returns (real, imaginary) planes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _join(builder, emit(builder, *(_split(builder, value) for value in values)))

    typed = _vector(*[_vector] * count), generate
    typers = (lambda _: typed, lambda _, x: typed, lambda _, x, y: typed, lambda _, x, y, z: typed)
    return intrinsic(typers[count])


def _multiply_add(conjugate: int, sign: int) -> Any:
    def emit(builder: Any, total: Any, x: Any, y: Any) -> Any:
        real = _fma(builder, x[1], y[1], _fma(builder, x[0], y[0], total[0], sign), -sign * conjugate)
        imag = _fma(builder, x[1], y[0], _fma(builder, x[0], y[1], total[1], sign), sign * conjugate)
        return real, imag

    return _operation(3, emit)


def _each(emit: Callable[..., Any], count: int = 2) -> Any:
    """The same real operation on both planes."""
    return _operation(
        count, lambda builder, *xs: [emit(builder, *planes) for planes in zip(*xs, strict=True)]
    )


def _constant(value: float) -> Any:
    return ir.Constant(_PLANE, [value] * LANES)


zero = _operation(0, lambda b: (_constant(-0.0), _constant(-0.0)))  # x + -0.0 folds away; x + 0.0 does not
add_product = _multiply_add(1, 1)  # total + x y
sub_product = _multiply_add(1, -1)  # total - x y
add_conj_product = _multiply_add(-1, 1)  # total + conj(x) y
sub_conj_product = _multiply_add(-1, -1)  # total - conj(x) y
conj = _operation(1, lambda b, x: (x[0], b.fneg(x[1])))
swap = _operation(1, lambda b, x: (x[1], x[0]))
times_minus_j = _operation(1, lambda b, x: (x[1], b.fneg(x[0])))
scale = _operation(2, lambda b, x, y: (b.fmul(x[0], y[0]), b.fmul(x[1], y[0])))  # x Re(y)
inverse_sqrt = _operation(1, lambda b, x: (b.fdiv(_constant(1), _call(b, "sqrt", x[0])), _constant(0)))
# These treat the two planes as independent real numbers.
times = _each(lambda b, x, y: b.fmul(x, y))
over = _each(lambda b, x, y: b.fdiv(x, y))
add_times = _each(lambda b, total, x, y: _fma(b, x, y, total), 3)
maximum = _each(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))  # y if x is NaN
minimum = _each(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
floor = _each(lambda b, x: _call(b, "floor", x), 1)
_add = _each(lambda b, x, y: b.fadd(x, y))
_sub = _each(lambda b, x, y: b.fsub(x, y))


def _overload(symbol: Any, implementation: Any) -> None:
    overload(symbol)(lambda x, y: implementation if x == y == _vector else None)


_overload(operator.add, lambda x, y: _add(x, y))
_overload(operator.sub, lambda x, y: _sub(x, y))
_overload(operator.mul, lambda x, y: add_product(zero(), x, y))


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = context.cast(builder, values[0], value, types.complex64)
        return _join(builder, [spread(builder, part) for part in _split(builder, number)])

    return _vector(value), generate


@intrinsic
def total(typing: Any, x: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = []
        for plane in _split(builder, values[0]):
            for step in (2**n for n in range(LANES.bit_length() - 1)):
                plane = builder.fadd(plane, shuffle(builder, plane, plane, [n ^ step for n in range(LANES)]))
            sums.append(builder.extract_element(plane, _INDEX(0)))
        return cgutils.make_anonymous_struct(builder, sums, context.get_value_type(types.complex64))

    return types.complex64(_vector), generate


def _pointer(element: Callable[[Any], Any]) -> Any:
    def typer(typing: Any, array: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = context.make_array(array)(context, builder, values[0]).data
            return builder.bitcast(data, context.get_value_type(signature.return_type))

        return types.CPointer(element(array))(array), generate

    return intrinsic(typer)


vectors = _pointer(lambda array: _vector)  # of a float32 array [..., 2, LANES] from `buffers.aligned`
scalars = _pointer(lambda array: array.dtype)


@intrinsic
def at(typing: Any, pointer: Any, index: Any) -> Any:
    """The pointer `index` elements on."""
    return pointer(pointer, types.intp), lambda context, builder, _, v: builder.gep(
        v[0], [v[1]], inbounds=True
    )


@intrinsic
def load_complex(typing: Any, pointer: Any) -> Any:
    """LANES consecutive samples at any alignment: complex64, or int32 that hold 16-bit I and Q."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if pointer.dtype == types.int32:
            words = builder.load(builder.bitcast(values[0], _WORDS.as_pointer()), align=4)
            half = ir.Constant(_WORDS, [16] * LANES)
            parts = (builder.ashr(part, half) for part in (builder.shl(words, half), words))
            return _join(
                builder, [builder.fmul(builder.sitofp(x, _PLANE), _constant(SC16_STEP)) for x in parts]
            )
        both = builder.load(builder.bitcast(values[0], _INTERLEAVED.as_pointer()), align=4)
        return _join(builder, [shuffle(builder, both, both, range(part, 2 * LANES, 2)) for part in (0, 1)])

    return _vector(pointer), generate


@intrinsic
def store_complex(typing: Any, pointer: Any, x: Any) -> Any:
    """The inverse of `load_complex`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [n // 2 + n % 2 * LANES for n in range(2 * LANES)]
        real, imag = _split(builder, values[1])
        both = shuffle(builder, real, imag, order)
        builder.store(both, builder.bitcast(values[0], _INTERLEAVED.as_pointer()), align=4)

    return types.void(pointer, _vector), generate


@intrinsic
def load_floats(typing: Any, pointer: Any) -> Any:
    """2 LANES consecutive float32 values as the two planes, for work that treats them all alike."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        planes = builder.bitcast(values[0], _PLANE.as_pointer())
        return _join(builder, [builder.load(builder.gep(planes, [_INDEX(n)]), align=4) for n in (0, 1)])

    return _vector(pointer), generate


@intrinsic
def store_floats(typing: Any, pointer: Any, x: Any) -> Any:
    """The inverse of `load_floats`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        planes = builder.bitcast(values[0], _PLANE.as_pointer())
        for n, plane in enumerate(_split(builder, values[1])):
            builder.store(plane, builder.gep(planes, [_INDEX(n)]), align=4)

    return types.void(pointer, _vector), generate


@intrinsic
def stack_row(typing: Any, like: Any) -> Any:
    """Room for LANES samples of the type that `like` points to, until the calling function returns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, _INTERLEAVED)
        return builder.bitcast(room, context.get_value_type(signature.return_type))

    return like(like), generate


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _constant(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = _fma(builder, value, x, _constant(coefficient))
    return value


def _exp2(builder: Any, x: Any) -> Any:
    whole = _call(builder, "floor", builder.fadd(x, _constant(0.5)))
    series = [math.log(2) ** n / math.factorial(n) for n in range(5)]
    fraction = builder.bitcast(_polynomial(builder, builder.fsub(x, whole), series), _WORDS)
    exponent = builder.shl(builder.fptosi(whole, _WORDS), ir.Constant(_WORDS, [23] * LANES))
    return builder.bitcast(builder.add(fraction, exponent), _PLANE)


def _log2(builder: Any, x: Any) -> Any:
    word, shift = builder.bitcast(x, _WORDS), ir.Constant(_WORDS, [23] * LANES)
    root_half = ir.Constant(_WORDS, [0x3F3504F3] * LANES)
    exponent = builder.ashr(builder.sub(word, root_half), shift)
    mantissa = builder.bitcast(builder.sub(word, builder.shl(exponent, shift)), _PLANE)
    ratio = builder.fdiv(builder.fsub(mantissa, _constant(1)), builder.fadd(mantissa, _constant(1)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / n / math.log(2) for n in (1, 3, 5)])
    return _fma(builder, series, ratio, builder.sitofp(exponent, _PLANE))


exp2 = _each(_exp2, 1)  # for -120 <= x <= 120, to 6e-5
log2 = _each(_log2, 1)  # for normal x > 0, to 1e-5


@intrinsic
def transpose(typing: Any, source: Any, source_step: Any, target: Any, target_step: Any) -> Any:
    """Lane w of target[i * target_step] = lane i of source[w * source_step], for LANES vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def plane(pointer: Any, step: Any, row: int, part: int) -> Any:
            return builder.gep(pointer, [builder.mul(step, step.type(row)), _INDEX(part)])

        for part in (0, 1):
            rows = [builder.load(plane(values[0], values[1], row, part)) for row in range(LANES)]
            for bit in (2**n for n in range(LANES.bit_length() - 1)):
                low = [w + (LANES - bit) * bool(w & bit) for w in range(LANES)]
                for row in (row for row in range(LANES) if not row & bit):
                    pair = rows[row], rows[row + bit]
                    rows[row] = shuffle(builder, pair[0], pair[1], low)
                    rows[row + bit] = shuffle(builder, pair[0], pair[1], [w + bit for w in low])
            for row in range(LANES):
                builder.store(rows[row], plane(values[2], values[3], row, part))

    return types.void(source, types.intp, target, types.intp), generate


@intrinsic
def prefetch(typing: Any, pointer: Any) -> Any:
    """Start fetching a vector that the CPU could not guess we want. Any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        byte = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        for line in range(0, 8 * LANES, 64):
            address = builder.gep(builder.bitcast(values[0], byte), [_INDEX(line)])
            builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.void(pointer), generate


@intrinsic
def move(typing: Any, target: Any, source: Any, size: Any) -> Any:
    """C's memmove."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cgutils.raw_memmove(builder, values[0], values[1], values[2], 1)

    return types.void(target, source, types.intp), generate
