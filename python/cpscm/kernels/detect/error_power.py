"""Measuring the error in symbol estimates without knowing the symbols.

The distance to the nearest point flatters a failing link, so two other measures are used. The part of
the samples that no symbols could explain shows noise and channel error whatever the modulation. What
that misses, such as a UE's phase noise, shows in the distances once their bias is undone.
"""

import math

import numpy as np

from ..runtime.jit import inline, routine, stage
from .bundles import Channel, Solver


@stage
def measured_noise(
    solver: Solver, channel: Channel, aliases: int, misfit: float, frames: int, bins: int
) -> float:
    """The power of noise and channel error over what the detector assumed. 1 unless it clearly differs.

    `misfit` is the sum over bins of y^H (B B^H + I)^-1 y, per frame. Its mean is M L if the assumption holds.
    """
    dimensions = taken = energy = 0.0
    for gain in channel.gains:
        dimensions += aliases * (gain > 0)
    for j in range(len(solver.sinr)):
        if solver.loading[j] > 1:
            return 1.0  # float32 cannot resolve the noise under so strong a signal
        taken, energy = taken + solver.sinr[j] / (1 + solver.sinr[j]), energy + channel.energy[j]
    free, surplus = dimensions - taken, misfit - dimensions
    chance = np.sqrt((max(free, 0.0) + 0.5 * taken) / max(frames * bins, 1)) + 1e-7 * energy
    return max(1 + surplus / free, 0.25) if free > 0 and abs(surplus) > 3 * chance else 1.0


@stage
def sinr_in_noise(solver: Solver, channel: Channel, aliases: int, noise: float, out: np.ndarray) -> None:
    """Each stream's SINR if the noise is `noise` times what the detector assumed."""
    dimensions, taken, squares = 1e-9, 0.0, 0.0
    for gain in channel.gains:
        dimensions += aliases * (gain > 0)
    for sinr in solver.sinr:
        taken, squares = taken + sinr / (1 + sinr), squares + (sinr / (1 + sinr)) ** 2
    # The rest of the error is interference between streams. This is the large-system value of Tse and Hanly.
    noise_share = min(max((dimensions - taken) / max(dimensions - squares, 1e-9), 0.0), 1.0)
    for j in range(len(out)):
        out[j] = solver.sinr[j] / (1 + (noise - 1) * noise_share)


@inline
def _tail_moment(edge: float, level: float, sigma: float) -> float:
    """The integral of (x - level)^2 over a zero-mean Gaussian, from `edge` up."""
    z = edge / sigma
    density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return (sigma**2 + level**2) * math.erfc(z / math.sqrt(2)) / 2 + sigma * (edge - 2 * level) * density


@routine
def mean_distance(variance: float, bits: int) -> float:
    """The mean squared distance to the nearest point, for Gaussian error of this variance."""
    levels = 2 ** max(bits // 2, 1)
    spacing_squared = 4.0 if bits == 1 else 6 / (levels**2 - 1)
    sigma = math.sqrt(variance / 2 / spacing_squared)
    on_axis = sigma**2
    # Beyond each boundary that the error crosses, the nearest level is the next one.
    for crossed in range(1, min(levels, int(6 * sigma + 1.5))):
        change = _tail_moment(crossed - 0.5, crossed, sigma) - _tail_moment(crossed - 0.5, crossed - 1, sigma)
        on_axis += 2 * (levels - crossed) / levels * change
    return spacing_squared * (on_axis + (sigma**2 if bits == 1 else on_axis))


@routine
def variance_from_distance(distance: float, count: int, bits: int, least: float) -> float:
    """The variance that gives this mean squared distance over `count` symbols, and `least` at least."""
    expected = mean_distance(least, bits)
    # Where wrong decisions hide most of the error, a chance excess would be blown up.
    distance *= 1 - 2 * (1 - expected / least) / math.sqrt(count)
    if not distance > expected:
        return least
    low = high = max(least, distance)
    if mean_distance(low, bits) > 0.995 * distance:
        return low
    high = 8 * distance + 1
    for _ in range(12):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if mean_distance(middle, bits) < distance else (low, middle)
    return math.sqrt(low * high)
