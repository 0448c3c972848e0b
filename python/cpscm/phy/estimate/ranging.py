"""Measuring a joining UE, alone in its slot, whose timing and frequency are unknown."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ...cell import Cell
from ...kernels.estimate.bundles import ChannelEstimate
from ...kernels.runtime.buffers import Workspace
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
    lag, bins = _search(cell, chips)
    aligned, no_dc = np.roll(chips, -lag, axis=1), np.zeros(cell.antennas, np.complex64)
    bins_per_rad = cell.fft_size / (2 * np.pi * cell.frame_length)
    channel = estimate(cell, as_chips(aligned, no_dc, bins / cell.fft_size), memory)
    # The step between pilot frames measures the rest. Removed, it no longer leaks between bins.
    for _ in range(2):
        bins += channel.phase_step_rad[0] * bins_per_rad
        channel = estimate(cell, as_chips(aligned, no_dc, bins / cell.fft_size), memory)
    return Ranged(channel, lag, bins)


def _search(cell: Cell, chips: np.ndarray) -> tuple[int, float]:
    """Correlate with the first two pilot frames, adding frames and antennas by power."""
    size, length, prefix = scipy.fft.next_fast_len(cell.slot_length), cell.frame_length, cell.cp_length
    power = np.mean(abs(chips) ** 2, axis=1, keepdims=True)
    spectra = scipy.fft.fft(chips / np.sqrt(np.maximum(power, 1e-30)), size)
    pilots = slot.pilot_chips(cell, cell.ues[0].id).reshape(-1, length)[:2]
    best = (-1.0, 0, 0.0)
    for bins in _TRIALS:
        turned = pilots * np.exp(2j * np.pi * bins * np.arange(length) / cell.fft_size).astype(np.complex64)
        profile = np.zeros(size)
        for frame, template in enumerate(scipy.fft.fft(turned, size).conj()):
            lags = scipy.fft.ifft(spectra * template, overwrite_x=True)
            profile += np.roll((lags.real**2 + lags.imag**2).sum(axis=0), -frame * length)
        profile = profile[: cell.slot_length - length]
        windows = np.convolve(profile, np.ones(prefix), "valid")
        first = int(windows.argmax())
        # Squared, the taps stand out from the noise between them.
        weights = np.maximum(profile[first : first + prefix] - profile.mean(), 0) ** 2 + 1e-30
        centre = first + float(weights @ np.arange(prefix) / weights.sum())
        best = max(
            best, (float(windows[first]), round(centre - prefix / 2) - slot.lead_frames(cell) * length, bins)
        )
    return best[1:]
