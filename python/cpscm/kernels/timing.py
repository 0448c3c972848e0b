"""The synchroniser's statistics."""

import numpy as np

from .jit import kernel
from .products import load_some, store_some
from .simd import LANES, add_conj_product, add_times, at, load_floats, scalars, scale, splat, total, zero


@kernel
def prefix_statistics(
    chips: np.ndarray, start: int, size: int, means: np.ndarray, power: np.ndarray, out: np.ndarray
) -> None:
    """Each frame's mean [M, frames], each antenna's power without DC, and the prefix correlation.

    out[t] sums x[t + N] conj(x[t]) / power over antennas and frames, t counted within a frame.
    """
    antennas, frames = means.shape
    length = len(out)
    out[:] = 0
    for antenna in range(antennas):
        x = at(scalars(chips[antenna]), start)
        for frame in range(frames):
            summed = zero()
            for t in range(0, length, LANES):
                summed = summed + load_some(at(x, frame * length + t), length - t)
            means[antenna, frame] = total(summed) / length
        mean = means[antenna].mean()
        planes, offset = splat(mean), load_floats(scalars(np.full(LANES, mean, np.complex64)))
        squares, whole = zero(), frames * length // LANES * LANES
        for t in range(0, whole, LANES):
            centred = load_floats(at(x, t)) - offset
            squares = add_times(squares, centred, centred)
        power[antenna] = (total(squares).real + total(squares).imag) / max(whole, 1)
        # What is left of pure DC is rounding error, and holds no timing.
        if power[antenna] <= 1e-9 * abs(mean) ** 2 + 1e-30:
            power[antenna] = 0
            continue
        weight = splat(1 / power[antenna])
        for t in range(0, length, LANES):
            summed = zero()
            for frame in range(frames):
                early = load_some(at(x, frame * length + t), length - t) - planes
                late = load_some(at(x, frame * length + t + size), length - t) - planes
                summed = add_conj_product(summed, early, late)
            here = at(scalars(out), t)
            store_some(here, length - t, load_some(here, length - t) + scale(summed, weight))


@kernel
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


@kernel
def place_window(
    profile: np.ndarray, prefix: int, correlation: np.ndarray, bias: float
) -> tuple[int, complex]:
    """How far to move the slot so that the channel lies in the middle of the prefix.

    The folded profile fixes the move modulo the shift spacing, and the prefix correlation picks
    among those; the shortest has `bias` in its favour. Also returns the correlation there.
    """
    spacing, length = len(profile), len(correlation)
    floor = np.inf
    for t in range(spacing):
        floor = min(floor, (profile[t] + profile[t - 1] + profile[t - 2]) / 3)
    excess = np.maximum(profile / max(floor, 1e-6 * profile.max()) - 1.3, 0)
    # The logarithm gives weak echoes a say. The window's edge goes where it is farthest from all.
    loudness = np.log1p(excess)
    loudness = np.concatenate((loudness, loudness))
    nearness = 1 / (2 + np.minimum(np.arange(spacing), np.arange(spacing)[::-1]))
    edge, lowest = 0, np.inf
    for candidate in range(spacing):
        cost, here = 0.0, at(scalars(loudness), candidate)
        for t in range(spacing):
            cost += here[t] * scalars(nearness)[t]
        if cost < lowest:
            edge, lowest = candidate, cost
    weights = np.roll(excess + 1e-9, -edge)
    weights /= weights.sum()
    slack = (spacing - min(spacing, prefix + 1)) // 2
    best, score, found = 0, -1.0, 0j
    reach = length // 2 // spacing + 1
    for move in range(edge - reach * spacing, length // 2 + spacing // 2, spacing):
        if 2 * abs(move) > length + spacing:
            continue
        value, index = 0j, move % length
        for t in range(spacing):
            value += weights[t] * correlation[index]
            index = index + 1 if index + 1 < length else 0
        merit = abs(value) + (bias if 2 * abs(move) <= spacing else 0)
        if merit > score:
            best, score, found = move + slack, merit, value
    return best, found
