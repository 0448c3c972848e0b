"""Constants that the detector's kernels need, cached by the shapes they depend on."""

from functools import lru_cache

import numpy as np

from ..cell import Cell
from ..kernels.runtime.waves import side_by_side
from ..kernels.waveform.layout import blocked
from .waveform.sequences import spreading_spectrum


def _tones(delays: np.ndarray, bins: int, size: int) -> np.ndarray:
    """exp(-2 pi j delay n / size) as [delay, n]."""
    return _roots(size)[np.outer(delays, np.arange(bins)) % size]


@lru_cache(16)
def _roots(size: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


@lru_cache(32)
def polyphase(size: int, aliases: int, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """Over the first P bins, the waves of a phase's taps and then each phase's tone. Also the L-point DFT."""
    bins = size // aliases
    turns = _tones(2 * np.arange(aliases) + aliases * (depth - 1), bins, 2 * size)
    tones = blocked(np.concatenate([_waves(depth, bins), turns]))
    side_by_side(tones[:, :, :depth])
    return tones, _tones(np.arange(aliases), aliases, aliases)


def _waves(count: int, bins: int) -> np.ndarray:
    """[term, bin]: the cosines and sines that go with `waves.paired`, for delays centred on zero."""
    half_steps = 2 * np.arange(count) - (count - 1)
    tones = _tones(half_steps, bins, 2 * bins)
    return np.where(half_steps[:, None] > 0, tones.imag, tones.real)


@lru_cache(16)
def valid_lanes(bins: int) -> np.ndarray:
    return blocked(np.ones((1, bins)))


@lru_cache(16)
def first_streams(cell: Cell) -> np.ndarray:
    """Each UE's first stream, and then Kv."""
    return np.cumsum([0] + [ue.streams for ue in cell.ues])


@lru_cache(16)
def stream_owners(cell: Cell) -> np.ndarray:
    """The index of each stream's UE."""
    return np.repeat(np.arange(len(cell.ues)), [ue.streams for ue in cell.ues])


@lru_cache(16)
def stream_offsets(cell: Cell) -> np.ndarray:
    """Each stream's number l within its UE."""
    return np.arange(cell.total_streams) - first_streams(cell)[stream_owners(cell)]


@lru_cache(8)
def columns(cell: Cell) -> np.ndarray:
    """[block, stream * L + alias]: what multiplies a UE's response to give that stream's column of B."""
    spectra = np.stack([spreading_spectrum(cell, ue.id) for ue in cell.ues])[stream_owners(cell)]
    delays = _tones(np.arange(max(ue.streams for ue in cell.ues)), cell.fft_size, cell.fft_size)
    spectra *= (delays * np.float32(cell.max_streams**-0.5))[stream_offsets(cell)]
    return blocked(spectra.reshape(-1, cell.stream_length))


@lru_cache(8)
def lag_plan(cell: Cell, length: int, grid: int) -> tuple[np.ndarray, ...]:
    """How B^H B follows from the correlations r[pair, lag] of channels `length` taps long.

    With shared spreading, the entry for streams (k, l), (k', l') at bin n is the sum over i of
    r[k, k'][iL + l - l'] exp(-2 pi j n i / P). Returns where each distinct polynomial's terms lie
    in r (lags modulo `grid`), their weights, the tones, and each entry's polynomial.
    """
    rows, cols = np.tril_indices(cell.total_streams)
    owner, offset, step = stream_owners(cell), stream_offsets(cell), cell.max_streams
    pairs = owner[rows] * (owner[rows] + 1) // 2 + owner[cols]
    keys, entries = np.unique(pairs * 2 * step + offset[rows] - offset[cols] + step, return_inverse=True)
    reach = (length - 1 + offset.max()) // step
    terms = np.arange(-reach, reach + 1)
    lags = terms * step + (keys % (2 * step) - step)[:, None]
    places = (keys // (2 * step) * grid)[:, None] + lags % grid
    weights = ((abs(lags) < length) / grid).astype(np.float32)
    waves = blocked(_waves(len(terms), cell.stream_length))
    side_by_side(waves)
    return places, weights, waves, entries


@lru_cache(16)
def stream_counts(cell: Cell) -> np.ndarray:
    return np.diff(first_streams(cell))


@lru_cache(16)
def symbol_bits(cell: Cell) -> np.ndarray:
    """Each UE's bits per symbol."""
    return np.array([ue.bits_per_symbol for ue in cell.ues])


@lru_cache(16)
def pilots(cell: Cell) -> np.ndarray:
    """Each UE's pilot: cover * pilot_shifts + shift."""
    return np.array([cell.pilot(ue.id) for ue in cell.ues])


@lru_cache(16)
def shares_shift(cell: Cell) -> np.ndarray:
    """Whether another UE has the same cyclic shift."""
    shifts = pilots(cell) % cell.pilot_shifts
    return np.bincount(shifts)[shifts] > 1


@lru_cache(16)
def any_shift_shared(cell: Cell) -> bool:
    return bool(shares_shift(cell).any())
