"""One slot's chips to soft symbols."""

from dataclasses import dataclass

import numpy as np

from ..cell import Cell
from ..kernels import phase, soft
from . import slot, tables
from .detector import Detector
from .estimator import ChannelEstimate, estimate
from .stopwatch import Stopwatch

_MAX_PASSES = 3


@dataclass
class SoftSymbols:
    symbols: np.ndarray  # [data frames, Kv, P], unbiased
    variance: np.ndarray  # [Kv] of their error; infinite for a silent stream
    steps: np.ndarray  # [K] phase advance per frame, radians
    offsets: np.ndarray  # [K] phase at the middle of the pilots


def demodulate(cell: Cell, samples: np.ndarray, watch: Stopwatch) -> tuple[SoftSymbols, ChannelEstimate]:
    """Estimate, detect and derotate a slot [M, slot_length]. Nothing is kept from slot to slot."""
    steps = None
    for _ in range(_MAX_PASSES):
        channel = estimate(cell, samples, steps)
        watch.lap("estimator")
        detector = Detector(cell, channel.taps, channel.noise_var + channel.error_var)
        symbols = detector.detect(slot.data_chips(cell, samples))
        watch.lap("detector")
        result = derotate(cell, symbols, detector.sinr, channel.steps, channel.trust)
        watch.lap("phase tracker")
        if not _pilots_leaked(cell, channel, result):
            break
        steps = result.steps
    return result, channel


def settled_estimate(cell: Cell, samples: np.ndarray) -> ChannelEstimate:
    """The estimate that `demodulate` ends with. Only UEs that share a shift make it look at the data."""
    if np.bincount(tables.pilots(cell) % cell.pilot_shifts).max() == 1:
        return estimate(cell, samples)
    return demodulate(cell, samples, Stopwatch())[1]


def derotate(
    cell: Cell, symbols: np.ndarray, sinr: np.ndarray, steps: np.ndarray, trust: np.ndarray
) -> SoftSymbols:
    """Refine each UE's phase step on its data, and remove it from `symbols` in place."""
    variance = np.divide(1, sinr, where=sinr > 0, out=np.full(len(sinr), np.inf))
    result = SoftSymbols(symbols, variance, np.array(steps, float), np.empty(len(steps)))
    first, bits = tables.first_streams(cell), tables.symbol_bits(cell)
    phase.track(
        symbols,
        first,
        bits,
        slot.data_times(cell),
        np.asarray(trust, float),
        result.steps,
        result.offsets,
        variance,
    )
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


def _pilots_leaked(cell: Cell, channel: ChannelEstimate, result: SoftSymbols) -> bool:
    """Whether UEs that share a cyclic shift have phase steps far enough off to spoil the estimate."""
    shifts = tables.pilots(cell) % cell.pilot_shifts
    shared = channel.active & (np.bincount(shifts)[shifts] > 1)
    if not shared.any():
        return False
    leak = (result.steps - channel.steps)[shared] ** 2 * (cell.pilot_frames**2 - 1) / 12
    return bool((leak > 0.1 * result.variance[tables.first_streams(cell)[:-1]][shared]).any())
