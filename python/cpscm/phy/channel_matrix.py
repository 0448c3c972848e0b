"""The paper's matrix B for one channel, as the two products that detection needs."""

import numpy as np

from ..cell import Cell
from ..kernels import layout, matched
from ..kernels.buffers import Workspace, block_count, scratch
from ..kernels.simd import LANES
from . import tables

# Multiply-adds per bin at which evaluating a response directly costs as much as an FFT.
_FFT_COST = 28


class ChannelMatrix:
    """B in the blocked layout, for taps [M, K, T] weighted by per-antenna `gains`."""

    def __init__(self, cell: Cell, taps: np.ndarray, gains: np.ndarray, memory: Workspace) -> None:
        antennas, users, length = taps.shape
        aliases = cell.max_streams
        depth = -(-length // aliases)
        self._cell, self._length = cell, length
        self._blocks = block_count(cell.stream_length)
        self._columns, self._first = tables.columns(cell), tables.first_streams(cell)
        self._taps = memory.array("taps", (users, antennas, aliases, depth))
        self.energy = np.empty(users, np.float32)  # the mean of B^H B's diagonal, per UE
        matched.to_polyphase(taps, gains, self._taps, self.energy)

        direct = depth + (0 if aliases in (4, 8) else aliases) <= _FFT_COST
        # A^H A has 2T - 1 lags. With shared spreading and many antennas, a coarse grid finds them sooner.
        self._grid = LANES * _smooth(block_count(2 * length - 1))
        self._by_lags = cell.spreading != "per-user" and antennas >= 16 and 3 * self._grid <= cell.fft_size
        self._response = None
        if not (direct and self._by_lags):
            self._response = memory.vectors("response", self._blocks, aliases, users * antennas)
            if direct:
                tones, dft = tables.polyphase(cell.fft_size, aliases, depth)
                matched.respond(self._taps, tones, dft, scratch.vectors("work", 4 * aliases), self._response)
            else:
                layout.transform_into(self._rows(), cell.fft_size, self._response)

    def _rows(self) -> np.ndarray:
        """The weighted taps as [K * M, T]."""
        users, antennas = self._taps.shape[:2]
        return self._taps.swapaxes(2, 3).reshape(users * antennas, -1)[:, : self._length]

    def gram(self, out: np.ndarray) -> None:
        """The packed lower triangle of B^H B into the start of each row of out [block, entry]."""
        users, antennas, aliases, _ = self._taps.shape
        if not self._by_lags:
            work = scratch.vectors("work", (2 * users + 1) * aliases)
            matched.gram(self._response, self._columns, self._first, work, out)
            return
        blocks, pairs = self._grid // LANES, users * (users + 1) // 2
        coarse = scratch.vectors("coarse", blocks, 1, users * antennas)
        layout.transform_into(self._rows(), self._grid, coarse)
        cross = scratch.vectors("cross", blocks, 1, pairs)
        matched.cross_spectra(coarse, users, cross)
        correlations = scratch.array("correlations", (pairs, self._grid))
        layout.inverse_from(cross, self._grid, correlations)
        places, weights, tones, entries = tables.lag_plan(self._cell, self._length, self._grid)
        lags = correlations.take(places) * weights
        matched.gram_from_lags(lags, tones, entries, scratch.vectors("work", len(lags)), out)

    def match(self, bins: np.ndarray, out: np.ndarray) -> None:
        """B^H y into out [block, frame, stream], from blocked bins whose rows are [frame, antenna]."""
        _, antennas, aliases, depth = self._taps.shape
        work = scratch.vectors("work", (2 * antennas + 2 * out.shape[1] + 4) * aliases)
        if self._response is not None:
            matched.match(self._response, bins, self._columns, self._first, work, out)
        else:
            tones, dft = tables.polyphase(self._cell.fft_size, aliases, depth)
            matched.match_taps(self._taps, tones, dft, bins, self._columns, self._first, work, out)


def _smooth(count: int) -> int:
    """The next number with no prime factor above 5, where FFTs are quick."""
    while 30**16 % count:
        count += 1
    return count
