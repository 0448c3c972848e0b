"""The per-bin MMSE solve for one channel. Input is trusted: `Detector` is the checked entry."""

import threading
from collections import deque

import numpy as np

from ...cell import Cell
from ...kernels.detect import cholesky
from ...kernels.runtime.buffers import Workspace, block_count, scratch
from ...kernels.waveform import layout
from .. import tables
from .channel_matrix import ChannelMatrix


class _Spare(threading.local):
    """An equaliser lives for one slot. Its thread's next one takes over its buffers, still in cache."""

    def __init__(self) -> None:
        self.workspaces: deque[Workspace] = deque(maxlen=2)


_spare = _Spare()


class Equaliser:
    """For taps [M, K, T] and antenna `gains` that bring the noise to unit power. For one thread at a time.

    Spectra are blocked [block, frame, stream], scaled so that an unnormalised inverse DFT gives
    symbols. Results lie in this thread's scratch memory, until the same method is next called.

    Attributes:
        energy: [Kv], the mean of each stream's entry on the diagonal of B^H B.
    """

    def __init__(self, cell: Cell, taps: np.ndarray, gains: np.ndarray) -> None:
        self._home = _spare.workspaces
        self._memory = self._home.pop() if self._home else Workspace()
        self.cell, self.gains = cell, gains
        self.matrix = ChannelMatrix(cell, taps, gains, self._memory)
        self.energy = self.matrix.energy
        self._order = order = cell.total_streams + cell.total_streams % 2
        self._shape = block_count(cell.stream_length), order * (order + 1) // 2
        self._valid = tables.valid_lanes(cell.stream_length)
        self._loading = np.empty(order, np.float32)
        cholesky.unit_loading(self.energy, self._loading)
        self._gram: np.ndarray | None = None
        self._factor: np.ndarray | None = None
        self._sinr: np.ndarray | None = None

    def __del__(self) -> None:
        self._home.append(self._memory)

    def __reduce__(self) -> tuple:
        # A copy would share, or misalign, the recycled buffers.
        raise TypeError("a Detector cannot be copied or pickled; build another from its cell and taps")

    @property
    def sinr(self) -> np.ndarray:
        """[Kv], linear: the prediction for `detect` and `solve`."""
        if self._sinr is None:
            self._factorise()
        assert self._sinr is not None
        return self._sinr

    def bins(
        self, samples: np.ndarray, starts: np.ndarray, offsets: layout.Offsets | None = None
    ) -> np.ndarray:
        """The weighted spectra of N samples from each of `starts`, as [block, alias, frame * M]."""
        cell = self.cell
        out = scratch.vectors("bins", self._shape[0], cell.max_streams, len(starts) * cell.antennas)
        # The transforms do not normalise, so both of their factors go in with the antenna weights.
        gains = self.gains * np.float32((cell.fft_size * cell.stream_length) ** -0.5)
        layout.frames_into(samples, starts, gains, cell.fft_size, out, offsets)
        return out

    def detect(self, bins: np.ndarray, out: np.ndarray) -> None:
        """The linear detector's unbiased symbols into out [frames, Kv, P]."""
        if self._sinr is not None or not self.matrix.fuses:
            self.solve(self.match(bins), out)
            return
        # Most channels serve one batch of frames, so nothing is stored for another.
        spectra, trace = scratch.vectors("spectra", self._shape[0], *out.shape[:2]), np.zeros(self._order)
        self.matrix.detect(bins, self._loading, self._valid, self._solve_work(len(out)), spectra, trace)
        self._unbias(trace)
        _to_symbols(spectra, out, self._alpha)

    def match(self, bins: np.ndarray) -> np.ndarray:
        """B^H y."""
        frames = bins.shape[2] // self.cell.antennas
        out = scratch.vectors("matched", self._shape[0], frames, self.cell.total_streams)
        self.matrix.match(bins, out)
        return out

    def solve(self, matched: np.ndarray, out: np.ndarray) -> None:
        """`detect`, from B^H y."""
        spectra = scratch.vectors("spectra", *matched.shape[:3])
        cholesky.solve(self._factorise(), matched, self._solve_work(len(out)), spectra)
        _to_symbols(spectra, out, self._alpha)

    def solve_with_priors(
        self, matched: np.ndarray, means: np.ndarray, prior: np.ndarray, out: np.ndarray, noise: float = 1.0
    ) -> np.ndarray:
        """Extrinsic, unbiased symbols into `out`, given prior spectra and variances. Returns their SINR."""
        spectra, sinr = scratch.vectors("spectra", *matched.shape[:3]), np.empty(len(prior))
        work = scratch.vectors("factor work", 2 * self._order), self._solve_work(len(out))
        factor = scratch.vectors("triangle", 1, self._shape[1])
        cholesky.solve_with_priors(
            self._stored_gram(),
            matched,
            means,
            prior,
            noise,
            self.energy,
            self._valid,
            work,
            factor,
            spectra,
            sinr,
        )
        _to_symbols(spectra, out)
        return sinr

    def _stored_gram(self) -> np.ndarray:
        if self._gram is None:
            self._gram = self._memory.vectors("gram", *self._shape)
            self.matrix.gram(self._gram)
            if self._order > self.cell.total_streams:
                self._gram[:, -self._order :] = 0
        return self._gram

    def _factorise(self) -> np.ndarray:
        if self._factor is None:
            self._factor, trace = self._memory.vectors("factor", *self._shape), np.zeros(self._order)
            work = scratch.vectors("factor work", 2 * self._order)
            cholesky.factorise(self._stored_gram(), self._loading, self._valid, work, self._factor, trace)
            self._unbias(trace)
        return self._factor

    def _unbias(self, trace: np.ndarray) -> None:
        self._sinr, self._alpha = np.empty(len(self.energy)), np.empty(len(self.energy), np.float32)
        cholesky.unbias(trace, self._loading, self.cell.stream_length, self._sinr, self._alpha)

    def _solve_work(self, frames: int) -> np.ndarray:
        return scratch.vectors("solve work", frames + frames % 2, self._order)


def _to_symbols(spectra: np.ndarray, out: np.ndarray, gains: np.ndarray | None = None) -> None:
    period, rows = out.shape[2], spectra.reshape(len(spectra), 1, -1, *spectra.shape[3:])
    layout.inverse_from(rows, period, out.reshape(-1, period), gains)


def error_variance(sinr: np.ndarray) -> np.ndarray:
    """Infinite for a silent stream."""
    return np.divide(1, sinr, where=sinr > 0, out=np.full(len(sinr), np.inf))
