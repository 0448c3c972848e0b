"""The per-bin MMSE solve for one channel. Input is trusted: `Detector` is the checked entry."""

from collections import deque

import numpy as np

from ..cell import Cell
from ..kernels import cholesky, layout
from ..kernels.buffers import Workspace, block_count, scratch
from . import tables
from .channel_matrix import ChannelMatrix

# An equaliser lives for one slot. The next one takes over its buffers.
_spare: deque[Workspace] = deque(maxlen=4)


class Equaliser:
    """For taps [M, K, T] and antenna `gains` that bring the noise to unit power.

    Spectra are blocked [block, frame, stream], scaled so that an unnormalised inverse DFT gives
    symbols. Results lie in this thread's scratch memory, until the same method is next called.

    Args:
        linear: prepare `solve`, and `sinr` [Kv], its prediction.
        priors: keep B^H B for `solve_with_priors`.
    """

    def __init__(
        self, cell: Cell, taps: np.ndarray, gains: np.ndarray, priors: bool = False, linear: bool = True
    ) -> None:
        try:
            self._memory = _spare.pop()
        except IndexError:
            self._memory = Workspace()
        self.cell, self.gains = cell, gains
        self.matrix = ChannelMatrix(cell, taps, gains, self._memory)
        streams = cell.total_streams
        self._order = order = streams + streams % 2
        self._shape = block_count(cell.stream_length), order * (order + 1) // 2
        self._gram = self._memory.vectors("gram", *self._shape)
        self.matrix.gram(self._gram)
        if order > streams:
            self._gram[:, -order:] = 0
        self.energy = self.matrix.energy[tables.stream_owners(cell)]
        self._valid = tables.valid_lanes(cell.stream_length)
        if linear:
            self._factor = self._memory.vectors("factor", *self._shape) if priors else self._gram
            self.sinr, self._alpha = np.empty(streams), np.empty(streams, np.float32)
            work = scratch.vectors("factor work", 2 * order)
            cholesky.prepare(self._gram, self.energy, self._valid, work, self._factor, self.sinr, self._alpha)

    def __del__(self) -> None:
        if _spare is not None:
            _spare.append(self._memory)

    def __reduce__(self) -> tuple:
        # A copy would share, or misalign, the recycled buffers.
        raise TypeError("a Detector cannot be copied or pickled; build another from its cell and taps")

    def bins(self, samples: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """The weighted spectra of the numbered frames of samples [M, n], as [block, alias, frame * M]."""
        cell = self.cell
        out = scratch.vectors("bins", self._shape[0], cell.max_streams, len(frames) * cell.antennas)
        # The transforms do not normalise, so both of their factors go in with the antenna weights.
        gains = self.gains * np.float32((cell.fft_size * cell.stream_length) ** -0.5)
        layout.frames_into(samples, frames * cell.frame_length + cell.cp_length, gains, cell.fft_size, out)
        return out

    def match(self, bins: np.ndarray) -> np.ndarray:
        """B^H y."""
        frames = bins.shape[2] // self.cell.antennas
        out = scratch.vectors("matched", self._shape[0], frames, self.cell.total_streams)
        self.matrix.match(bins, out)
        return out

    def solve(self, matched: np.ndarray, out: np.ndarray) -> None:
        """The linear detector's unbiased symbols into out [frames, Kv, P]."""
        # Where no later pass needs B^H y, solving in place keeps it in cache.
        spectra = matched if self._factor is self._gram else scratch.vectors("spectra", *matched.shape[:3])
        cholesky.solve(self._factor, matched, self._alpha, self._solve_work(len(out)), spectra)
        _to_symbols(spectra, out)

    def solve_with_priors(
        self, matched: np.ndarray, means: np.ndarray, prior: np.ndarray, out: np.ndarray, noise: float = 1.0
    ) -> np.ndarray:
        """Extrinsic, unbiased symbols into `out`, given prior spectra and variances. Returns their SINR."""
        spectra, sinr = scratch.vectors("spectra", *matched.shape[:3]), np.empty(len(prior))
        work = scratch.vectors("factor work", 2 * self._order), self._solve_work(len(out))
        factors = scratch.vectors("pass factor", *self._shape)
        cholesky.solve_with_priors(
            self._gram, matched, means, prior, noise, self.energy, self._valid, work, factors, spectra, sinr
        )
        _to_symbols(spectra, out)
        return sinr

    def _solve_work(self, frames: int) -> np.ndarray:
        return scratch.vectors("solve work", frames + frames % 2, self._order)


def _to_symbols(spectra: np.ndarray, out: np.ndarray) -> None:
    period = out.shape[2]
    layout.inverse_from(
        spectra.reshape(len(spectra), 1, -1, *spectra.shape[3:]), period, out.reshape(-1, period)
    )


def whitening(noise_var: np.ndarray) -> np.ndarray:
    """Antenna gains for measured noise, which is zero only on a dead antenna."""
    return (noise_var > 0) / np.sqrt(np.maximum(noise_var, np.float32(1e-37)))


def error_variance(sinr: np.ndarray) -> np.ndarray:
    """Infinite for a silent stream."""
    return np.divide(1, sinr, where=sinr > 0, out=np.full(len(sinr), np.inf))
