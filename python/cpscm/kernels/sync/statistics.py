"""The synchroniser's statistics."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import inline, routine, stage
from ..runtime.products import load_some, store_some
from ..runtime.simd import (
    LANES,
    Pointer,
    add_conj_product,
    add_times,
    at,
    load_complex,
    scalars,
    scale,
    splat,
    total,
    zero,
)
from ..waveform.frames import Chips


class Statistics(NamedTuple):
    means: np.ndarray  # [M, frames]
    centres: np.ndarray  # [M], the mean of those
    power: np.ndarray  # [M], about that mean
    products: np.ndarray  # [CP + N]: x[t + N] conj(x[t]) / power, summed over antennas and frames
    correlation: np.ndarray  # [CP + N]: the prefix correlation for a frame starting at each chip


@routine
def _prefix_statistics(found: Statistics, chips: Pointer, pitch: int, size: int, hop: int) -> None:
    means, centres, power, out, _ = found
    antennas, frames = means.shape
    length = len(out)
    out[:] = 0
    for antenna in range(antennas):
        x = at(chips, antenna * pitch)
        pivot, mean, squares = total(load_some(x, 1)), 0j, 0.0
        for frame in range(frames):
            shift, square = _moments(at(x, frame * length), length, pivot)
            means[antenna, frame] = pivot + shift
            mean, squares = mean + shift / frames, squares + square / frames
        centres[antenna] = pivot + mean
        power[antenna] = squares - abs(mean) ** 2
        # What is left of pure DC is rounding error, and holds no timing.
        if power[antenna] <= 1e-9 * abs(pivot) ** 2 + 1e-30:
            power[antenna] = 0
            continue
        centre, weight = splat(pivot + mean), splat(1 / power[antenna])
        for t in range(0, length if hop else 0, LANES):
            summed = zero()
            for frame in range(antenna % hop, frames, hop):
                early = load_some(at(x, frame * length + t), length - t) - centre
                late = load_some(at(x, frame * length + t + size), length - t) - centre
                summed = add_conj_product(summed, early, late)
            here = at(scalars(out), t)
            store_some(here, length - t, load_some(here, length - t) + scale(summed, weight))


@stage
def measure(found: Statistics, chips: Chips, size: int, prefix: int, hop: int) -> float:
    """Fill in the statistics from chip 0 on. Returns the deviation that noise alone gives the correlation.

    The correlation takes every `hop`th frame, or none if that is 0.
    """
    if len(chips.sc16):
        _prefix_statistics(found, at(scalars(chips.sc16), chips.first), chips.sc16.shape[1], size, hop)
    else:
        _prefix_statistics(found, at(scalars(chips.floats), chips.first), chips.floats.shape[1], size, hop)
    return np.sqrt(_window_sums(found.products, prefix, found.correlation))


@inline
def _moments(x: Pointer, count: int, pivot: complex) -> tuple[complex, float]:
    """The mean and mean square of x - pivot. Any sample as the pivot keeps a large DC out of the sums."""
    offset, whole = splat(pivot), count // LANES * LANES
    sums = squares = zero()
    for t in range(0, whole, LANES):
        u = load_complex(at(x, t)) - offset
        sums, squares = sums + u, add_times(squares, u, u)
    summed, energy = total(sums), total(squares).real + total(squares).imag
    for t in range(whole, count):
        rest = total(load_some(at(x, t), 1)) - pivot
        summed, energy = summed + rest, energy + rest.real**2 + rest.imag**2
    return summed / count, energy / count


@routine
def follow_dc(
    found: Statistics, frames: np.ndarray, count: int, memory: int, dc: np.ndarray, out: np.ndarray
) -> int:
    """Average the means of `frames` into `dc`, which holds `count` slots. Returns the new count.

    They are the data frames: the pilots repeat, so their own mean would not average out.
    The signal has a small mean of its own, so `out` gets only what stands out from that.
    """
    means, power, antennas, length = found.means, found.power, len(found.power), len(found.products)
    surprise = evidence = 0.0
    for antenna in range(antennas):
        out[antenna] = 0
        for frame in frames:
            out[antenna] += means[antenna, frame] / len(frames)
        surprise += abs(out[antenna] - dc[antenna]) ** 2 / max(power[antenna], 1e-30)
    precision = len(frames) * length / antennas
    count = 1 if surprise * precision > 30 else min(count + 1, memory)
    for antenna in range(antennas):
        dc[antenna] += (out[antenna] - dc[antenna]) / count
        evidence += abs(dc[antenna]) ** 2 / max(power[antenna], 1e-30) * precision * count
    for antenna in range(antennas):
        out[antenna] = dc[antenna] * (1 - 2 / max(evidence, 2))
    return count


@routine
def _window_sums(products: np.ndarray, width: int, out: np.ndarray) -> float:
    """Circular sums of `width` products. Returns the variance that noise alone would give each.

    The mean goes first: it is all that a tone contributes.
    """
    length, mean = len(products), 0j
    for product in products:
        mean += product / length
    running, rough = 0j, 0.0
    for t in range(width):
        running += products[t] - mean
    for t in range(length):
        out[t] = running
        running += products[t + width - length if t + width >= length else t + width] - products[t]
        change = products[t] - products[t - 1]
        rough += change.real**2 + change.imag**2
    return width * rough / (2 * length)


@routine
def _alikeness(delays: np.ndarray, power: np.ndarray) -> float:
    """The mean squared correlation of a sample of the pairs of live antennas."""
    frames, antennas, size = delays.shape
    alike, pairs = 0.0, 0
    for hop in (1, max(antennas // 2, 1)):
        for antenna in range(antennas):
            if not power[antenna] > 0:
                continue
            partner = (antenna + hop) % antennas
            while not power[partner] > 0:
                partner = (partner + 1) % antennas
            cross = own = other = zero()
            for frame in range(frames):
                x, y = scalars(delays[frame, antenna]), scalars(delays[frame, partner])
                for t in range(0, size, LANES):
                    u, v = load_some(at(x, t), size - t), load_some(at(y, t), size - t)
                    cross = add_conj_product(cross, u, v)
                    own, other = add_conj_product(own, u, u), add_conj_product(other, v, v)
            alike += abs(total(cross)) ** 2 / (float(total(own).real) * float(total(other).real) + 1e-300)
            pairs += 1
    return alike / pairs


@routine
def delay_profile(
    delays: np.ndarray, power: np.ndarray, enough: float, by_delay: np.ndarray, folded: np.ndarray
) -> float:
    """The power of despread pilots [frames, M, N] by delay, and folded over the cyclic shifts.

    Returns the latter's unevenness over what samples with no pilots in them would show: about 1 for those.
    A lower bound on it will do if that is above `enough`.
    """
    frames, antennas, size = delays.shape
    spacing, target = len(folded), scalars(by_delay)
    by_delay[:] = 0
    live, summed, frame_squares = 0, 0.0, 0.0
    for frame in range(frames):
        in_frame = np.float32(0)
        for antenna in range(antennas):
            if power[antenna] > 0:
                weight, x = np.float32(1 / power[antenna]), scalars(delays[frame, antenna])
                live += frame == 0
                for t in range(size):
                    value = weight * (x[t].real * x[t].real + x[t].imag * x[t].imag)
                    target[t] += value
                    in_frame += value
        summed, frame_squares = summed + float(in_frame), frame_squares + float(in_frame) ** 2
    mean = squares = 0.0
    for t in range(spacing):
        folded[t] = 0
        for shift in range(size // spacing):
            folded[t] += target[shift * spacing + t]
        mean, squares = mean + folded[t] / spacing, squares + float(folded[t]) ** 2 / spacing
    if not mean > 0:
        return 0.0
    # Frames of unequal power average less, as where the signal begins.
    unevenness = (squares / mean**2 - 1) * (size // spacing) * summed**2 / frame_squares
    if unevenness > enough:
        return unevenness
    # So do antennas that hear the same thing.
    return unevenness * live / (1 + (live - 1) * _alikeness(delays, power))
