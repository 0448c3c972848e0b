"""Linear convolution of K inputs into M outputs."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from ..kernels.runtime.buffers import scratch
from ..kernels.waveform import propagation


def add_convolved(taps: np.ndarray, inputs: Sequence[np.ndarray], out: np.ndarray, start: int) -> None:
    """Add K inputs of n samples, through taps [M, K, T], to out[:, start : start + n + T - 1]."""
    antennas, users, length = taps.shape
    count = len(inputs[0])
    # A few times T: longer transforms would only make the responses fall out of cache.
    size = max(64, 1 << (4 * length - 1).bit_length())
    hop = size - length + 1
    whole, rest = divmod(count, hop)
    pieces = scratch.array("channel input", (users, whole + 1, size))
    pieces[:, :, hop:] = pieces[:, whole] = 0
    for target, samples in zip(pieces, inputs, strict=True):
        target[:whole, :hop] = samples[: count - rest].reshape(whole, hop)
        target[whole, :rest] = samples[count - rest :]
    mixed = scratch.array("channel output", (antennas, whole + 1, size))
    responses = np.ascontiguousarray(scipy.fft.fft(taps, size), np.complex64)
    propagation.mix(responses, scipy.fft.fft(pieces, overwrite_x=True), mixed)
    end = start + count + length - 1
    propagation.overlap_add(scipy.fft.ifft(mixed, overwrite_x=True), hop, start, end, out)
