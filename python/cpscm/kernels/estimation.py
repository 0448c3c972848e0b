"""From despread pilots [frames, M, N] to channel taps."""

import numpy as np

from .jit import kernel
from .products import load_some, store_some
from .simd import LANES, add_conj_product, add_product, at, scalars, splat, total, zero


@kernel
def repeat_steps(delays: np.ndarray, spacing: int, out: np.ndarray) -> None:
    """For each cyclic shift, the sum of x[frame + 1] conj(x[frame]), antennas weighted alike."""
    frames, antennas, size = delays.shape
    out[:] = 0
    for antenna in range(antennas):
        squares = zero()
        for t in range(0, size, LANES):
            x = load_some(at(scalars(delays[0, antenna]), t), size - t)
            squares = add_conj_product(squares, x, x)
        power = float(total(squares).real)
        for shift in range(len(out) if power > 0 else 0):
            summed = zero()
            for frame in range(frames - 1):
                early = at(scalars(delays[frame, antenna]), shift * spacing)
                late = at(scalars(delays[frame + 1, antenna]), shift * spacing)
                for t in range(0, spacing, LANES):
                    x, y = load_some(at(early, t), spacing - t), load_some(at(late, t), spacing - t)
                    summed = add_conj_product(summed, x, y)
            out[shift] += total(summed) / power


@kernel
def uncover(
    delays: np.ndarray, spacing: int, weights: np.ndarray, out: np.ndarray, power: np.ndarray
) -> None:
    """out[cover * S + shift, m, t] = sum of weights[shift, cover, frame] delays[frame], and its power."""
    shifts, covers, frames = weights.shape
    antennas, length = out.shape[1:]
    for antenna in range(antennas):
        for shift in range(shifts):
            source = at(scalars(delays[0, antenna]), shift * spacing)
            for cover in range(covers):
                target = scalars(out[cover * shifts + shift, antenna])
                for t in range(0, length, LANES):
                    summed = zero()
                    for frame in range(frames):
                        x = load_some(at(source, frame * antennas * delays.shape[2] + t), length - t)
                        summed = add_product(summed, splat(weights[shift, cover, frame]), x)
                    store_some(at(target, t), length - t, summed)
                squares = scalars(power[cover * shifts + shift, antenna])
                for t in range(length):
                    squares[t] = target[t].real * target[t].real + target[t].imag * target[t].imag


@kernel
def measure(
    power: np.ndarray,
    rows: np.ndarray,
    inverse_noise: np.ndarray,
    profiles: np.ndarray,
    by_antenna: np.ndarray,
) -> None:
    """Tap power over noise for the pilots in `rows`: by UE and tap, and summed by UE and antenna."""
    antennas, length = power.shape[1:]
    profiles[:] = 0
    for user in range(len(rows)):
        target = scalars(profiles[user])
        for antenna in range(antennas):
            source, weight = scalars(power[rows[user], antenna]), inverse_noise[antenna]
            summed = np.float32(0)
            for t in range(length):
                target[t] += weight * source[t]
                summed += weight * source[t]
            by_antenna[user, antenna] = summed


@kernel
def tap_snrs(profiles: np.ndarray, live: int, out: np.ndarray) -> None:
    """Each tap's signal-to-noise ratio, from its power over noise averaged over `live` antennas.

    A tap counts if it stands out by itself, or if it and its neighbours do together.
    """
    users, length = profiles.shape
    spread = 1 / np.sqrt(live)
    for user in range(users):
        profile = profiles[user]
        for t in range(length):
            low, high = max(0, t - 2), min(length, t + 3)
            near = 0.0
            for neighbour in range(low, high):
                near += min(profile[neighbour], 1 + 4 * spread)
            near /= high - low
            if profile[t] > 1 + 3 * spread + 2 / live:
                out[user, t] = profile[t] - 1
            elif near > 1 + 2.5 * spread / np.sqrt(high - low):
                out[user, t] = max(0.0, (profile[t] + near) / 2 - 1)
            else:
                out[user, t] = 0


@kernel
def denoise(
    raw: np.ndarray,
    rows: np.ndarray,
    snrs: np.ndarray,
    shares: np.ndarray,
    gains: np.ndarray,
    out: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Wiener-weighted taps [M, K, T], times gains[k]. kept[k, m] is the sum of the weights."""
    antennas, users, length = out.shape
    for user in range(users):
        snr, gain = scalars(snrs[user]), gains[user]
        for antenna in range(antennas):
            source, target = scalars(raw[rows[user], antenna]), scalars(out[antenna, user])
            share, summed = shares[antenna], np.float32(0)
            for t in range(length):
                weight = share * snr[t] / (share * snr[t] + np.float32(1))
                summed += weight
                target[t] = complex(source[t].real * weight * gain, source[t].imag * weight * gain)
            kept[user, antenna] = summed
