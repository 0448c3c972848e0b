"""Expectation propagation: what soft decisions feed back to the next pass of the detector."""

import numpy as np

from ...cell import Cell
from ...kernels.detect import soft
from ...kernels.runtime.buffers import block_count, scratch
from ...kernels.waveform import layout
from .. import tables

# A pass is not worth making if no stream's prior variance has moved by this share.
_SETTLED = 0.02
# The share of its old prior that a stream keeps when the new one is worse.
_DAMPING = 0.5


class Priors:
    """Each stream's prior for a batch of frames. Uses this thread's scratch memory.

    Attributes:
        variance: [Kv], one for all of a stream's symbols.
        means: [frames, Kv, P], with the phases that the detector sees.
    """

    def __init__(self, cell: Cell, frames: int) -> None:
        self._cell, self._shape = cell, (frames, cell.total_streams, cell.stream_length)
        self._bits = tables.symbol_bits(cell)[tables.stream_owners(cell)]
        self.variance = np.ones(cell.total_streams)
        self.means, self._old = (scratch.array(name, self._shape) for name in ("means", "old means"))
        self._known: list[tuple[slice, np.ndarray]] = []
        self._first = True

    def know(self, streams: slice, symbols: np.ndarray) -> None:
        """These streams' symbols [frames, streams, P] are certain."""
        self._bits[streams] = 0
        self._known.append((streams, symbols))

    def update(
        self, symbols: np.ndarray, variance: np.ndarray, energy: np.ndarray, turns: np.ndarray | None = None
    ) -> bool:
        """Take a pass's output, with `turns` [frames, Kv] removed. False if nothing has changed."""
        turns = np.ones(self._shape[:2], np.complex64) if turns is None else turns
        self.means, self._old, before = self._old, self.means, self.variance
        self.variance = np.zeros_like(before)
        soft.feed_back(symbols, self._bits, variance, turns, self.means, self.variance)
        for streams, certain in self._known:
            np.multiply(certain, turns[:, streams, None], self.means[:, streams])
        worse = self.variance > before
        if worse.any() and not self._first:
            self.means[:, worse] += _DAMPING * (self._old[:, worse] - self.means[:, worse])
            self.variance[worse] += _DAMPING * (before - self.variance)[worse]
        self._first = False
        # Interference far below the noise no longer matters, however it changes.
        return bool((abs(self.variance - before) * energy > _SETTLED * (before * energy + 1)).any())

    def spectra(self) -> np.ndarray:
        """`means` as `Equaliser` takes them."""
        frames, streams, period = self._shape
        out = scratch.vectors("prior spectra", block_count(period), 1, frames * streams)
        starts, gain = np.arange(0, self.means.size, period), np.full(1, 1 / period, np.float32)
        layout.frames_into(self.means.reshape(1, -1), starts, gain, period, out)
        return out.reshape(len(out), frames, streams, *out.shape[3:])
