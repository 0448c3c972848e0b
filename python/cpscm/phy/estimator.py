"""Channels, noise, frequency offsets and activity from one slot's pilots."""

from dataclasses import dataclass

import numpy as np

from ..cell import Cell
from ..kernels import estimation
from ..kernels.buffers import scratch
from . import slot, tables

# Leakage from a neighbour's pilot can reach these shares of the strongest UE's energy.
_MIN_SHARE = 1e-3
_SUSPECT_SHARE = 0.02
# The spread of phase steps, in radians a frame, that is assumed before any is measured.
_STEP_PRIOR = 0.2


@dataclass
class ChannelEstimate:
    taps: np.ndarray  # [M, K, T] at the middle of the pilots; zero for a silent UE
    noise_var: np.ndarray  # [M], as measured; 0 for a dead antenna
    error_var: np.ndarray  # [M], what the taps' error adds to it
    active: np.ndarray  # [K] bool
    steps: np.ndarray  # [K] phase advance per frame, radians
    trust: np.ndarray  # [K] inverse variance of `steps`; 0 where the pilots cannot tell
    power: np.ndarray  # [K] channel power per antenna
    delay: np.ndarray  # [K] mean delay from the slot's start, chips


def estimate(cell: Cell, samples: np.ndarray, steps: np.ndarray | None = None) -> ChannelEstimate:
    """Estimate from a slot [M, slot_length].

    UEs on one cyclic shift differ only by a code across the pilot frames, which their frequency
    offsets disturb. Given their phase `steps`, that is undone.
    """
    first = slot.lead_frames(cell) * cell.frame_length
    delays = slot.despread_pilots(cell, samples[:, first : first + cell.pilot_frames * cell.frame_length])
    pilots = tables.pilots(cell)
    shifts, frames, spacing = cell.pilot_shifts, cell.pilot_frames, slot.shift_spacing(cell)
    length = min(spacing, cell.cp_length + 1)

    # A UE that is alone on its shift shows its phase step from one pilot frame to the next.
    alone = (np.bincount(pilots % shifts)[pilots % shifts] == 1) & (frames > 1)
    repeats = np.empty(shifts, complex)
    estimation.repeat_steps(delays, spacing, repeats)
    measured = np.angle(repeats[pilots % shifts] * np.exp(-2j * np.pi * (pilots // shifts) / frames))
    steps = np.where(alone, measured, 0 if steps is None else steps)

    raw = scratch.array("raw taps", (frames * shifts, cell.antennas, length))
    power = scratch.array("tap power", raw.shape, np.float32)
    estimation.uncover(delays, spacing, _uncovering(cell, pilots, steps), raw, power)
    noise = _noise(power, pilots)
    live = max(1, np.count_nonzero(noise))

    profiles = np.empty((len(pilots), length), np.float32)
    by_antenna = np.empty((len(pilots), cell.antennas), np.float32)
    estimation.measure(
        power, pilots, np.divide(1, noise, where=noise > 0, out=0 * noise), profiles, by_antenna
    )
    profiles /= live
    active = _on_air(profiles, live, max(len(raw) - len(pilots), len(raw) / 4))
    snrs = np.empty_like(profiles)
    estimation.tap_snrs(profiles, live, snrs)
    snrs *= active[:, None]
    energy = snrs.sum(axis=1)
    active &= energy > 0

    # Antennas differ in gain, so each has its own share of a tap's signal-to-noise ratio.
    heard = np.maximum(by_antenna[active].sum(axis=0) - length * active.sum(), 0) * (noise > 0)
    shares = (heard * (live / max(heard.sum(), 1e-9))).astype(np.float32)
    gains = (tables.stream_counts(cell) * cell.stream_length * frames).astype(np.float32) ** -0.5
    taps = np.empty((cell.antennas, len(pilots), length), np.complex64)
    estimation.denoise(raw, pilots, snrs, shares, gains, taps, by_antenna)

    # The pilots' energy over noise in one frame sets how well a step between frames is known.
    per_frame = np.maximum(energy * live / frames, 1e-9)
    trust = alone * (frames - 1) / (1 / (per_frame * max(frames - 1, 1)) + live * length / (2 * per_frame**2))
    return ChannelEstimate(
        taps=taps,
        noise_var=noise,
        error_var=noise * by_antenna.sum(axis=0) / (cell.fft_size * frames),
        active=active,
        steps=np.where(alone, steps * trust / (trust + _STEP_PRIOR**-2), steps) * active,
        trust=trust,
        power=energy * gains**2 * (shares @ noise) / live,
        delay=snrs @ np.arange(length) / np.maximum(energy, 1e-9),
    )


def _uncovering(cell: Cell, pilots: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """[shift, cover, frame]: the inverse of each shift's codes, as the phase steps have turned them."""
    shifts, frames = cell.pilot_shifts, cell.pilot_frames
    sharing = np.bincount(pilots % shifts, minlength=shifts)
    turn = np.tile(np.bincount(pilots % shifts, steps, shifts) / np.maximum(sharing, 1), frames)
    # Codes turned by more than this come too close to one another to invert.
    turn[pilots] += np.clip(steps - turn[pilots], -0.7 * np.pi / frames, 0.7 * np.pi / frames)
    frame, cover = np.arange(frames)[:, None], np.arange(frames)
    phase = (
        2 * np.pi * frame * cover / frames
        + (frame - (frames - 1) / 2) * turn.reshape(frames, shifts).T[:, None]
    )
    codes = np.exp(1j * phase) / np.sqrt(frames)
    inverse = np.linalg.inv(codes) if sharing.max() > 1 else codes.conj().swapaxes(1, 2)
    return np.ascontiguousarray(inverse, np.complex64)


def _noise(power: np.ndarray, pilots: np.ndarray) -> np.ndarray:
    """Noise per antenna: from the pilots that no UE holds, or else from the quietest delays."""
    sums = power.sum(axis=2)
    if len(pilots) < len(power):
        spare = np.ones(len(power), np.float32)
        spare[pilots] = 0
        noise = spare @ sums / (spare.sum() * power.shape[2])
    else:
        by_delay = power.mean(axis=0)
        order = np.argsort((by_delay / np.maximum(by_delay.mean(axis=1), 1e-30)[:, None]).sum(axis=0))
        noise = by_delay[:, order[: len(order) // 4]].mean(axis=1)
    return np.maximum(noise, 1e-9 * sums.mean(axis=0)).astype(np.float32)


def _on_air(profiles: np.ndarray, live: int, noise_windows: float) -> np.ndarray:
    length = profiles.shape[1]
    excess = profiles.mean(axis=1) - 1
    spread = np.sqrt((1 + 1 / noise_windows) / (live * length))
    # Leakage comes in at the edges of a window; a UE of its own sits in the middle.
    central = profiles[:, length // 4 : length - length // 4].mean(axis=1) - 1 > 1.1 * excess
    share = np.where(central, _MIN_SHARE, _SUSPECT_SHARE)
    return (excess > 6 * spread + 12 * spread**2) & (excess > share * excess.max())
