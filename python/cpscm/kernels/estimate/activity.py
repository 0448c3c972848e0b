"""Who is on the air. A pilot counts if it stands out from the noise and from what its neighbours leak."""

import numpy as np

from ..runtime.jit import kernel, routine
from .bundles import RawTaps

# Leakage stays below these shares of the strongest UE's energy: in the middle of a window, and anywhere.
_MIDDLE_SHARE, _EDGE_SHARE = 1e-3, 0.02
# Ripples that no edge shows, as a share of the strongest UE's energy.
_RIPPLE_SHARE = 3e-6


@routine
def _edge_level(raw: RawTaps, noise: np.ndarray, shift: int, first: int) -> float:
    """The signal-to-noise ratio of two taps from `first` on, summed over a shift's pilots."""
    shifts, level, live = len(raw.covers), 0.0, 0
    for antenna in range(len(noise)):
        if noise[antenna] > 0:
            live += 1
            for row in range(shift % shifts, len(raw.power), shifts):
                level += (raw.power[row, antenna, first] + raw.power[row, antenna, first + 1]) / 2 / noise[
                    antenna
                ] - 1
    return max(level, 0.0) / max(live, 1)


@routine
def _copied_energy(raw: RawTaps, noise: np.ndarray, pilot: int, other: int) -> float:
    """The signal-to-noise ratio per tap of the part of one pilot's taps that is a multiple of another's."""
    cross, energy, live = 0j, 1e-30, 0
    for antenna in range(len(noise)):
        if noise[antenna] > 0:
            live += 1
            for t in range(raw.taps.shape[2]):
                cross += raw.taps[pilot, antenna, t] * np.conj(raw.taps[other, antenna, t]) / noise[antenna]
                energy += raw.power[other, antenna, t] / noise[antenna]
    return abs(cross) ** 2 / energy / (max(live, 1) * raw.taps.shape[2])


@routine
def is_heard(
    raw: RawTaps, noise: np.ndarray, pilots: np.ndarray, user: int, profile: np.ndarray, excess: np.ndarray
) -> bool:
    """`profile` [T] is the UE's power over the noise, and excess[k] the mean by which each UE's passes 1."""
    length, shifts, strongest, live = len(profile), len(raw.covers), 0.0, 0
    for value in excess:
        strongest = max(strongest, value)
    for value in noise:
        live += value > 0
    rows = len(raw.power)
    spread = np.sqrt((1 + 1 / max(rows - len(pilots), rows / 4)) / (max(live, 1) * length))
    if not excess[user] > 6 * spread + 12 * spread**2:
        return False
    # Leakage comes in at the edges of a window; a UE of its own sits in the middle.
    middle = 0.0
    for t in range(length // 4, length - length // 4):
        middle += (profile[t] - 1) / (length - length // 4 * 2)
    if excess[user] > strongest * (_MIDDLE_SHARE if middle > 1.1 * excess[user] else _EDGE_SHARE):
        return True

    # So weak a pilot could be leakage. A neighbour's tails fall from its edge at least as fast as a sinc's.
    shift, half = pilots[user] % shifts, length / 2
    before, after = _edge_level(raw, noise, shift - 1, length - 2), _edge_level(raw, noise, shift + 1, 0)
    own = -_RIPPLE_SHARE * strongest
    for t in range(length):
        tails = before * (half / (half + 1 + t)) ** 2 + after * (half / (half + length - t)) ** 2
        own += (profile[t] - 1 - min(3 * tails, max(profile[t] - 1, 0))) / length
    # A frequency offset copies a pilot into the other codes of its shift.
    for other in range(len(pilots)):
        if pilots[other] % shifts == shift and excess[other] > excess[user]:
            own -= 1.2 * _copied_energy(raw, noise, pilots[user], pilots[other])
    # What a strong UE adds to the noise is alike on all antennas, so they do not average it out.
    return own > 6 * spread * np.sqrt(live)


@kernel
def stray_power(raw: RawTaps, noise: np.ndarray, pilots: np.ndarray, chips: int) -> float:
    """The power per antenna of pilots that no UE of the cell holds. `chips` is the pilots' length in all."""
    (rows, antennas, length), shifts = raw.power.shape, len(raw.covers)
    levels, spare, in_use = np.zeros(rows), np.ones(rows, np.bool_), np.zeros(shifts, np.bool_)
    for row in range(rows):
        for antenna in range(antennas):
            summed = np.float32(0)
            for t in range(length):
                summed += raw.power[row, antenna, t]
            levels[row] += summed / (noise[antenna] * antennas) if noise[antenna] > 0 else 0
    for pilot in pilots:
        spare[pilot], in_use[pilot % shifts] = False, True
    quietest, loudest, mean_noise, stray = np.inf, 0.0, 0.0, 0.0
    for row in range(rows):
        quietest, loudest = min(quietest, levels[row]), max(loudest, levels[row])
    for value in noise:
        mean_noise += value / antennas
    for row in range(rows):
        # Doppler spreads a pilot over the other codes of its shift.
        least = loudest * (0.25 if in_use[row % shifts] else 0.05)
        if spare[row] and levels[row] - quietest > max(least, quietest * (2 + 30 / length)):
            stray += levels[row] - quietest
    return stray * mean_noise / chips
