"""Whitening across antennas, which nulls an interferer at the cost of the dimensions that it fills."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ...cell import Cell
from ...kernels.estimate import spatial
from ...kernels.estimate.bundles import Estimator
from ...kernels.runtime.buffers import aligned
from ...kernels.runtime.simd import LANES
from ..waveform import slot

# A burst counts if some direction holds this many times the power of the quiet frames.
_BURST_RATIO = 2.0


class Whitener(NamedTuple):
    weights: np.ndarray  # [M, M]. What is quietest keeps its level.
    noise_var: float  # of the quiet directions, on a mean antenna
    coloured: bool  # whether it would do more than weigh the antennas


def covariance(rows: np.ndarray, first: int = 0, count: int | None = None) -> np.ndarray:
    out = np.empty((len(rows), len(rows)), np.complex128)
    spatial.covariance(rows, first, rows.shape[1] - first if count is None else count, out)
    return out


def mixed(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """weights [M, M] times rows [M, ...]."""
    out, work = np.empty(rows.shape, np.complex64), aligned((2 * len(rows), 2, LANES), np.float32)
    matrix = np.ascontiguousarray(weights, np.complex64)
    spatial.mix(matrix, rows.reshape(len(rows), -1), work, out.reshape(len(rows), -1))
    return out


def whitener(matrix: np.ndarray, looks: int) -> Whitener:
    """For a covariance that was measured on `looks` samples. Dead antennas come out as dead ones."""
    power = matrix.diagonal().real
    live = power > 1e-12 * power.max(initial=0)
    weights, count = np.zeros_like(matrix), np.count_nonzero(live)
    if not count:
        return Whitener(weights, 0.0, False)
    scale = power[live] ** -0.5
    values, directions = np.linalg.eigh(matrix[np.ix_(live, live)] * np.outer(scale, scale))
    values = np.maximum(values, max(1e-7 * values[-1], 0.5 - looks / count / 4))
    # Chance alone spreads the eigenvalues between (1 -+ sqrt(M / looks))^2.
    chance = min((count / looks) ** 0.5, 0.7)
    coloured = values[-1] > 1.5 * values[0] * ((1 + chance) / (1 - chance)) ** 2
    rows = directions.conj().T * scale / np.sqrt(values)[:, None]
    noise_var = float(np.median(1 / (abs(rows) ** 2).sum(axis=1)[: (count + 1) // 2]))
    weights[:count, live] = rows * noise_var**0.5
    return Whitener(weights, noise_var, bool(coloured))


def pilot_noise(cell: Cell, estimator: Estimator) -> np.ndarray:
    """[pilot, M, T]: the least-squares taps that hold only noise and interference, with the rest zero."""
    pilots, raw, _ = estimator
    taps = raw.taps.copy()
    if len(pilots.spare):
        taps[pilots.numbers] = 0
    else:  # the channels lie in the middle of their windows
        edge = max(1, slot.tap_count(cell) // 8)
        taps[:, :, edge:-edge] = 0
    return taps


def noise_whitener(noise: np.ndarray) -> Whitener:
    """From `pilot_noise`."""
    samples = noise.transpose(1, 0, 2)[:, noise.any(axis=1)]
    if not samples.size:
        return Whitener(np.zeros((len(samples), len(samples))), 0.0, False)
    return whitener(covariance(np.ascontiguousarray(samples)), samples.shape[1])


def noise_spectra(cell: Cell, noise: np.ndarray) -> np.ndarray:
    """`pilot_noise` as [M, N, cover], scaled so that its mean power is the noise's."""
    shifts, spacing = cell.pilot_shifts, slot.shift_spacing(cell)
    delays = np.zeros((cell.pilot_frames, cell.antennas, shifts, spacing), np.complex64)
    delays[..., : noise.shape[2]] = noise.reshape(cell.pilot_frames, shifts, cell.antennas, -1).swapaxes(1, 2)
    spectra = scipy.fft.fft(delays.reshape(cell.pilot_frames, cell.antennas, -1), cell.fft_size, norm="ortho")
    share = max(np.count_nonzero(noise.any(axis=1)), 1) / (cell.pilot_frames * cell.fft_size)
    return spectra.transpose(1, 2, 0) * np.float32(share**-0.5)


def band_whiteners(cell: Cell, spectra: np.ndarray, error_share: float) -> tuple[np.ndarray, int] | None:
    """Weights [band, M, M] for noise of unit power, and the bins in a band. None if one band would do.

    `error_share` is the channel estimate's error over the noise. It is white, and limits the nulls.
    """
    antennas = cell.antennas
    width = max(32, 4 * antennas)
    if (bands := cell.fft_size // width) < 2:
        return None
    rows = np.ascontiguousarray(spectra).reshape(antennas, -1)
    looks = width * cell.pilot_frames
    matrices = np.stack([covariance(rows, band * looks, looks) for band in range(bands)])
    values, directions = np.linalg.eigh(matrices + max(error_share, 1e-4) * np.eye(antennas))
    # White noise would give each band the mean's eigenvalues.
    if np.mean(1 / values[:, : np.count_nonzero(rows.any(axis=1))]) * values.mean() < 1.5:
        return None
    return (directions.conj().swapaxes(1, 2) / np.sqrt(values)[:, :, None]).astype(np.complex64), width


def burst_covariances(cell: Cell, chips: np.ndarray) -> dict[int, np.ndarray]:
    """By data frame: the covariance [M, M] that a burst adds to it. Frames without one are left out."""
    starts = np.arange(cell.slot_frames) * cell.frame_length + cell.cp_length
    frames = chips.view(np.float32).reshape(cell.antennas, cell.slot_frames, -1)
    power = np.einsum("mft,mft->fm", frames, frames).astype(float)
    level = (power / np.maximum(power.min(axis=0), 1e-35)).mean(axis=1)
    # A burst that doubles one direction's power adds this much to the mean antenna's.
    if level.max() < level.min() * (1 + 0.7 / cell.antennas):
        return {}
    matrices = np.stack([covariance(chips, start, cell.fft_size) for start in starts.tolist()])
    quiet = matrices[level <= 1.1 * level.min()].mean(axis=0)
    values, directions = np.linalg.eigh(quiet)
    root = directions * np.sqrt(np.maximum(values, 1e-7 * values[-1] + 1e-35))
    inverse = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(inverse @ matrices[slot.data_frame_numbers(cell)] @ inverse.conj().T)
    chance = (1 + (cell.antennas / cell.stream_length) ** 0.5) ** 2
    bursts = {}
    for frame in np.flatnonzero(ratios[:, -1] > _BURST_RATIO * chance).tolist():
        spread = root @ axes[frame] * np.sqrt(np.where(ratios[frame] > chance, ratios[frame] - 1, 0))
        bursts[frame] = spread @ spread.conj().T
    return bursts
