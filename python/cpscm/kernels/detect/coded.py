"""Soft decisions on square QAM whose bits have priors from the channel decoder."""

import numpy as np

from ..runtime.jit import inline, kernel
from ..runtime.products import load_some, store_some
from ..runtime.simd import (
    LANES,
    Vector,
    add_times,
    at,
    exp2,
    maximum,
    minimum,
    over,
    scalars,
    splat,
    swap,
    times,
    zero,
)


@inline
def _both(value: float) -> Vector:
    return splat(complex(value, value))


@inline
def _log_weight(
    x: Vector,
    index: int,
    levels: int,
    sharpness: Vector,
    sign: Vector,
    gray2: Vector,
    gray1: Vector,
    gray0: Vector,
) -> Vector:
    """log2 of a level's likelihood times its prior, from the log2 ratios of its sign and Gray-coded size."""
    level = index - (levels - 1) / 2
    size = int(abs(level))
    # TS 38.211 inverts every bit of the Gray code but its first.
    gray, miss = size ^ size >> 1 ^ max(levels // 4 - 1, 0), x - _both(level)
    cost = add_times(times(times(miss, miss), sharpness), sign, _both(1.0 if level < 0 else 0.0))
    cost = add_times(cost, gray2, _both(float(gray >> 2 & 1)))
    cost = add_times(cost, gray1, _both(float(gray >> 1 & 1)))
    return zero() - add_times(cost, gray0, _both(float(gray & 1)))


@kernel
def posteriors(
    symbols: np.ndarray,
    bits: int,
    noise_var: float,
    priors: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Each axis's mean and variance under P(a) ~ exp(-|x - a|^2 / noise_var - sum of L over a's 1 bits).

    `symbols`, `means` and `variances` are [n]. `priors` is [bits of an axis, n], with I's LLR in the
    real part and Q's in the imaginary; for BPSK both hold the one LLR.
    """
    count, depth = len(symbols), len(priors)
    levels, copies = 1 << depth, 2 if bits == 1 else 1
    spacing = np.sqrt(6 / (levels**2 - 1))
    inverse, to_log2 = _both(1 / spacing / copies), _both(1 / np.log(2))
    sharpness = _both(copies * spacing**2 / max(noise_var, 1e-12) / np.log(2))
    for t in range(0, count, LANES):
        left = count - t
        x = load_some(at(scalars(symbols), t), left)
        x = times(x + swap(x) if copies == 2 else x, inverse)
        sign = times(load_some(at(scalars(priors[0]), t), left), to_log2)
        gray2 = gray1 = gray0 = zero()
        if depth > 1:
            gray0 = times(load_some(at(scalars(priors[depth - 1]), t), left), to_log2)
        if depth > 2:
            gray1 = times(load_some(at(scalars(priors[depth - 2]), t), left), to_log2)
        if depth > 3:
            gray2 = times(load_some(at(scalars(priors[depth - 3]), t), left), to_log2)
        # Weights are relative to the largest, so that their sum can neither vanish nor overflow.
        best = _log_weight(x, 0, levels, sharpness, sign, gray2, gray1, gray0)
        for index in range(1, levels):
            best = maximum(best, _log_weight(x, index, levels, sharpness, sign, gray2, gray1, gray0))
        total = first = second = zero()
        for index in range(levels):
            relative = _log_weight(x, index, levels, sharpness, sign, gray2, gray1, gray0) - best
            weight = exp2(minimum(maximum(relative, _both(-60)), zero()))
            level = (index - (levels - 1) / 2) * spacing
            total = total + weight
            first, second = (
                add_times(first, weight, _both(level)),
                add_times(second, weight, _both(level * level)),
            )
        mean = over(first, total)
        store_some(at(scalars(means), t), left, mean)
        store_some(at(scalars(variances), t), left, maximum(over(second, total) - times(mean, mean), zero()))
