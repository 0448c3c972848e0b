"""From despread pilots [frames, M, N] to channel taps. docs/explanation/algorithms.md has the reasoning."""

import numpy as np

from ..runtime.jit import kernel, stage
from ..runtime.products import load_some, store_some
from ..runtime.simd import LANES, add_conj_product, add_product, at, scalars, splat, total, zero
from .bundles import Estimator


@kernel
def measure_phase_steps(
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
def raise_to_quietest(power: np.ndarray, noise: np.ndarray) -> None:
    """Where every pilot is taken, the noise is that of the quietest quarter of the delays."""
    rows, antennas, length = power.shape
    by_delay, level = np.zeros((antennas, length)), np.zeros(length)
    for antenna in range(antennas):
        mean = 1e-30
        for row in range(rows):
            for t in range(length):
                by_delay[antenna, t] += power[row, antenna, t] / rows
                mean += power[row, antenna, t] / (rows * length)
        for t in range(length):
            level[t] += by_delay[antenna, t] / mean
    quiet = np.zeros(antennas)
    for _ in range(length // 4):
        lowest = 0
        for t in range(length):
            lowest = t if level[t] < level[lowest] else lowest
        level[lowest] = np.inf
        for antenna in range(antennas):
            quiet[antenna] += by_delay[antenna, lowest] / (length // 4)
    for antenna in range(antennas):
        noise[antenna] = max(noise[antenna], quiet[antenna])


@stage
def least_squares_taps(estimator: Estimator, delays: np.ndarray) -> None:
    """The raw taps and the noise. UEs that share a shift keep the phase step that they come in with."""
    pilots, raw, channel = estimator
    measure_phase_steps(delays, len(raw.covers), pilots.numbers, pilots.alone, channel.phase_step_rad)
    invert_covers(pilots.numbers, channel.phase_step_rad, raw.covers)
    uncover(delays, raw.covers, raw.taps, raw.power)
    measure_noise(raw.power, pilots.numbers, channel.noise_var)
    if len(pilots.numbers) == len(raw.taps):
        raise_to_quietest(raw.power, channel.noise_var)
