"""Expectation propagation: what soft decisions feed back to the next pass of the detector."""

import numpy as np

from ...cell import Cell
from ...kernels.detect import soft
from ...kernels.detect.bundles import Equaliser, Priors, SoftSymbols
from ...kernels.runtime.buffers import Workspace
from ...kernels.waveform import layout
from ...kernels.waveform.frames import as_chips
from .. import tables

# A pass is not worth making if no stream's prior variance has moved by this share.
_SETTLED = 0.02
# The share of its old prior that a stream keeps when the new one is worse.
_DAMPING = 0.5


class Feedback:
    """Makes each stream's prior for a batch of frames, pass after pass."""

    def __init__(self, cell: Cell, equaliser: Equaliser, memory: Workspace) -> None:
        self._cell, self._equaliser = cell, equaliser
        shape = equaliser.solver.matched.shape[1], cell.total_streams, cell.stream_length
        self._bits = tables.symbol_bits(cell)[tables.stream_owners(cell)]
        self._variance = np.ones(cell.total_streams)
        self._means, self._old_means = memory.array("means", shape), memory.array("old means", shape)
        self._spectra = memory.vectors("prior spectra", *equaliser.frames.spectra.shape[:3])
        self._known: list[tuple[slice, np.ndarray]] = []
        self._first = True

    def know(self, user: int, symbols: np.ndarray) -> None:
        """The symbols [frames, streams, P] of the UE with this index are certain."""
        streams = self._cell.stream_slice(self._cell.ues[user].id)
        self._bits[streams] = 0
        self._known.append((streams, symbols))

    def priors(self, last: SoftSymbols, phasors: np.ndarray) -> Priors | None:
        """From a pass's output, which had `phasors` [frames, Kv] removed. None if nothing has changed."""
        self._means, self._old_means, before = self._old_means, self._means, self._variance
        means = self._means
        self._variance = variance = np.zeros_like(before)
        soft.feed_back(last.symbols, self._bits, last.variance, phasors, means, variance)
        for streams, certain in self._known:
            np.multiply(certain, phasors[:, streams, None], means[:, streams])
        worse = variance > before
        if worse.any() and not self._first:
            means[:, worse] += _DAMPING * (self._old_means[:, worse] - means[:, worse])
            variance[worse] += _DAMPING * (before - variance)[worse]
        self._first = False
        # Interference far below the noise no longer matters, however it changes.
        energy = self._equaliser.channel.energy
        if not (abs(variance - before) * energy > _SETTLED * (before * energy + 1)).any():
            return None
        to_spectra(self._equaliser, means, self._spectra)
        return Priors(means, variance, self._spectra)


def to_spectra(equaliser: Equaliser, symbols: np.ndarray, out: np.ndarray) -> None:
    """Symbols [frames, Kv, P] in the layout and scale of the detector's spectra."""
    period = symbols.shape[2]
    starts, gain = np.arange(0, symbols.size, period), np.full(1, 1 / period, np.float32)
    layout.transform_frames(equaliser.frames.stream_fft, as_chips(symbols.reshape(1, -1)), starts, gain, out)
