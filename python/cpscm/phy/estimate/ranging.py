"""Measuring a joining UE, alone in its slot, whose timing and frequency are unknown."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ...cell import Cell
from ...kernels.estimate.bundles import ChannelEstimate
from ...kernels.estimate.correlation import correlation_power
from ...kernels.runtime.buffers import Workspace, block_count
from ...kernels.waveform.fft_plan import fft_plan
from ...kernels.waveform.frames import as_chips
from ..waveform import slot
from .estimator import estimate

# Trial offsets in bins. At worst a quarter of a bin is left, which costs 0.9 dB.
_TRIALS = (0.0, -0.5, 0.5, -1.0, 1.0)


class Ranged(NamedTuple):
    channel: ChannelEstimate  # once the slot has been shifted by the other two
    lag_chips: int
    cfo_bins: float


def find(cell: Cell, chips: np.ndarray, memory: Workspace) -> Ranged:
    """For a cell of one UE that sent only its pilots, anywhere in the slot [M, slot_length]."""
    lag, bins = _search(cell, chips, memory)
    aligned, no_dc = np.roll(chips, -lag, axis=1), np.zeros(cell.antennas, np.complex64)
    bins_per_rad = cell.fft_size / (2 * np.pi * cell.frame_length)
    channel = estimate(cell, as_chips(aligned, no_dc, bins / cell.fft_size), memory)
    # The step between pilot frames measures the rest. Removed, it no longer leaks between bins.
    for _ in range(2):
        bins += channel.phase_step_rad[0] * bins_per_rad
        channel = estimate(cell, as_chips(aligned, no_dc, bins / cell.fft_size), memory)
    return Ranged(channel, lag, bins)


def _search(cell: Cell, chips: np.ndarray, memory: Workspace) -> tuple[int, float]:
    """Correlate with the first two pilot frames, adding frames and antennas by power."""
    length, prefix = cell.frame_length, cell.cp_length
    best = (-1.0, 0, 0.0)
    for bins, profile in zip(_TRIALS, _profiles(cell, chips, memory), strict=True):
        sums = np.append(0, np.cumsum(profile))
        windows = sums[prefix:] - sums[:-prefix]
        first = int(windows.argmax())
        # Squared, the taps stand out from the noise between them.
        weights = np.maximum(profile[first : first + prefix] - profile.mean(), 0) ** 2 + 1e-30
        centre = first + float(weights @ np.arange(prefix) / weights.sum())
        best = max(
            best, (float(windows[first]), round(centre - prefix / 2) - slot.lead_frames(cell) * length, bins)
        )
    return best[1:]


def _profiles(cell: Cell, chips: np.ndarray, memory: Workspace) -> np.ndarray:
    """[trial, lag of the first pilot frame]: the power of the correlation, which is circular."""
    length, antennas, lags = cell.frame_length, len(chips), cell.slot_length - cell.frame_length
    size = 1 << (2 * length).bit_length()
    hop = size - length + 1
    count = -(-cell.slot_length // hop)
    parts = np.ascontiguousarray(chips, np.complex64).view(np.float32)
    rms = np.sqrt(np.maximum(2 * np.mean(parts**2, axis=1, keepdims=True), np.float32(1e-30)))
    period = np.zeros((antennas, scipy.fft.next_fast_len(cell.slot_length)), np.complex64)
    period[:, : cell.slot_length] = (parts / rms).view(np.complex64)
    pieces = np.stack([period.take(np.arange(size) + n * hop, axis=1, mode="wrap") for n in range(count)])

    pilots = slot.pilot_chips(cell, cell.ues[0].id).reshape(-1, length)[:2]
    turned = pilots * np.exp(2j * np.pi * np.outer(_TRIALS, np.arange(length)) / cell.fft_size)[:, None]
    filters = np.ascontiguousarray(turned.reshape(-1, length)[:, ::-1].conj(), np.complex64)
    heights = {"responses": len(filters), "spectra": antennas, "products": antennas}
    work = [memory.vectors(f"ranging {name}", block_count(size), 1, rows) for name, rows in heights.items()]
    power = np.zeros((len(filters), count, hop), np.float32)
    correlation_power(fft_plan(size, memory, "ranging fft"), pieces, filters, *work, power)
    by_frame = power.reshape(len(_TRIALS), len(pilots), -1)
    return np.sum([by_frame[:, n, n * length :][:, :lags] for n in range(len(pilots))], axis=0, dtype=float)
