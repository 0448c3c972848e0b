"""One slot's chips to soft symbols."""

from ...cell import Cell
from ...kernels.detect import equalise
from ...kernels.estimate import activity
from ...kernels.estimate.bundles import ChannelEstimate
from ...kernels.runtime.buffers import Workspace
from ...kernels.waveform.frames import Chips
from .. import tables
from ..estimate.estimator import estimate, make_estimator
from ..stopwatch import Stopwatch
from ..waveform import slot
from .equaliser import detect, make_equaliser, measured_sinr
from .iteration import Check, Iteration, Pass
from .refinement import ChannelRefiner
from .soft_symbols import derotate

_MAX_ESTIMATES = 3


class Demodulator:
    """Estimates, detects and derotates a slot. Its results lie in `memory`.

    Attributes:
        soft: the latest pass's output. The constructor makes the first, linear pass.
        channel: the estimate that it used.
    """

    def __init__(self, cell: Cell, chips: Chips, memory: Workspace, watch: Stopwatch) -> None:
        self._cell, self._memory = cell, memory
        keep = "products" if cell.iterations > 1 else "nothing"
        self._equaliser = equaliser = memory.bundle(
            make_equaliser, cell, slot.tap_count(cell), cell.data_frames, keep
        )
        symbols = memory.array("symbols", (cell.data_frames, cell.total_streams, cell.stream_length))
        self.passes, steps = 1, None
        for _ in range(_MAX_ESTIMATES):
            self.channel = channel = estimate(cell, chips, memory, steps)
            watch.lap("estimator")
            equalise.set_channel(equaliser, channel.taps, channel.antenna_gains)
            equalise.transform_frames(equaliser.frames, chips, slot.data_starts(cell))
            misfit = detect(equaliser, symbols, equalise.FIRST_USE + equalise.MISFIT)
            self._sinr, self._noise = measured_sinr(cell, equaliser, misfit)
            watch.lap("detector")
            self.soft = derotate(
                cell, symbols, self._sinr, channel.phase_step_rad, channel.phase_step_precision
            )
            watch.lap("phase tracker")
            if not (tables.any_shift_shared(cell) and self._pilots_leaked()):
                break
            steps = self.soft.phase_step_rad

    def iterate(self, check: Check) -> None:
        """Further passes, up to the cell's `iterations`, for as long as `check` asks for them."""
        cell, memory = self._cell, self._memory
        refiner = ChannelRefiner(cell, memory.bundle(make_estimator, cell), self._equaliser, memory)
        iteration = Iteration(cell, self._equaliser, memory, self.channel, refiner)
        last = iteration.run(
            Pass(1, self.soft.symbols, self._sinr, self.soft), cell.iterations, check, self._noise
        )
        self.passes, self.soft = last.number, last.soft

    def stray_power(self) -> float:
        """Per antenna, of pilots that no UE of the cell holds."""
        cell = self._cell
        pilots, raw, channel = self._memory.bundle(make_estimator, cell)
        return activity.stray_power(raw, channel.noise_var, pilots.numbers, cell.pilot_frames * cell.fft_size)

    def _pilots_leaked(self) -> bool:
        """Whether UEs that share a cyclic shift have phase steps far enough off to spoil the estimate."""
        cell, channel = self._cell, self.channel
        shared = channel.active & tables.shares_shift(cell)
        step_error = (self.soft.phase_step_rad - channel.phase_step_rad)[shared]
        leak = step_error**2 * (cell.pilot_frames**2 - 1) / 12
        return bool((leak > 0.1 * self.soft.variance[tables.first_streams(cell)[:-1]][shared]).any())


def settled_estimate(cell: Cell, chips: Chips, memory: Workspace) -> ChannelEstimate:
    """The estimate of the first pass. Only UEs that share a shift make it look at the data."""
    if not tables.any_shift_shared(cell):
        return estimate(cell, chips, memory)
    return Demodulator(cell, chips, memory, Stopwatch()).channel
