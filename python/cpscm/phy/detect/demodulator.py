"""One slot's chips to soft symbols: the arrays for the first pass, and the further passes."""

import numpy as np

from ...cell import Cell
from ...kernels.detect.bundles import SoftSymbols
from ...kernels.runtime.buffers import Workspace
from ...kernels.slot import Demodulator
from .. import tables
from ..estimate.estimator import make_estimator
from ..waveform import slot
from .equaliser import Keep, make_equaliser
from .iteration import Check, Iteration, Pass
from .refinement import ChannelRefiner


def make_demodulator(memory: Workspace, cell: Cell) -> Demodulator:
    keep: Keep = "products" if cell.iterations > 1 else "nothing"
    symbols = memory.array("symbols", (cell.data_frames, cell.total_streams, cell.stream_length))
    variance, sinr = np.empty((2, cell.total_streams))
    phase_step_rad, phase_rad = np.empty((2, len(cell.ues)))
    return Demodulator(
        estimator=memory.bundle(make_estimator, cell),
        equaliser=memory.bundle(make_equaliser, cell, slot.tap_count(cell), cell.data_frames, keep),
        soft=SoftSymbols(symbols, variance, phase_step_rad, phase_rad),
        symbol_rows=symbols.reshape(-1, cell.stream_length),
        sinr=sinr,
        noise=np.ones(1),
        data_starts=slot.data_starts(cell),
        data_times=slot.data_times(cell),
        shares_shift=tables.shares_shift(cell),
    )


def further_passes(cell: Cell, first: Demodulator, memory: Workspace, check: Check) -> Pass:
    """Go on from the first pass, up to the cell's `iterations`, for as long as `check` asks."""
    refiner = ChannelRefiner(cell, first.estimator, first.equaliser, memory)
    iteration = Iteration(cell, first.equaliser, memory, first.estimator.channel, refiner)
    linear = Pass(1, first.soft.symbols, first.sinr, first.soft)
    return iteration.run(linear, cell.iterations, check, float(first.noise[0]))
