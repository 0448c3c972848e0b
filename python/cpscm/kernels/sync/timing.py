"""The synchroniser's statistics."""

import numpy as np

from ..runtime.jit import brief, inline, kernel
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


@kernel
def prefix_statistics(
    chips: np.ndarray,
    start: int,
    size: int,
    hop: int,
    means: np.ndarray,
    centres: np.ndarray,
    power: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each frame's mean [M, frames], each antenna's mean and variance, and the prefix correlation.

    out[t] sums x[t + N] conj(x[t]) / power over antennas and every `hop`th frame, t counted within a frame.
    """
    antennas, frames = means.shape
    length = len(out)
    out[:] = 0
    for antenna in range(antennas):
        x = at(scalars(chips[antenna]), start)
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
        for t in range(0, length, LANES):
            summed = zero()
            for frame in range(antenna % hop, frames, hop):
                early = load_some(at(x, frame * length + t), length - t) - centre
                late = load_some(at(x, frame * length + t + size), length - t) - centre
                summed = add_conj_product(summed, early, late)
            here = at(scalars(out), t)
            store_some(here, length - t, load_some(here, length - t) + scale(summed, weight))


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


@brief
def follow_dc(
    means: np.ndarray,
    frames: np.ndarray,
    power: np.ndarray,
    length: int,
    count: int,
    memory: int,
    dc: np.ndarray,
    out: np.ndarray,
) -> int:
    """Average the means of `frames` into `dc`, which holds `count` slots. Returns the new count.

    The signal has a small mean of its own, so `out` gets only what stands out from that.
    """
    antennas = len(power)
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


@brief
def window_sums(products: np.ndarray, width: int, out: np.ndarray) -> float:
    """Circular sums of `width` products. Returns the variance that noise alone would give each.

    The mean goes first: it is all that a tone contributes.
    """
    length, mean = len(products), products.mean()
    running, rough = 0j, 0.0
    for t in range(width):
        running += products[t] - mean
    for t in range(length):
        out[t] = running
        running += products[t + width - length if t + width >= length else t + width] - products[t]
        change = products[t] - products[t - 1]
        rough += change.real**2 + change.imag**2
    return width * rough / (2 * length)


@kernel
def delay_profile(delays: np.ndarray, power: np.ndarray, out: np.ndarray) -> float:
    """Fold the power of despread pilots [frames, M, N] over the cyclic shifts into `out`.

    Returns its unevenness over what samples with no pilots in them would show: about 1 for those.
    """
    frames, antennas, size = delays.shape
    spacing = len(out)
    out[:] = 0
    target = scalars(out)
    weights = np.zeros(antennas, np.float32)
    by_frame = np.zeros(frames)
    for frame in range(frames):
        for antenna in range(antennas):
            if power[antenna] > 0:
                weights[antenna] = weight = np.float32(1 / power[antenna])
                for shift in range(size // spacing):
                    x = at(scalars(delays[frame, antenna]), shift * spacing)
                    for t in range(spacing):
                        target[t] += weight * (x[t].real * x[t].real + x[t].imag * x[t].imag)
        by_frame[frame] = out.sum() - by_frame.sum()
    if not out.mean() > 0:
        return 0.0
    # Antennas that hear the same thing average less. A sample of the pairs measures how much.
    used, alike, pairs = np.nonzero(weights)[0], 0.0, 0
    for hop in (1, len(used) // 2):
        for index in range(len(used)):
            cross = own = other = zero()
            for frame in range(frames):
                x, y = (
                    scalars(delays[frame, used[index]]),
                    scalars(delays[frame, used[(index + hop) % len(used)]]),
                )
                for t in range(0, size, LANES):
                    u, v = load_some(at(x, t), size - t), load_some(at(y, t), size - t)
                    cross = add_conj_product(cross, u, v)
                    own, other = add_conj_product(own, u, u), add_conj_product(other, v, v)
            alike += abs(total(cross)) ** 2 / (float(total(own).real) * float(total(other).real) + 1e-300)
            pairs += 1
    chance = (1 + (len(used) - 1) * alike / pairs) / (len(used) * (size // spacing))
    # So do frames of unequal power, as where the signal begins.
    chance *= (by_frame**2).sum() / by_frame.sum() ** 2
    return (out / out.mean()).var() / chance


@brief
def place_window(
    profile: np.ndarray, prefix: int, correlation: np.ndarray, bias: float
) -> tuple[int, complex]:
    """How far to move the slot so that the channel lies in the middle of the prefix.

    The folded profile fixes the move modulo the shift spacing, and the prefix correlation picks
    among those; the shortest has `bias` in its favour. Also returns the correlation there.
    """
    spacing, length = len(profile), len(correlation)
    floor, peak = np.inf, 0.0
    for t in range(spacing):
        floor, peak = min(floor, (profile[t] + profile[t - 1] + profile[t - 2]) / 3), max(peak, profile[t])
    # The logarithm gives weak echoes a say. The window's edge goes where it is farthest from all.
    excess, loudness, nearness = np.empty(2 * spacing), np.empty(2 * spacing), np.empty(spacing)
    weight = 0.0
    for t in range(spacing):
        excess[t] = excess[t + spacing] = max(profile[t] / max(floor, 1e-6 * peak) - 1.3, 1e-9)
        loudness[t] = loudness[t + spacing] = np.log1p(excess[t])
        nearness[t], weight = 1 / (2 + min(t, spacing - 1 - t)), weight + excess[t]
    edge, lowest = 0, np.inf
    for candidate in range(spacing):
        cost, here = 0.0, at(scalars(loudness), candidate)
        for t in range(spacing):
            cost += here[t] * scalars(nearness)[t]
        if cost < lowest:
            edge, lowest = candidate, cost
    slack = (spacing - min(spacing, prefix + 1)) // 2
    best, score, found = 0, -1.0, 0j
    reach = length // 2 // spacing + 1
    for move in range(edge - reach * spacing, length // 2 + spacing // 2, spacing):
        if 2 * abs(move) > length + spacing:
            continue
        value, index = 0j, move % length
        for t in range(spacing):
            value += excess[edge + t] / weight * correlation[index]
            index = index + 1 if index + 1 < length else 0
        merit = abs(value) + (bias if 2 * abs(move) <= spacing else 0)
        if merit > score:
            best, score, found = move + slack, merit, value
    return best, found
