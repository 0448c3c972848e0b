"""Following each UE's phase through the data frames of a slot."""

import math

import numpy as np

from ..runtime.jit import inline, kernel
from ..runtime.products import load_some, store_some
from ..runtime.simd import (
    LANES,
    Pointer,
    Vector,
    add_product,
    add_times,
    at,
    floor,
    load_complex,
    maximum,
    minimum,
    scalars,
    splat,
    store_complex,
    swap,
    times,
    total,
    zero,
)
from .bundles import SoftSymbols
from .error_power import variance_from_distance

PILOT_WORTH = 2.0  # the frames of data that measure a phase as well as the pilots do


@inline
def _nearest(x: Vector, bits: int, spacing: Vector, inverse: Vector, top: Vector) -> Vector:
    if bits == 1:
        x = x + swap(x)
    level = floor(times(x, inverse)) + splat(0.5 + 0.5j)
    return times(maximum(minimum(level, top), zero() - top), spacing)


@inline
def _grid(bits: int) -> tuple[float, Vector, Vector, Vector]:
    """The distance between levels, and what `_nearest` needs."""
    levels = 1 << max(bits // 2, 1)
    distance = np.sqrt(6 / (levels * levels - 1))
    return (
        distance,
        splat(distance * (1 + 1j)),
        splat(1 / distance * (1 + 1j)),
        splat((levels - 1) / 2 * (1 + 1j)),
    )


@inline
def _pull(x: Pointer, count: int, bits: int, turn: complex) -> float:
    """For x times `turn`: the imaginary part of the sum of conj(decision) x."""
    (_, spacing, inverse, top), rotation, crossed = _grid(bits), splat(turn), zero()
    whole = count & -LANES
    for t in range(0, whole, LANES):
        value = load_complex(at(x, t)) * rotation
        crossed = add_times(crossed, _nearest(value, bits, spacing, inverse, top), swap(value))
    if whole < count:
        value = load_some(at(x, whole), count - whole) * rotation
        crossed = add_times(crossed, _nearest(value, bits, spacing, inverse, top), swap(value))
    return total(crossed).real - total(crossed).imag


@inline
def _turn_stream(x: Pointer, pitch: int, count: int, bits: int, turns: np.ndarray) -> float:
    """Multiply each frame by its turn, and return the sum of the squared distances to the decisions."""
    (distance, spacing, inverse, top), miss, whole = _grid(bits), zero(), count & -LANES
    for frame in range(len(turns)):
        here, rotation = at(x, frame * pitch), splat(turns[frame])
        for t in range(0, whole, LANES):
            value = load_complex(at(here, t)) * rotation
            store_complex(at(here, t), value)
            error = value - _nearest(value, bits, spacing, inverse, top)
            miss = add_times(miss, error, error)
        if whole < count:
            value = load_some(at(here, whole), count - whole) * rotation
            store_some(at(here, whole), count - whole, value)
            error = value - _nearest(value, bits, spacing, inverse, top)
            miss = add_times(miss, error, error)
    # Each padded lane is a zero, half a spacing from its decision on both axes.
    return total(miss).real + total(miss).imag - len(turns) * (-count % LANES) * distance**2 / 2


@inline
def _blind_step(x: Pointer, pitch: int, count: int, times_from_pilots: np.ndarray, centre: float) -> float:
    """The phase step within 0.4 rad of `centre` that best squares up the symbols' fourth power."""
    fourth = np.empty(len(times_from_pilots), np.complex128)
    for frame in range(len(fourth)):
        summed = zero()
        for t in range(0, count, LANES):
            value = load_some(at(x, frame * pitch + t), count - t)
            summed = add_product(summed, value * value, value * value)
        fourth[frame] = total(summed)
    grid = 0.02 / np.abs(times_from_pilots).max()
    best, lowest = centre, np.inf
    step = centre - 0.4
    phasors, advance = fourth * np.exp(-4j * step * times_from_pilots), np.exp(-4j * grid * times_from_pilots)
    while step <= centre + 0.4:
        score = 0.0
        for frame in range(len(fourth)):
            score += phasors[frame].real
            phasors[frame] *= advance[frame]
        if score < lowest:
            best, lowest = step, score
        step += grid
    return best


@kernel
def track(
    soft: SoftSymbols,
    first: np.ndarray,
    bits: np.ndarray,
    times_from_pilots: np.ndarray,
    precision: np.ndarray,
    sinr: np.ndarray,
    anchor_frames: float,
) -> None:
    """Fit and remove a phase of phase_rad[k] + phase_step_rad[k] * time for each UE.

    The phase step comes in as the pilots' estimate and `precision` is its inverse variance: 0 for none,
    infinite for exact. Each stream's variance is 1/sinr, infinite for a silent one,
    or more where the decisions show more. A phase of zero is as sure as `anchor_frames` of data make it.
    """
    symbols, variance, steps, offsets = soft
    frames, streams, period = symbols.shape
    pitch, turns = streams * period, np.empty(len(times_from_pilots), np.complex128)
    for stream in range(streams):
        variance[stream] = 1 / sinr[stream]
    for user in range(len(bits)):
        x, count = at(scalars(symbols), first[user] * period), (first[user + 1] - first[user]) * period
        noise = variance[first[user] : first[user + 1]].mean()
        offsets[user] = 0
        if not noise < np.inf:
            continue
        prior = step = steps[user]
        offset = 0.0
        if precision[user] == 0:
            step = _blind_step(x, pitch, count, times_from_pilots, prior)
        # Wrong decisions hide part of a phase error: only this share of it shows.
        margin = np.sqrt((1.0 if bits[user] == 1 else 1.5 / (2 ** bits[user] - 1)) / noise)
        shown = max(0.1, math.erf(margin) - 2 * margin * np.exp(-(margin**2)) / np.sqrt(np.pi))
        weight = 2 * count * shown**2 / noise
        anchor = 2 * anchor_frames * count / noise
        a = weight * frames + anchor
        b, c = weight * times_from_pilots.sum(), weight * (times_from_pilots**2).sum() + precision[user]
        for _ in range(8 if precision[user] < np.inf else 0):
            pull_offset, pull_step = -anchor * offset, precision[user] * (prior - step)
            for frame, time in enumerate(times_from_pilots):
                turn = np.exp(-1j * (offset + step * time))
                pull = _pull(at(x, frame * pitch), count, bits[user], turn) * 2 * shown / noise
                pull_offset, pull_step = pull_offset + pull, pull_step + pull * time
            change = (a * pull_step - b * pull_offset) / (a * c - b * b)
            offset += (c * pull_offset - b * pull_step) / (a * c - b * b)
            step += change
            if change**2 * c < max(1, 1e-3 * weight * frames * noise):
                break
        steps[user], offsets[user] = step, offset
        for frame, time in enumerate(times_from_pilots):
            turns[frame] = np.exp(-1j * (offset + step * time))
        for stream in range(first[user], first[user + 1]):
            seen = _turn_stream(at(scalars(symbols), stream * period), pitch, period, bits[user], turns)
            variance[stream] = variance_from_distance(
                seen / (frames * period), frames * period, bits[user], variance[stream]
            )
