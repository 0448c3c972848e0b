"""Delays of a fraction of a sample, fixed or drifting."""

import math

import numpy as np
import scipy.special

from ..kernels.waveform.propagation import resample

REACH = 8  # samples on either side of a delayed impulse
_PHASES = 1024
_KAISER_BETA = 5.0


def impulses(delays: np.ndarray, length: int, reach: int = REACH) -> np.ndarray:
    """[delay, length]: a windowed sinc centred on each delay."""
    t = np.arange(length) - delays[:, None]
    window = scipy.special.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (t / reach) ** 2, 0)))
    return np.sinc(t) * window * (abs(t) < reach) / scipy.special.i0(_KAISER_BETA)


class Resampler:
    """Output j is the input at time j / ratio - REACH."""

    def __init__(self, antennas: int, ratio: float) -> None:
        self._step = 1 / ratio
        self._table = impulses(REACH + np.arange(_PHASES) / _PHASES, 2 * REACH + 1).astype(np.float32)
        self._held = np.zeros((antennas, 2 * REACH + 1), np.complex64)
        self._read = self._written = 0

    def apply(self, samples: np.ndarray) -> np.ndarray:
        joined = np.hstack([self._held, samples])
        # Where the next output's filter starts in `joined`.
        position = self._written * self._step - self._read + 1
        # The filter's phase is rounded, which may move it on by one sample.
        count = math.ceil((samples.shape[1] + 0.5 - position) / self._step)
        out = np.zeros((len(samples), count), np.complex64)
        resample(joined.view(np.float32), self._table, position, self._step, out.view(np.float32))
        self._held = joined[:, samples.shape[1] :]
        self._read += samples.shape[1]
        self._written += count
        return out
