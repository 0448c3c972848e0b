"""One slot's chips to soft symbols."""

from dataclasses import dataclass

import numpy as np

from ...cell import Cell
from ...kernels.detect import phase, soft
from ...kernels.runtime.buffers import scratch
from ...kernels.waveform.layout import Offsets
from .. import tables
from ..estimate.estimator import ChannelEstimate, estimate
from ..stopwatch import Stopwatch
from ..waveform import slot
from .equaliser import Equaliser
from .priors import Priors
from .refinement import precision_gain, refine

_MAX_ESTIMATES = 3
_REFINE_STEP = 1.6


@dataclass
class SoftSymbols:
    symbols: np.ndarray  # [data frames, Kv, P], unbiased
    variance: np.ndarray  # [Kv] of their error; infinite for a silent stream
    steps: np.ndarray  # [K] phase advance per frame, radians
    offsets: np.ndarray  # [K] phase at the middle of the pilots

    def turns(self, cell: Cell) -> np.ndarray:
        """[data frames, Kv]: the phasors that were removed."""
        phases = self.offsets + self.steps * slot.data_times(cell)[:, None]
        return np.exp(1j * phases).astype(np.complex64).take(tables.stream_owners(cell), axis=1)


class Demodulator:
    """Estimates, detects and derotates a slot [M, slot_length], in this thread's scratch memory.

    Attributes:
        soft: the latest pass's output. The constructor makes the first, linear pass.
        channel: the estimate that it used.
    """

    def __init__(
        self, cell: Cell, samples: np.ndarray, watch: Stopwatch, offsets: Offsets | None = None
    ) -> None:
        self._cell, self._watch = cell, watch
        self._symbols = scratch.array("symbols", (cell.data_frames, cell.total_streams, cell.stream_length))
        self._priors: Priors | None = None
        self._matched: np.ndarray | None = None
        self.passes = 1
        self._refined = 1.0  # the precision of `channel`, over that of the pilots
        steps = None
        for _ in range(_MAX_ESTIMATES):
            self.channel = channel = estimate(cell, samples, offsets, steps)
            watch.lap("estimator")
            assert channel.gains is not None
            self._equaliser = equaliser = Equaliser(cell, channel.taps, channel.gains)
            self._bins = equaliser.bins(samples, slot.data_starts(cell), offsets)
            equaliser.detect(self._bins, self._symbols)
            watch.lap("detector")
            self.soft = derotate(cell, self._symbols, equaliser.sinr, channel.steps, channel.trust)
            watch.lap("phase tracker")
            if not (tables.any_shift_shared(cell) and self._pilots_leaked()):
                break
            steps = self.soft.steps

    def iterate(self, known: dict[int, np.ndarray]) -> bool:
        """One more pass, unless it would change nothing. `known` adds certain symbols, by UE index."""
        cell, last = self._cell, self.soft
        self._priors = priors = self._priors or Priors(cell, cell.data_frames)
        for index, symbols in known.items():
            priors.know(cell.stream_slice(cell.ues[index].id), symbols)
        changed = priors.update(last.symbols, last.variance, self._equaliser.energy, last.turns(cell))
        if changed:
            spectra, self.passes = priors.spectra(), self.passes + 1
            # A refinement costs more than the pass, so it waits until the data has much more to give.
            if (worth := precision_gain(cell, self._equaliser, priors)) > _REFINE_STEP * self._refined:
                self.channel = refine(cell, self.channel, self._equaliser, self._bins, priors, spectra)
                self._equaliser = Equaliser(cell, self.channel.taps, self._equaliser.gains)
                self._refined, self._matched = worth, None
            channel, equaliser = self.channel, self._equaliser
            if self._matched is None:
                self._matched = equaliser.match(self._bins)
            # The bins keep their weights, so the estimate's smaller error goes in as a lower noise.
            gains = equaliser.gains
            noise = float((channel.noise_var + channel.error_var) @ gains**2) / max(
                1, np.count_nonzero(gains)
            )
            sinr = equaliser.solve_with_priors(self._matched, spectra, priors.variance, self._symbols, noise)
            self.soft = derotate(cell, self._symbols, sinr, *step_prior(channel, last))
        self._watch.lap("further passes")
        return changed

    def _pilots_leaked(self) -> bool:
        """Whether UEs that share a cyclic shift have phase steps far enough off to spoil the estimate."""
        cell, channel = self._cell, self.channel
        shared = channel.active & tables.shares_shift(cell)
        leak = (self.soft.steps - channel.steps)[shared] ** 2 * (cell.pilot_frames**2 - 1) / 12
        return bool((leak > 0.1 * self.soft.variance[tables.first_streams(cell)[:-1]][shared]).any())


def settled_estimate(cell: Cell, samples: np.ndarray) -> ChannelEstimate:
    """The estimate of the first pass. Only UEs that share a shift make it look at the data."""
    if not tables.any_shift_shared(cell):
        return estimate(cell, samples)
    return Demodulator(cell, samples, Stopwatch()).channel


def step_prior(channel: ChannelEstimate, last: SoftSymbols) -> tuple[np.ndarray, np.ndarray]:
    """The steps and trust for a later pass: the pilots', or else the last pass's as a loose start."""
    return np.where(channel.trust > 0, channel.steps, last.steps), np.maximum(channel.trust, 1)


def derotate(
    cell: Cell, symbols: np.ndarray, sinr: np.ndarray, steps: np.ndarray, trust: np.ndarray
) -> SoftSymbols:
    """Refine each UE's phase step on its data, and remove it from `symbols` in place."""
    result = SoftSymbols(symbols, np.empty(len(sinr)), steps.copy(), np.empty(len(steps)))
    first, bits, times = tables.first_streams(cell), tables.symbol_bits(cell), slot.data_times(cell)
    phase.track(symbols, first, bits, times, trust, sinr, result.steps, result.offsets, result.variance)
    return result


def soft_bits(
    cell: Cell, symbols: np.ndarray, variance: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """The exact LLRs of symbols [frames, Kv, P], UE after UE. Positive means 0."""
    bits = tables.symbol_bits(cell)
    if out is None:
        out = np.empty(len(symbols) * cell.stream_length * int(bits @ tables.stream_counts(cell)), np.float32)
    soft.llrs(symbols, tables.first_streams(cell), bits, variance, out)
    return out
