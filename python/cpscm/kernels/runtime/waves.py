"""Trigonometric polynomials over a block of bins, with real multiplications only.

Terms equally far from the middle have conjugate phasors, so a cosine and a sine serve the two: half the
work. Sums keep I and Q side by side until the end, so that one broadcast loads a whole coefficient.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from .jit import inline, routine
from .simd import LANES, Pointer, add_times, at, intrinsic, shuffle, spread, zero

ROWS = 6  # polynomials at a time: twelve sums fill the registers

# The bin of each lane of a sum's two planes. It is the order that the cheapest shuffle undoes.
_BINS = np.array([[w // 4 * 4 + 2 * plane + w % 4 // 2 for w in range(LANES)] for plane in (0, 1)])


def side_by_side(waves: np.ndarray) -> None:
    """Rearrange real vectors, in place, as `evaluate` takes them."""
    waves[...] = waves[..., 0, _BINS]


@intrinsic
def _repeated(typing: Any, pointer: Any, like: Any) -> Any:
    """I, Q, I, Q... of one complex64 in both planes of a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = builder.load(builder.bitcast(values[0], ir.DoubleType().as_pointer()), align=4)
        plane = builder.bitcast(spread(builder, both, LANES // 2), values[1].type.elements[0])
        return cgutils.make_anonymous_struct(builder, [plane, plane], values[1].type)

    return like(pointer, like), generate


@intrinsic
def _separated(typing: Any, x: Any) -> Any:
    """An ordinary vector from a sum."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        low, high = (builder.extract_value(values[0], n) for n in (0, 1))
        places = np.argsort(_BINS.ravel(), kind="stable")
        planes = [shuffle(builder, low, high, places[part::2].tolist()) for part in (0, 1)]
        return cgutils.make_anonymous_struct(builder, planes, values[0].type)

    return x(x), generate


@inline
def paired(early: complex, late: complex) -> tuple[complex, complex]:
    """The coefficients of the cosine and of the sine, from those of two conjugate phasors."""
    return early + late, complex(early.imag - late.imag, late.real - early.real)


@routine
def evaluate(terms: Pointer, rows: int, waves: Pointer, count: int, out: Pointer) -> None:
    """out[i] = the sum over t of terms[i, t] waves[t], for real waves that are `side_by_side`."""
    last = rows - 1
    for i in range(0, rows, ROWS):
        i1, i2, i3 = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        i4, i5 = min(i + 4, last), min(i + 5, last)
        c0, c1, c2 = at(terms, i * count), at(terms, i1 * count), at(terms, i2 * count)
        c3, c4, c5 = at(terms, i3 * count), at(terms, i4 * count), at(terms, i5 * count)
        s0 = s1 = s2 = s3 = s4 = s5 = zero()
        for t in range(count):
            v = waves[t]
            s0, s1 = add_times(s0, _repeated(at(c0, t), v), v), add_times(s1, _repeated(at(c1, t), v), v)
            s2, s3 = add_times(s2, _repeated(at(c2, t), v), v), add_times(s3, _repeated(at(c3, t), v), v)
            s4, s5 = add_times(s4, _repeated(at(c4, t), v), v), add_times(s5, _repeated(at(c5, t), v), v)
        out[i], out[i1], out[i2] = _separated(s0), _separated(s1), _separated(s2)
        out[i3], out[i4], out[i5] = _separated(s3), _separated(s4), _separated(s5)
