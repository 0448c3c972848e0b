"""Batched FFTW transforms, in chunks that stay in cache."""

import threading
from functools import lru_cache

import numpy as np
import pyfftw

from ..runtime.buffers import aligned

_CHUNK_VALUES = 16384


class Plan:
    """An unnormalised transform of every row of `input` into `output`."""

    def __init__(self, size: int, backward: bool, rows: int) -> None:
        self.rows = rows
        self.input = aligned((rows, size), np.complex64)
        self.output = aligned((rows, size), np.complex64)
        # A measured plan is barely faster here, and would round differently from run to run.
        direction = "FFTW_BACKWARD" if backward else "FFTW_FORWARD"
        self._fftw = pyfftw.FFTW(self.input, self.output, direction=direction, flags=("FFTW_ESTIMATE",))
        self.input[:] = 0
        self.execute = self._fftw.execute


class _Plans(threading.local):
    def __init__(self) -> None:
        self.get = lru_cache(32)(Plan)


_plans = _Plans()


def plan(size: int, rows: int, backward: bool = False) -> Plan:
    """This thread's plan for working through `rows` rows, `plan.rows` at a time."""
    chunks = -(-rows // max(1, _CHUNK_VALUES // size)) or 1
    return _plans.get(size, backward, max(1, -(-rows // chunks)))


def forward(values: np.ndarray) -> np.ndarray:
    """The unitary DFT along the last axis."""
    return _transform(values, False)


def inverse(values: np.ndarray) -> np.ndarray:
    """The unitary inverse DFT along the last axis."""
    return _transform(values, True)


def _transform(values: np.ndarray, backward: bool) -> np.ndarray:
    size = values.shape[-1]
    rows = values.reshape(-1, size)
    out = np.empty(rows.shape, np.complex64)
    work = plan(size, len(rows), backward)
    for first in range(0, len(rows), work.rows):
        count = min(work.rows, len(rows) - first)
        work.input[:count] = rows[first : first + count]
        work.execute()
        np.multiply(
            work.output[:count].view(np.float32), size**-0.5, out[first : first + count].view(np.float32)
        )
    return out.reshape(values.shape)
