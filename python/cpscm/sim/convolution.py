"""Streaming convolution of K inputs into M outputs."""

import numpy as np
import scipy.fft


class Convolver:
    """Overlap-add with taps [M, K, T]. The taps may change between calls, but not their shape."""

    def __init__(self, taps: np.ndarray) -> None:
        antennas, _, length = taps.shape
        # A few times T: longer transforms would only make the [size, M, K] response fall out of cache.
        self._size = max(32, 1 << (3 * length - 1).bit_length())
        self._hop = self._size - length + 1
        self._tail = np.zeros((antennas, length - 1), np.complex64)
        self.set_taps(taps)

    def set_taps(self, taps: np.ndarray) -> None:
        """Later input meets these taps. Earlier input rings on through the old ones."""
        self._response = scipy.fft.fft(np.ascontiguousarray(taps.transpose(2, 0, 1)), self._size, axis=0)

    def apply(self, chips: np.ndarray) -> np.ndarray:
        """The next [M, n] samples, from the next [K, n]."""
        users, count = chips.shape
        antennas, overlap = self._tail.shape
        hop, pieces = self._hop, -(-count // self._hop)
        padded = np.zeros((users, pieces * hop), np.complex64)
        padded[:, :count] = chips
        spectra = scipy.fft.fft(padded.reshape(users, pieces, hop).transpose(2, 0, 1), self._size, axis=0)
        mixed = scipy.fft.ifft(self._response @ spectra, axis=0, overwrite_x=True).transpose(1, 2, 0)

        out = np.zeros((antennas, pieces + 1, hop), np.complex64)
        out[:, :-1] = mixed[:, :, :hop]
        out[:, 1:, :overlap] += mixed[:, :, hop:]
        samples = out.reshape(antennas, -1)
        samples[:, :overlap] += self._tail
        self._tail = samples[:, count : count + overlap].copy()
        return samples[:, :count]
