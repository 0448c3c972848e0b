"""The detector's further passes. `Detector`, the stage blocks and the whole receiver all use this loop."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...cell import Cell
from ...kernels.detect import equalise
from ...kernels.detect.bundles import Equaliser, SoftSymbols
from ...kernels.estimate.bundles import ChannelEstimate
from ...kernels.runtime.buffers import Workspace
from ...kernels.waveform.layout import UNIT_GAIN
from .equaliser import error_variance
from .priors import Feedback
from .refinement import ChannelRefiner
from .soft_symbols import derotate, removed_phasors

# Sees a pass's output before the next is made, and tells the feedback what it knows. False ends the passes.
Check = Callable[[SoftSymbols, Feedback], bool]


class Pass(NamedTuple):
    number: int  # from 1
    symbols: np.ndarray  # [frames, Kv, P], as the detector gave them
    sinr: np.ndarray  # [Kv]
    soft: SoftSymbols  # the same with each UE's phase followed, if the frames are a slot's


class Iteration:
    """Expectation propagation on frames whose B^H B and B^H y the equaliser has kept.

    Args:
        channel: if the frames are a slot's, its estimate. Each UE's phase is then followed.
        refiner: improves that estimate from the data as the passes go.
    """

    def __init__(
        self,
        cell: Cell,
        equaliser: Equaliser,
        memory: Workspace,
        channel: ChannelEstimate | None = None,
        refiner: ChannelRefiner | None = None,
    ) -> None:
        self._cell, self._equaliser, self._memory = cell, equaliser, memory
        self._channel, self._refiner = channel, refiner

    def first_pass(self, symbols: np.ndarray, sinr: np.ndarray) -> Pass:
        """The linear detector's output, as `run` takes it."""
        return Pass(1, symbols, sinr, self._soften(symbols, sinr, None))

    def run(
        self, last: Pass, most_passes: int, check: Check | None = None, measured_noise: float = 1.0
    ) -> Pass:
        """Go on from `last` until nothing changes. Without a check, each stream keeps its best pass.

        `measured_noise` is the first pass's, over what it assumed.
        """
        feedback = Feedback(self._cell, self._equaliser, self._memory)
        while last.number < most_passes and (check is None or check(last.soft, feedback)):
            priors = feedback.priors(last.soft, self._phasors(last.soft))
            if priors is None:
                break
            noise = self._refiner.update(priors) if self._refiner else 1.0
            noise = noise * min(measured_noise, 1) + max(measured_noise - 1, 0)
            equalise.equalise_with_priors(self._equaliser, priors, noise)
            symbols, sinr = (
                self._memory.array("next symbols", last.symbols.shape),
                self._equaliser.solver.sinr.copy(),
            )
            equalise.to_symbols(self._equaliser.frames, UNIT_GAIN, symbols.reshape(-1, symbols.shape[2]))
            if check is None:
                np.copyto(last.symbols, symbols, where=(sinr > last.sinr)[:, None])
                symbols, sinr = last.symbols, np.maximum(sinr, last.sinr)
            last = Pass(last.number + 1, symbols, sinr, self._soften(symbols, sinr, last.soft))
        return last

    def _soften(self, symbols: np.ndarray, sinr: np.ndarray, before: SoftSymbols | None) -> SoftSymbols:
        channel = self._channel
        if channel is None:
            return SoftSymbols(symbols, error_variance(sinr), np.zeros(0), np.zeros(0))
        steps, precision = channel.phase_step_rad, channel.phase_step_precision
        if before is not None:
            # Where the pilots cannot tell, the last pass's phase step is a loose start.
            steps, precision = np.where(precision > 0, steps, before.phase_step_rad), np.maximum(precision, 1)
        turned = self._memory.array("derotated symbols", symbols.shape)
        turned[:] = symbols
        return derotate(self._cell, turned, sinr, steps, precision)

    def _phasors(self, soft: SoftSymbols) -> np.ndarray:
        if self._channel is None:
            return np.ones(soft.symbols.shape[:2], np.complex64)
        return removed_phasors(self._cell, soft)
