"""Bringing antennas on different radios to one frequency and one sample count."""

from typing import NamedTuple

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import Workspace
from ...kernels.waveform.frames import as_chips
from ...kernels.waveform.samples import without_offsets
from .. import tables
from ..waveform import slot

# An offset between antennas below this turns a slot's edge by a tenth of a radian at most.
_LEAST_BINS = 0.002


class RadioOffsets(NamedTuple):
    """Of each antenna, from those that the slot's timing and frequency follow."""

    skew_chips: np.ndarray
    cfo_bins: np.ndarray


def pilots_disagree(cell: Cell, pilots: np.ndarray, if_unknown: bool = True) -> bool:
    """Whether the despread pilots [frame, M, N] turn at different rates on the antennas."""
    measured = _pilot_steps(cell, pilots)
    return if_unknown if measured is None else bool(np.ptp(measured[0]) > 2 * (_LEAST_BINS + 3 * measured[1]))


def measure(
    cell: Cell, chips: np.ndarray, start: int, cfo_bins: float, memory: Workspace
) -> RadioOffsets | None:
    """For a slot near column `start` of chips [M, n], with two frames to spare. None if all agree."""
    length, prefix = cell.frame_length, cell.cp_length
    correlation, heard = prefix_correlations(cell, chips, start, cell.slot_frames)
    if np.count_nonzero(heard) < 2:
        return None
    antennas, peaks = np.arange(cell.antennas), abs(correlation).argmax(axis=1)
    late = (peaks - prefix // 2 + length // 2) % length - length // 2
    nearest = late[heard][abs(late[heard]).argmin()]
    together = heard & (abs(late - nearest) <= prefix // 3)
    skew = np.where(heard & ~together, late - int(np.median(late[together])), 0)
    offsets = np.angle(correlation[antennas, peaks]) / (2 * np.pi) - cfo_bins
    offsets = np.where(heard, (offsets + 0.5) % 1 - 0.5, 0)

    # The prefixes leave whole bins open, and place an antenna only to within a few chips.
    trials = np.stack(
        [_despread(cell, chips, start + skew, cfo_bins + offsets + n, memory) for n in (0, -1, 1)]
    )
    profiles = (trials.real**2 + trials.imag**2).sum(axis=1)
    peakiness = (profiles**2).mean(axis=2) / np.maximum(profiles.mean(axis=2) ** 2, 1e-35)
    whole = np.where(peakiness[1:].max(axis=0) > 1.2 * peakiness[0], peakiness.argmax(axis=0), 0)
    offsets += np.array([0, -1, 1])[whole]
    pilots, profiles = trials[whole, :, antennas].swapaxes(0, 1), profiles[whole, antennas]
    if skew.any():
        shifts = np.arange(-(prefix // 3), prefix // 3 + 1)
        fits = _likeness(profiles, profiles[together].sum(axis=0))[:, shifts]
        # A peak of the prefixes that the pilots do not bear out was chance.
        skew = np.where((skew != 0) & (fits.max(axis=1) > 0.25), skew + shifts[fits.argmax(axis=1)], 0)

    least = _LEAST_BINS
    if (measured := _pilot_steps(cell, pilots)) is not None:
        offsets, least = offsets + np.where(heard, measured[0], 0), least + 3 * measured[1]
    else:
        least += 0.5 / (cell.slot_frames * prefix) ** 0.5  # the prefixes' own scatter
    offsets[heard] -= offsets[heard][abs(offsets[heard]).argmin()]
    if np.ptp(offsets[heard]) <= 2 * least:
        offsets[:] = 0
    return RadioOffsets(skew, offsets) if skew.any() or offsets.any() else None


def align(cell: Cell, chips: np.ndarray, offsets: RadioOffsets, middle: int) -> None:
    """Undo the offsets in place. Each antenna keeps its phase at column `middle`."""
    for row, skew, bins in zip(chips, *offsets, strict=True):
        turns = bins / cell.fft_size
        moved = without_offsets(np.roll(row, -skew)[None], np.zeros(1, np.complex64), turns, 0, len(row))
        np.multiply(moved[0], np.complex64(np.exp(2j * np.pi * turns * middle)), row)


def prefix_correlations(
    cell: Cell, chips: np.ndarray, start: int, frames: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each antenna's prefix correlation [M, CP + N], and whether it stands out from the noise."""
    length, prefix, count = cell.frame_length, cell.cp_length, frames * cell.frame_length
    early, late = chips[:, start : start + count], chips[:, start + cell.fft_size :][:, :count]
    products = (late * early.conj()).reshape(len(chips), frames, length).sum(axis=1)
    products -= products.mean(axis=1, keepdims=True)
    running = np.cumsum(np.hstack([0 * products[:, :1], products, products[:, : prefix - 1]]), axis=1)
    correlation = running[:, prefix:] - running[:, :length]
    spread = np.sqrt(prefix / 2 * np.mean(abs(np.diff(products, axis=1)) ** 2, axis=1))
    return correlation, abs(correlation).max(axis=1) > 4 * spread


def _likeness(profiles: np.ndarray, template: np.ndarray) -> np.ndarray:
    """The correlation coefficient of each profile [M, N] with the template, at every circular delay."""
    rows = np.vstack([profiles, template]).astype(float)
    rows -= rows.mean(axis=1, keepdims=True)
    spectra = np.fft.rfft(rows / np.maximum(np.sqrt((rows**2).sum(axis=1, keepdims=True)), 1e-100))
    return np.fft.irfft(spectra[:-1] * spectra[-1].conj(), profiles.shape[1])


def _despread(
    cell: Cell, chips: np.ndarray, starts: np.ndarray, cfo_bins: np.ndarray, memory: Workspace
) -> np.ndarray:
    """The pilots [frame, M, N], with each antenna at its own start and frequency."""
    lead, count = slot.lead_frames(cell) * cell.frame_length, cell.pilot_frames * cell.frame_length
    no_dc = np.zeros(1, np.complex64)
    rows = [
        without_offsets(row[None], no_dc, bins / cell.fft_size, start + lead, count)[0]
        for row, start, bins in zip(chips, starts.tolist(), cfo_bins.tolist(), strict=True)
    ]
    return slot.despread_pilots(cell, as_chips(np.stack(rows)), 0, memory).copy()


def _pilot_steps(cell: Cell, pilots: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each antenna's offset in bins from the others' mean, and the standard deviation of that.

    Only the UEs that are alone on their cyclic shift show it.
    """
    shifts = tables.pilots(cell)[~tables.shares_shift(cell)] % cell.pilot_shifts
    if cell.pilot_frames < 2 or not len(shifts):
        return None
    spacing = slot.shift_spacing(cell)
    products = (pilots[1:] * pilots[:-1].conj()).sum(axis=0)[:, : cell.pilot_shifts * spacing]
    by_ue = products.reshape(cell.antennas, -1, spacing)[:, shifts]
    common = by_ue.sum(axis=(0, 2))
    by_tap = (by_ue * (common.conj() / np.maximum(abs(common), 1e-35))[:, None]).reshape(cell.antennas, -1)
    summed = by_tap.sum(axis=1)
    size = np.maximum(abs(summed), 1e-30)
    scatter = np.sqrt(((by_tap * (summed.conj() / size / size)[:, None]).imag ** 2).sum(axis=1))
    bins_per_rad = cell.fft_size / (2 * np.pi * cell.frame_length)
    # An antenna that hears no pilots has no say.
    steps = np.where(scatter < 0.3, np.angle(summed), 0)
    return steps * bins_per_rad, float(np.sort(scatter)[(cell.antennas - 1) * 3 // 4]) * bins_per_rad
