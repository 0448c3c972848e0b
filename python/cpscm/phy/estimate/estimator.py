"""Channels, noise, frequency offsets and activity from one slot's pilots."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...cell import Cell
from ...kernels.estimate import estimation
from ...kernels.runtime.buffers import scratch
from ...kernels.waveform.layout import Offsets
from .. import tables
from ..waveform import slot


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
    raw: np.ndarray | None = None  # least-squares taps [pilot, M, T], in scratch memory
    gains: np.ndarray | None = None  # [M] weights that bring noise and error to unit power


def estimate(
    cell: Cell, samples: np.ndarray, offsets: Offsets | None = None, steps: np.ndarray | None = None
) -> ChannelEstimate:
    """Estimate from a slot [M, slot_length].

    UEs on one cyclic shift differ only by a code across the pilot frames, which their frequency
    offsets disturb. Given their phase `steps`, that is undone.
    """
    delays = slot.despread_pilots(cell, samples, slot.lead_frames(cell) * cell.frame_length, offsets)
    pilots, alone = tables.pilots(cell), _constants(cell)[0]
    shifts, frames, users = cell.pilot_shifts, cell.pilot_frames, len(pilots)
    length = min(slot.shift_spacing(cell), cell.cp_length + 1)
    steps = np.zeros(users) if steps is None else steps.copy()
    weights = scratch.array("covers", (shifts, frames, frames))
    raw = scratch.array("raw taps", (frames * shifts, cell.antennas, length))
    power = scratch.array("tap power", raw.shape, np.float32)
    noise = np.empty(cell.antennas, np.float32)
    estimation.separate(delays, pilots, alone, steps, weights, raw, power, noise)
    if users == len(raw):
        np.maximum(noise, _quietest(power), noise)
    return denoised(cell, raw, power, noise, steps, pilot_gains(cell))


def denoised(
    cell: Cell, raw: np.ndarray, power: np.ndarray, noise: np.ndarray, steps: np.ndarray, gains: np.ndarray
) -> ChannelEstimate:
    """From least-squares taps [pilot, M, T] in white `noise`, which `gains` [K] scale to the channel."""
    users, length = len(gains), raw.shape[2]
    by_antenna = np.empty((3, cell.antennas), np.float32)
    snrs, summary = scratch.array("tap snrs", (users, length), np.float32), np.empty((3, users))
    taps = np.empty((cell.antennas, users, length), np.complex64)
    pilots, (alone, loads) = tables.pilots(cell), _constants(cell)
    estimation.conclude(
        raw,
        power,
        pilots,
        alone,
        gains,
        loads,
        noise,
        cell.pilot_frames,
        steps,
        snrs,
        taps,
        by_antenna,
        summary,
    )
    return ChannelEstimate(
        taps,
        noise,
        by_antenna[1],
        summary[1] > 0,
        steps,
        summary[0],
        summary[1],
        summary[2],
        raw,
        by_antenna[2],
    )


@lru_cache(16)
def pilot_gains(cell: Cell) -> np.ndarray:
    """What scales each UE's despread pilot to its channel."""
    return (tables.stream_counts(cell) * cell.stream_length * cell.pilot_frames).astype(np.float32) ** -0.5


@lru_cache(16)
def _constants(cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """Who can measure its own phase step, and each UE's power per chip."""
    loads = (tables.stream_counts(cell) / cell.max_streams).astype(np.float32)
    return ~tables.shares_shift(cell) & (cell.pilot_frames > 1), loads


def _quietest(power: np.ndarray) -> np.ndarray:
    """Noise per antenna where every pilot is taken: the quietest quarter of the delays."""
    by_delay = power.mean(axis=0)
    order = np.argsort((by_delay / np.maximum(by_delay.mean(axis=1), 1e-30)[:, None]).sum(axis=0))
    return by_delay[:, order[: len(order) // 4]].mean(axis=1)
