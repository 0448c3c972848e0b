"""Linear convolution of K inputs into M outputs."""

from collections.abc import Sequence

import numpy as np

from ..kernels.runtime.buffers import block_count, scratch
from ..kernels.runtime.simd import LANES
from ..kernels.waveform.fft_plan import fft_plan
from ..kernels.waveform.multipath import PIECES, convolve


def add_convolved(taps: np.ndarray, inputs: Sequence[np.ndarray], out: np.ndarray, start: int) -> None:
    """Add K inputs of n samples, through taps [M, K, T], to out[:, start : start + n + T - 1].

    `out` is contiguous complex64.
    """
    antennas, users, length = taps.shape
    # A few times T, or the least that the fast FFT takes: longer responses would fall out of cache.
    size = max(LANES * LANES, 1 << (4 * length - 1).bit_length())
    heights = {"responses": antennas * users, "spectra": users * PIECES, "mixed": antennas * PIECES}
    work = [scratch.vectors(f"channel {name}", block_count(size), 1, rows) for name, rows in heights.items()]
    rows, count = [np.ascontiguousarray(row, np.complex64) for row in inputs], len(inputs[0])
    if [row.shape for row in rows] != [(count,)] * users or len(out) != antennas:
        raise ValueError(f"taps {taps.shape} need {users} inputs of one length and {antennas} outputs")
    addresses = np.array([row.ctypes.data for row in rows], np.int64)
    by_pair = np.ascontiguousarray(taps, np.complex64).reshape(-1, length)
    convolve(fft_plan(size, scratch, "channel fft"), by_pair, addresses, count, *work, int(start), out)
