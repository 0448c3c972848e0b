"""The paper's matrix B for one channel, as the two products that detection needs."""

from functools import cache

import numpy as np

from ...cell import Cell
from ...kernels.detect import linear, matched
from ...kernels.runtime.buffers import Workspace, block_count, scratch
from ...kernels.runtime.simd import LANES
from ...kernels.waveform import layout
from .. import tables

# Multiply-adds per bin at which evaluating a response as needed costs as much as storing it.
_STORE_COST = 28


class ChannelMatrix:
    """B in the blocked layout, for taps [M, K, T] weighted by per-antenna `gains`."""

    def __init__(self, cell: Cell, taps: np.ndarray, gains: np.ndarray, memory: Workspace) -> None:
        antennas, users, length = taps.shape
        aliases = cell.max_streams
        self._cell, self._memory = cell, memory
        self.columns, self.first = tables.columns(cell), tables.first_streams(cell)
        self._rows = memory.array("taps", (users * antennas, length))
        self.energy = np.empty(cell.total_streams, np.float32)
        matched.weigh(taps, gains, self.first, self._rows, self.energy)

        # A^H A has 2T - 1 lags. With shared spreading and many antennas, a coarse grid finds them sooner.
        self._grid = LANES * _smooth(block_count(2 * length - 1))
        self._by_lags = cell.spreading != "per-user" and antennas >= 16 and 3 * self._grid <= cell.fft_size
        self._response: np.ndarray | None = None
        self._polyphase: np.ndarray | None = None
        depth = -(-length // aliases)
        if self._by_lags and depth + (0 if aliases in (4, 8) else aliases) <= _STORE_COST:
            self._polyphase = memory.array("polyphase", (users, antennas, aliases, depth))
            matched.to_polyphase(self._rows, self._polyphase)
        self.fuses = self._polyphase is not None or not self._by_lags

    def response(self) -> np.ndarray:
        """The weighted channel, blocked, with rows [UE, antenna]."""
        if self._response is None:
            cell = self._cell
            shape = block_count(cell.stream_length), cell.max_streams, len(self._rows)
            self._response = self._memory.vectors("response", *shape)
            layout.transform_into(self._rows, cell.fft_size, self._response)
        return self._response

    def gram(self, out: np.ndarray) -> None:
        """The packed lower triangle of B^H B into the start of each row of out [block, entry]."""
        users = len(self._cell.ues)
        if not self._by_lags:
            work = scratch.vectors("gram work", 2 * users * self._cell.max_streams)
            matched.gram(self.response(), self.columns, self.first, work, out)
            return
        lags = self._lags()
        matched.gram_from_lags(*lags, scratch.vectors("gram work", len(lags[0])), out)

    def _lags(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        users = len(self._cell.ues)
        blocks, pairs = self._grid // LANES, users * (users + 1) // 2
        coarse = scratch.vectors("coarse", blocks, 1, len(self._rows))
        layout.transform_into(self._rows, self._grid, coarse)
        cross = scratch.vectors("cross", blocks, 1, pairs)
        matched.cross_spectra(coarse, users, cross)
        correlations = scratch.array("correlations", (pairs, self._grid))
        layout.inverse_from(cross, self._grid, correlations)
        places, weights, tones, entries = tables.lag_plan(self._cell, self._rows.shape[1], self._grid)
        return correlations.take(places) * weights, tones, entries

    def _taps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert self._polyphase is not None
        tones, dft = tables.polyphase(self._cell.fft_size, self._cell.max_streams, self._polyphase.shape[3])
        return self._polyphase, tones, dft

    def detect(
        self,
        bins: np.ndarray,
        loading: np.ndarray,
        valid: np.ndarray,
        solving: np.ndarray,
        out: np.ndarray,
        trace: np.ndarray,
    ) -> None:
        """The biased estimate (B^H B + loading)^-1 B^H y, where `fuses`. See `kernels.linear`."""
        cell, order = self._cell, len(loading)
        triangle = scratch.vectors("triangle", 1, order * (order + 1) // 2)
        # Enough for each of the steps, which take turns with it.
        size = (2 * cell.antennas + 2 * out.shape[1] + 4 + 2 * order) * cell.max_streams + order * order
        rest = (
            bins,
            self.columns,
            self.first,
            loading,
            valid,
            triangle,
            (scratch.vectors("work", size), solving),
            out,
            trace,
        )
        if self._by_lags:
            linear.from_lags(self._lags(), self._taps(), *rest)
        else:
            linear.from_response(self.response(), *rest)

    def match(self, bins: np.ndarray, out: np.ndarray) -> None:
        """B^H y into out [block, frame, stream], from blocked bins whose rows are [frame, antenna]."""
        cell = self._cell
        work = scratch.vectors("match work", (2 * cell.antennas + 2 * out.shape[1] + 4) * cell.max_streams)
        if self._polyphase is None:
            matched.match(self.response(), bins, self.columns, self.first, work, out)
        else:
            matched.match_taps(*self._taps(), bins, self.columns, self.first, work, out)


@cache
def _smooth(count: int) -> int:
    """The next number with no prime factor above 5, where FFTs are quick."""
    while 30**16 % count:
        count += 1
    return count
