"""The receiver's steps around the detector, one array to the next."""

import numpy as np

from ...cell import Cell
from ...kernels.waveform import fft, layout
from .sequences import shared_spectrum


def strip_prefix(cell: Cell, samples: np.ndarray) -> np.ndarray:
    """[M, frames * (CP + N)] -> [frames, M, N]."""
    return samples.reshape(len(samples), -1, cell.frame_length)[:, :, cell.cp_length :].transpose(1, 0, 2)


def to_bins(cell: Cell, frames: np.ndarray) -> np.ndarray:
    """Unitary FFT and despreading of [frames, M, N]. A non-finite sample counts as zero.

    Per-user spreading stays in the bins: the detector treats it as part of the channel.
    """
    clean = np.array(frames, np.complex64, order="C")
    layout.zero_unusable(clean.reshape(-1).view(np.float32))
    return fft.forward(clean) * shared_spectrum(cell).conj()


def group_bins(cell: Cell, bins: np.ndarray) -> np.ndarray:
    """[frames, M, N] -> [frames, P, ML]. Virtual antenna a*M + m of bin n is antenna m at bin n + a*P."""
    split = bins.reshape(len(bins), cell.antennas, cell.max_streams, cell.stream_length)
    return split.transpose(0, 3, 2, 1).reshape(len(bins), cell.stream_length, -1)


def ungroup_bins(cell: Cell, virtual: np.ndarray) -> np.ndarray:
    """The inverse of `group_bins`."""
    split = virtual.reshape(len(virtual), cell.stream_length, cell.max_streams, cell.antennas)
    return split.transpose(0, 3, 2, 1).reshape(len(virtual), cell.antennas, cell.fft_size)


def to_symbols(cell: Cell, spectra: np.ndarray) -> np.ndarray:
    """Unitary P-point IFFT of each stream, to [frames, Kv, P]."""
    return fft.inverse(spectra.reshape(-1, cell.total_streams, cell.stream_length))
