"""From despread pilots [frames, M, N] to channel taps. docs/explanation/algorithms.md has the reasoning."""

import numpy as np

from ..runtime.jit import kernel
from ..runtime.products import load_some, store_some
from ..runtime.simd import LANES, add_conj_product, add_product, at, scalars, splat, total, zero

# Leakage from a neighbour's pilot can reach these shares of the strongest UE's energy.
_MIN_SHARE, _SUSPECT_SHARE = 1e-3, 0.02


@kernel
def measure_steps(
    delays: np.ndarray, shifts: int, pilots: np.ndarray, alone: np.ndarray, steps: np.ndarray
) -> None:
    """The phase advance between pilot frames, for the UEs that are alone on their shift."""
    frames, antennas, size = delays.shape
    spacing, repeats = size // shifts, np.zeros(len(pilots), np.complex128)
    for antenna in range(antennas):
        squares = zero()
        for t in range(0, size, LANES):
            x = load_some(at(scalars(delays[0, antenna]), t), size - t)
            squares = add_conj_product(squares, x, x)
        power = float(total(squares).real)
        for user in range(len(pilots) if power > 0 else 0):
            summed = zero()
            for frame in range(frames - 1 if alone[user] else 0):
                early = at(
                    scalars(delays), (frame * antennas + antenna) * size + pilots[user] % shifts * spacing
                )
                late = at(early, antennas * size)
                for t in range(0, spacing, LANES):
                    x, y = load_some(at(early, t), spacing - t), load_some(at(late, t), spacing - t)
                    summed = add_conj_product(summed, x, y)
            repeats[user] += total(summed) / power
    for user in range(len(pilots)):
        if alone[user]:
            turned = repeats[user] * np.exp(-2j * np.pi * (pilots[user] // shifts) / frames)
            steps[user] = np.arctan2(turned.imag, turned.real)


@kernel
def invert_covers(pilots: np.ndarray, steps: np.ndarray, out: np.ndarray) -> None:
    """out[shift, cover, frame]: the inverse of each shift's codes, as the phase steps have turned them."""
    shifts, frames, _ = out.shape
    mean, sharing, own = np.zeros(shifts), np.zeros(shifts), np.zeros(shifts * frames)
    for user in range(len(pilots)):
        sharing[pilots[user] % shifts] += 1
        mean[pilots[user] % shifts] += steps[user]
    # Codes turned by more than this come too close to one another to invert.
    most = 0.7 * np.pi / frames
    for user in range(len(pilots)):
        shift = pilots[user] % shifts
        own[pilots[user]] = min(max(steps[user] - mean[shift] / sharing[shift], -most), most)
    table = np.empty((frames, 2 * frames), np.complex128)
    for shift in range(shifts):
        for frame in range(frames):
            for cover in range(frames):
                step = mean[shift] / max(sharing[shift], 1) + own[cover * shifts + shift]
                phase = 2 * np.pi * frame * cover / frames + (frame - (frames - 1) / 2) * step
                table[frame, cover] = complex(np.cos(phase), np.sin(phase)) / np.sqrt(frames)
                table[frame, frames + cover] = frame == cover
        _eliminate(table)
        for cover in range(frames):
            for frame in range(frames):
                out[shift, cover, frame] = table[cover, frames + frame]


@kernel
def _eliminate(table: np.ndarray) -> None:
    """Gauss-Jordan with pivoting: [A, I] becomes [I, A^-1]. LAPACK would need the GIL or its threads."""
    rows, columns = table.shape
    for pivot in range(rows):
        best = pivot
        for row in range(pivot + 1, rows):
            if abs(table[row, pivot]) > abs(table[best, pivot]):
                best = row
        inverse = 1 / table[best, pivot]
        for column in range(columns):
            table[best, column], table[pivot, column] = table[pivot, column], table[best, column] * inverse
        for row in range(rows):
            factor = table[row, pivot] * (row != pivot)
            for column in range(columns):
                table[row, column] -= factor * table[pivot, column]


@kernel
def uncover(delays: np.ndarray, weights: np.ndarray, out: np.ndarray, power: np.ndarray) -> None:
    """out[cover * S + shift, m, t] = sum of weights[shift, cover, frame] delays[frame], and its power."""
    shifts, covers, frames = weights.shape
    antennas, length = out.shape[1:]
    size = delays.shape[2]
    for antenna in range(antennas):
        for shift in range(shifts):
            source = at(scalars(delays), antenna * size + shift * (size // shifts))
            for cover in range(covers):
                place = ((cover * shifts + shift) * antennas + antenna) * length
                target, squares = at(scalars(out), place), at(scalars(power), place)
                for t in range(0, length, LANES):
                    summed = zero()
                    for frame in range(frames):
                        x = load_some(at(source, frame * antennas * size + t), length - t)
                        summed = add_product(summed, splat(weights[shift, cover, frame]), x)
                    store_some(at(target, t), length - t, summed)
                for t in range(length):
                    squares[t] = target[t].real * target[t].real + target[t].imag * target[t].imag


@kernel
def measure_noise(power: np.ndarray, pilots: np.ndarray, noise: np.ndarray) -> None:
    """Noise per antenna, from the pilots that no UE holds. It stays above 1e-9 of the signal."""
    rows, antennas, length = power.shape
    spare = np.ones(rows)
    for pilot in pilots:
        spare[pilot] = 0
    for antenna in range(antennas):
        quiet = everything = 0.0
        for row in range(rows):
            summed, squares = np.float32(0), at(scalars(power), (row * antennas + antenna) * length)
            for t in range(length):
                summed += squares[t]
            quiet, everything = quiet + spare[row] * float(summed), everything + float(summed)
        noise[antenna] = max(quiet / (max(rows - len(pilots), 1) * length), 1e-9 * everything / rows)


@kernel
def find_taps(
    power: np.ndarray, pilots: np.ndarray, noise: np.ndarray, snrs: np.ndarray, shares: np.ndarray
) -> None:
    """Each tap's signal-to-noise ratio [K, T], all zero for a silent UE, and each antenna's share of it."""
    rows, antennas, length = power.shape
    users, live = len(pilots), 0
    for antenna in range(antennas):
        live += noise[antenna] > 0
    live = max(live, 1)
    profiles, heard = np.zeros((users, length), np.float32), np.zeros((users, antennas), np.float32)
    excess, strongest = np.zeros(users), 0.0
    for user in range(users):
        target = at(scalars(profiles), user * length)
        for antenna in range(antennas):
            if noise[antenna] > 0:
                source = at(scalars(power), (pilots[user] * antennas + antenna) * length)
                weight, summed = np.float32(1 / (noise[antenna] * live)), np.float32(0)
                for t in range(length):
                    target[t] += weight * source[t]
                    summed += weight * source[t]
                heard[user, antenna] = summed - length / live
                excess[user] += heard[user, antenna] / length
        strongest = max(strongest, excess[user])

    spread = np.sqrt((1 + 1 / max(rows - users, rows / 4)) / (live * length))
    shares[:] = 0
    snrs[:] = 0
    for user in range(users):
        # Leakage comes in at the edges of a window; a UE of its own sits in the middle.
        middle = 0.0
        for t in range(length // 4, length - length // 4):
            middle += (profiles[user, t] - 1) / (length - length // 4 * 2)
        least = strongest * (_MIN_SHARE if middle > 1.1 * excess[user] else _SUSPECT_SHARE)
        if excess[user] > max(6 * spread + 12 * spread**2, least):
            _tap_snrs(profiles[user], live, snrs[user])
            for antenna in range(antennas):
                shares[antenna] += heard[user, antenna]
    summed_shares = 1e-9
    for antenna in range(antennas):
        shares[antenna] = max(shares[antenna], 0)
        summed_shares += shares[antenna]
    for antenna in range(antennas):
        shares[antenna] *= live / summed_shares


@kernel
def _tap_snrs(profile: np.ndarray, live: int, out: np.ndarray) -> None:
    """A tap counts if it stands out by itself, or if it and its neighbours do together."""
    spread = 1 / np.sqrt(live)
    for t in range(len(profile)):
        if profile[t] > 1 + 3 * spread + 2 / live:
            out[t] = profile[t] - 1
            continue
        low, high, near = max(0, t - 2), min(len(profile), t + 3), 0.0
        for neighbour in range(low, high):
            near += min(profile[neighbour], 1 + 4 * spread)
        near /= high - low
        if near > 1 + 2.5 * spread / np.sqrt(high - low):
            out[t] = max(0.0, (profile[t] + near) / 2 - 1)


@kernel
def denoise(
    raw: np.ndarray,
    rows: np.ndarray,
    snrs: np.ndarray,
    shares: np.ndarray,
    gains: np.ndarray,
    loads: np.ndarray,
    out: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Wiener-weighted taps [M, K, T], times gains[k].

    kept[m] is the power that their error adds, over the noise, for UEs that send `loads` per chip.
    """
    antennas, users, length = out.shape
    for antenna in range(antennas):
        share, summed = shares[antenna], np.float32(0)
        for user in range(users):
            snr, gain, cost = at(scalars(snrs), user * length), gains[user], gains[user] ** 2 * loads[user]
            source = at(scalars(raw), (rows[user] * antennas + antenna) * length)
            target = at(scalars(out), (antenna * users + user) * length)
            for t in range(length):
                weight = share * snr[t] / (share * snr[t] + np.float32(1))
                summed += weight * cost
                target[t] = complex(source[t].real * weight * gain, source[t].imag * weight * gain)
        kept[antenna] = summed


# The spread of phase steps, in radians a frame, that is assumed before any is measured.
_STEP_PRIOR = 0.2


@kernel
def summarise(
    snrs: np.ndarray,
    shares: np.ndarray,
    noise: np.ndarray,
    gains: np.ndarray,
    alone: np.ndarray,
    frames: int,
    steps: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each UE's trust in its step, power and delay as the rows of `out`. Unsure steps shrink."""
    users, length = snrs.shape
    live, weighted_noise = 0, 0.0
    for antenna in range(len(noise)):
        live, weighted_noise = live + (noise[antenna] > 0), weighted_noise + shares[antenna] * noise[antenna]
    for user in range(users):
        energy = moment = 0.0
        for t in range(length):
            energy, moment = energy + snrs[user, t], moment + t * snrs[user, t]
        out[:, user] = 0
        if energy == 0:
            steps[user] = 0
            continue
        if alone[user]:
            # The pilots' energy over noise in one frame sets how well a step between frames is known.
            each = energy * live / frames
            out[0, user] = (frames - 1) / (1 / (each * (frames - 1)) + live * length / (2 * each**2))
            steps[user] *= out[0, user] / (out[0, user] + _STEP_PRIOR**-2)
        out[1, user], out[2, user] = energy * gains[user] ** 2 * weighted_noise / live, moment / energy


@kernel
def separate(
    delays: np.ndarray,
    pilots: np.ndarray,
    alone: np.ndarray,
    steps: np.ndarray,
    weights: np.ndarray,
    raw: np.ndarray,
    power: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Least-squares taps for every pilot, and the noise: one call, so one release of the GIL."""
    measure_steps(delays, len(weights), pilots, alone, steps)
    invert_covers(pilots, steps, weights)
    uncover(delays, weights, raw, power)
    measure_noise(power, pilots, noise)


@kernel
def conclude(
    raw: np.ndarray,
    power: np.ndarray,
    pilots: np.ndarray,
    alone: np.ndarray,
    gains: np.ndarray,
    loads: np.ndarray,
    noise: np.ndarray,
    frames: int,
    steps: np.ndarray,
    snrs: np.ndarray,
    taps: np.ndarray,
    by_antenna: np.ndarray,
    summary: np.ndarray,
) -> None:
    """Everything after `separate`. The rows of `by_antenna` become shares, error power and weights."""
    shares, kept = by_antenna[0], by_antenna[1]
    find_taps(power, pilots, noise, snrs, shares)
    denoise(raw, pilots, snrs, shares, gains, loads, taps, kept)
    summarise(snrs, shares, noise, gains, alone, frames, steps, summary)
    for antenna in range(len(noise)):
        kept[antenna] *= noise[antenna]
        by_antenna[2, antenna] = (noise[antenna] > 0) / np.sqrt(max(noise[antenna] + kept[antenna], 1e-37))
