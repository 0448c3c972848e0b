"""The detector as good batched NumPy: the yardstick for the kernels, used by nothing else."""

from functools import lru_cache

import numpy as np
import scipy.fft

from ..cell import Cell
from . import tables
from .waveform.sequences import spreading_spectrum

# Bins go through in batches whose B stays in cache; that is faster than all at once.
_BATCH_BYTES = 2**21


@lru_cache(4)
def _stream_factors(cell: Cell) -> np.ndarray:
    """Spreading and stream delay, as [P, L, 1, Kv]."""
    spectra = np.stack([spreading_spectrum(cell, ue.id) for ue in cell.ues])[tables.stream_owners(cell)]
    turns = np.outer(tables.stream_offsets(cell), np.arange(cell.fft_size)) / cell.fft_size
    factors = (spectra * np.exp(-2j * np.pi * turns) / np.sqrt(cell.max_streams)).astype(np.complex64)
    return np.ascontiguousarray(factors.reshape(-1, 1, cell.max_streams, cell.stream_length).T)


def dense_detect(cell: Cell, taps: np.ndarray, noise_var: float, samples: np.ndarray) -> np.ndarray:
    """What `Detector(cell, taps, noise_var).detect(samples)` returns, by building B."""
    aliases, period, streams = cell.max_streams, cell.stream_length, cell.total_streams
    frames = samples.reshape(cell.antennas, -1, cell.frame_length)[:, :, cell.cp_length :]
    count = frames.shape[1]
    bins = scipy.fft.fft(frames, norm="ortho").reshape(cell.antennas, count, aliases, period)
    received = bins.transpose(3, 2, 0, 1).reshape(period, -1, count)
    response = scipy.fft.fft(taps.transpose(2, 0, 1), cell.fft_size, axis=0)
    response = response.reshape(aliases, period, cell.antennas, -1).swapaxes(0, 1)
    factors, owners = _stream_factors(cell), tables.stream_owners(cell)

    step = max(1, _BATCH_BYTES // (8 * cell.antennas * aliases * streams))
    identity = np.eye(streams, dtype=np.complex64)
    spectra = np.empty((period, streams, count), np.complex64)
    error = np.zeros(streams)
    for part in (slice(first, first + step) for first in range(0, period, step)):
        channel = response[part] if len(cell.ues) == streams else response[part].take(owners, axis=3)
        b = (channel * factors[part]).reshape(len(channel), -1, streams)
        adjoint = b.conj().swapaxes(1, 2)
        # Unbiasing needs the inverse's diagonal, so one solve against I and a product is cheapest.
        inverse = np.linalg.solve(adjoint @ b + np.float32(noise_var) * identity, identity[None])
        spectra[part] = inverse @ (adjoint @ received[part])
        error += np.einsum("njj->j", inverse).real * (noise_var / period)
    spectra *= (1 / (1 - error)).astype(np.float32)[:, None]
    return scipy.fft.ifft(spectra.T, norm="ortho")
