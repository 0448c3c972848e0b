"""Expectation propagation: what soft decisions feed back to the next pass of the detector."""

import numpy as np

from ...cell import Cell
from ...kernels.detect import coded, soft
from ...kernels.detect.bundles import Equaliser, Priors, SoftSymbols
from ...kernels.runtime.buffers import Workspace
from ...kernels.waveform import layout
from ...kernels.waveform.frames import as_chips
from .. import tables

# A pass is not worth making if no stream's prior variance has moved by this share.
_SETTLED = 0.02
# The share of its old prior that a stream keeps when the new one is worse.
_DAMPING = 0.5
# A min-sum decoder that has failed is too sure of its bits. Weights from 0.25 to 0.55 lose fewest packets.
_DECODER_WEIGHT = 0.4
_MAX_LLR = 30.0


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
        self._hints: list[tuple[int, np.ndarray]] = []
        self._first = True

    def know(self, user: int, symbols: np.ndarray) -> None:
        """The symbols [frames, streams, P] of the UE with this index are certain."""
        streams = self._cell.stream_slice(self._cell.ues[user].id)
        self._bits[streams] = 0
        self._known.append((streams, symbols))

    def hint(self, user: int, llrs: np.ndarray) -> None:
        """The decoder's extrinsic LLRs for this UE, in the order of `soft_bits`, for the next pass only."""
        self._hints.append((user, llrs))

    def priors(self, last: SoftSymbols, phasors: np.ndarray) -> Priors | None:
        """From a pass's output, which had `phasors` [frames, Kv] removed. None if nothing has changed."""
        self._means, self._old_means, before = self._old_means, self._means, self._variance
        means = self._means
        self._variance = variance = np.zeros_like(before)
        unaided = self._bits.copy()
        while self._hints:
            user, llrs = self._hints.pop()
            streams = self._cell.stream_slice(self._cell.ues[user].id)
            unaided[streams] = 0
            self._feed_back_coded(last, phasors, streams, llrs)
        soft.feed_back(last.symbols, unaided, last.variance, phasors, means, variance)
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

    def _feed_back_coded(
        self, last: SoftSymbols, phasors: np.ndarray, streams: slice, llrs: np.ndarray
    ) -> None:
        """As `soft.feed_back`, for one UE whose constellation points are no longer equally likely."""
        frames, _, period = last.symbols.shape
        bits = int(self._bits[streams.start])
        llrs = np.clip(llrs * np.float32(_DECODER_WEIGHT), -_MAX_LLR, _MAX_LLR)
        pairs = (llrs.repeat(2) if bits == 1 else llrs).view(np.complex64)
        by_stream = pairs.reshape(frames, streams.stop - streams.start, period, -1).transpose(1, 3, 0, 2)
        mean, spread = np.empty((2, frames * period), np.complex64)
        for stream, priors in enumerate(np.ascontiguousarray(by_stream), streams.start):
            heard, noise = last.symbols[:, stream].flatten(), max(float(last.variance[stream]), 1e-12)
            coded.posteriors(heard, bits, noise, priors.reshape(len(priors), -1), mean, spread)
            left = float(spread.view(np.float32).sum()) / len(spread)
            share = left / noise
            if noise < np.inf and left < 1 - share:
                # The part that merely repeats the detector's output is taken out.
                extrinsic = (mean - share * heard).reshape(frames, period)
                self._means[:, stream] = extrinsic * (phasors[:, stream, None] / (1 - share))
                self._variance[stream] = left / (1 - share)
            else:
                self._means[:, stream], self._variance[stream] = 0, 1


def to_spectra(equaliser: Equaliser, symbols: np.ndarray, out: np.ndarray) -> None:
    """Symbols [frames, Kv, P] in the layout and scale of the detector's spectra."""
    period = symbols.shape[2]
    starts, gain = np.arange(0, symbols.size, period), np.full(1, 1 / period, np.float32)
    layout.transform_frames(equaliser.frames.stream_fft, as_chips(symbols.reshape(1, -1)), starts, gain, out)
