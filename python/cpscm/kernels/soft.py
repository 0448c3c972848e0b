"""Exact soft decisions on square QAM. I and Q are independent, so each plane is one PAM."""

import numpy as np

from .jit import inline, kernel
from .products import load_some
from .simd import (
    LANES,
    Pointer,
    Vector,
    at,
    exp2,
    floor,
    log2,
    maximum,
    minimum,
    over,
    scalars,
    splat,
    stack_row,
    store_complex,
    times,
    zero,
)


@inline
def _both(value: float) -> Vector:
    return splat(complex(value, value))


@inline
def _excess(x: Vector, levels: int) -> Vector:
    """The squared distance to the nearest level, in units of the spacing."""
    top = _both((levels - 1) / 2)
    miss = x - maximum(minimum(floor(x) + _both(0.5), top), zero() - top)
    return times(miss, miss)


@inline
def _likelihood(x: Vector, level: float, nearest: Vector, sharpness: Vector) -> Vector:
    """Relative to the nearest level's, so that their sum can neither vanish nor overflow."""
    miss = x - _both(level)
    return exp2(minimum(maximum(times(nearest - times(miss, miss), sharpness), _both(-100)), zero()))


@inline
def _pam_llrs(x: Pointer, count: int, levels: int, depth: int, variance: float, out: Pointer) -> None:
    spacing = np.sqrt(6 / (levels**2 - 1))
    inverse, sharpness = _both(1 / spacing), _both(spacing**2 / variance / np.log(2))
    row = stack_row()
    for t in range(0, count, LANES):
        value = times(load_some(at(x, t), count - t), inverse)
        nearest = _excess(value, levels)
        zero0 = one0 = zero1 = one1 = zero2 = one2 = zero3 = one3 = zero()
        # Mirrored levels differ in the sign bit alone; the other bits are a Gray code of the size.
        for size in range(levels // 2):
            above = _likelihood(value, size + 0.5, nearest, sharpness)
            below = _likelihood(value, -size - 0.5, nearest, sharpness)
            zero0, one0, pair = zero0 + above, one0 + below, above + below
            gray = (size ^ size >> 1) << (4 - depth)
            zero1, one1 = (zero1, one1 + pair) if gray & 4 else (zero1 + pair, one1)
            if depth > 2:
                zero2, one2 = (zero2 + pair, one2) if gray & 2 else (zero2, one2 + pair)
            if depth > 3:
                zero3, one3 = (zero3 + pair, one3) if gray & 1 else (zero3, one3 + pair)
        for bit in range(depth):
            if bit < 2:
                ratio = over(zero1, one1) if bit else over(zero0, one0)
            else:
                ratio = over(zero2, one2) if bit == 2 else over(zero3, one3)
            store_complex(row, times(log2(ratio), _both(np.log(2))))
            for lane in range(min(LANES, count - t)):
                place = 2 * ((t + lane) * depth + bit)
                out[place], out[place + 1] = row[lane].real, row[lane].imag


@kernel
def llrs(
    symbols: np.ndarray, first: np.ndarray, bits: np.ndarray, variance: np.ndarray, out: np.ndarray
) -> None:
    """log P(0)/P(1) for symbols [F, Kv, P], UE after UE, each in [frame, stream, symbol, bit] order."""
    frames, _, period = symbols.shape
    target = scalars(out)
    for user in range(len(bits)):
        for frame in range(frames):
            for stream in range(first[user], first[user + 1]):
                x, noise = scalars(symbols[frame, stream]), max(variance[stream], 1e-12)
                slope = np.float32(8**0.5 / noise)
                if slope == 0:
                    for t in range(period * bits[user]):
                        target[t] = 0
                elif bits[user] == 1:
                    for t in range(period):
                        target[t] = slope * (x[t].real + x[t].imag)
                elif bits[user] == 2:
                    for t in range(period):
                        target[2 * t], target[2 * t + 1] = slope * x[t].real, slope * x[t].imag
                elif bits[user] == 4:
                    _pam_llrs(x, period, 4, 2, noise, target)
                else:
                    _pam_llrs(x, period, 1 << bits[user] // 2, bits[user] // 2, noise, target)
                target = at(target, period * bits[user])
