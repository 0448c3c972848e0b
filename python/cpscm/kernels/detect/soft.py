"""Exact soft decisions on square QAM. I and Q are independent, so each plane is one PAM."""

import numpy as np

from ..runtime.jit import inline, kernel
from ..runtime.products import load_some, store_some
from ..runtime.simd import (
    LANES,
    Pointer,
    Vector,
    add_times,
    at,
    exp2,
    floor,
    log2,
    maximum,
    minimum,
    over,
    scalars,
    scale,
    splat,
    stack_row,
    store_complex,
    swap,
    times,
    total,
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
    row = stack_row(x)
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


@inline
def _posterior(x: Vector, levels: int, reach: int, sharpness: Vector) -> tuple[Vector, Vector]:
    """A PAM symbol's mean and variance, in units of the spacing, from the `reach` levels nearest to x."""
    top = _both((levels - 1) / 2)
    lowest = maximum(
        minimum(floor(x + _both(0.5)) - _both((reach - 1) / 2), top - _both(reach - 1)), zero() - top
    )
    if reach == 2:
        upper = over(
            _both(1),
            _both(1)
            + exp2(
                minimum(
                    maximum(times(_both(1) - times(x - lowest, _both(2)), sharpness), _both(-60)), _both(60)
                )
            ),
        )
        return lowest + upper, times(upper, _both(1) - upper)
    nearest, relative = _excess(x, levels), x - lowest
    weight = first = second = zero()
    for level in range(reach):
        likelihood = _likelihood(relative, level, nearest, sharpness)
        weight = weight + likelihood
        first, second = (
            add_times(first, likelihood, _both(level)),
            add_times(second, likelihood, _both(level * level)),
        )
    mean = over(first, weight)
    return lowest + mean, maximum(over(second, weight) - times(mean, mean), zero())


@kernel
def feed_back(
    symbols: np.ndarray,
    bits: np.ndarray,
    variance: np.ndarray,
    turns: np.ndarray,
    means: np.ndarray,
    prior: np.ndarray,
) -> None:
    """Expectation propagation's step in time: what the constellation adds to symbols [F, Kv, P].

    Gives each stream's next prior, with the part that merely repeats the input taken out: `means`,
    turned by turns[frame, stream], and one variance `prior`. A stream with 0 `bits` is left alone.
    """
    frames, streams, period = symbols.shape
    for stream in range(streams):
        if bits[stream] == 0:
            continue
        levels, noise = 1 << max(bits[stream] // 2, 1), max(variance[stream], 1e-12)
        spacing = np.sqrt(6 / (levels**2 - 1))
        # BPSK's two axes are one symbol seen twice.
        copies = 2 if bits[stream] == 1 else 1
        inverse, sharpness = _both(1 / spacing / copies), _both(copies * spacing**2 / noise / np.log(2))
        reach = 2 * int(min(levels // 2, 1 + 2.5 * np.sqrt(noise) / spacing))
        spread = zero()
        for frame in range(frames):
            x, target = scalars(symbols[frame, stream]), scalars(means[frame, stream])
            for t in range(0, period, LANES):
                value = load_some(at(x, t), period - t)
                mean, doubt = _posterior(
                    times(value + swap(value) if copies == 2 else value, inverse), levels, reach, sharpness
                )
                spread = spread + doubt
                store_some(at(target, t), period - t, times(mean, _both(spacing)))
        padding = (
            total(_posterior(zero(), levels, reach, sharpness)[1]).real
            * 2
            / LANES
            * (-period % LANES)
            * frames
        )
        left = max(total(spread).real + total(spread).imag - padding, 0) * spacing**2 / (frames * period)
        share = left / noise
        # A prior that is no better than knowing nothing is replaced by just that.
        useful = noise < np.inf and share < 1 and left < 1 - share
        prior[stream] = left / (1 - share) if useful else 1
        for frame in range(frames):
            x, target = scalars(symbols[frame, stream]), scalars(means[frame, stream])
            turn = splat(turns[frame, stream] / (1 - share) if useful else 0)
            for t in range(0, period, LANES):
                mean = load_some(at(target, t), period - t) - scale(
                    load_some(at(x, t), period - t), splat(share)
                )
                store_some(at(target, t), period - t, mean * turn)
