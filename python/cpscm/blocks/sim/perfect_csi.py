"""A stand-in for the synchroniser and the channel estimator that is told the truth."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ...cell import Cell
from ...errors import InputError
from ...kernels.runtime.buffers import borrowed
from ...phy.estimate.estimator import known_channel
from ...phy.sync.slot_finder import SlotFinder, SlotTiming
from ...phy.waveform.slot import check_air_format, data_chips
from ...sim.impairments import MAX_START_SLOTS
from ...sim.truth import SlotTruth
from ..base import CellSource
from ..messages import taps_message
from ..rx.slot_cutter import SlotCutter
from ..slot_tags import CHANNEL_TAG, SYNC_TAG, channel_value, sync_value
from .truth_message import check_truth, parse_truth

MAX_WAITING = 4096
_TAPS = pmt.intern("taps")


class ToldFinder(SlotFinder):
    """Cuts out the slots in `expected`. Each must be there within a slot of its first sample."""

    def __init__(
        self, cell: Cell, expected: deque[SlotTiming], keep: Callable[[SlotTiming, np.ndarray], None]
    ) -> None:
        super().__init__(cell, held_slots=1)
        self._expected, self._keep = expected, keep

    def _advance(self, limit: float, wait: bool) -> None:
        cell, expected, end = self.cell, self._expected, self.buffer.chips_end
        while expected and expected[0].start < limit and expected[0].start + cell.slot_length <= end:
            told = expected.popleft()
            with borrowed() as memory:
                chips = told.clean_chips(
                    cell, self.buffer.span(told.start, cell.slot_length).chips(cell, memory)
                )
            self._keep(self._admit(told) or told, chips)
        self._position = expected[0].start if expected else end


class perfect_csi(SlotCutter):
    """M streams at the radio's rate in, each slot's data frames out, and its true channel on `taps`.

    Connect the channel model's `taps` to `truth`.
    """

    def __init__(self, cell: CellSource) -> None:
        cell = Cell.load(cell)
        check_air_format(cell)
        super().__init__(cell, cell.data_frames * cell.frame_length)
        self._expected: deque[SlotTiming] = deque()
        self._truths: deque[SlotTruth] = deque()
        self._last_start: int | None = None
        self.listen("truth", self._learn)
        self.message_port_register_out(_TAPS)

    def make_finder(self) -> SlotFinder:
        self._expected.clear()
        self._truths.clear()
        self._last_start = None
        return ToldFinder(self.cell, self._expected, self._keep)

    def admit(self, count: int) -> int:
        told = self._truths or self.nitems_written(0)
        if not told and self.finder.sample > (MAX_START_SLOTS + 2) * self.cell.slot_samples:
            raise InputError("no truth has come; connect the channel model's taps port to truth")
        return count

    def emit(self, cut: SlotTiming, chips: np.ndarray) -> tuple[np.ndarray, list[tuple[Any, Any]]]:
        truth = self._truths.popleft()
        number = self.nitems_written(0) // self._length
        self.message_port_pub(_TAPS, taps_message(number, truth.taps, truth.noise_var))
        profiles = np.mean(abs(truth.taps) ** 2, axis=0)
        power, noise = profiles.sum(axis=1), np.full(self.cell.antennas, truth.noise_var)
        delay_chips = profiles @ np.arange(profiles.shape[1]) / np.maximum(power, 1e-30)
        exact = np.full(len(power), np.inf)
        known = known_channel(
            truth.taps, noise, np.array([power > 0, truth.steps, exact, power, delay_chips])
        )
        return data_chips(self.cell, chips), [
            (SYNC_TAG, sync_value(cut)),
            (CHANNEL_TAG, channel_value(known)),
        ]

    def _learn(self, message: Any) -> None:
        truth = parse_truth(message)
        check_truth(self.cell, truth)
        if self._last_start is not None and truth.start <= self._last_start:
            raise InputError(
                f"the truth of slot {truth.slot} is out of order; connect one channel model only"
            )
        self._last_start = truth.start
        if len(self._truths) >= MAX_WAITING:
            raise InputError(f"{MAX_WAITING} slots wait for their samples; connect the channel's streams too")
        self._truths.append(truth)
        self._expected.append(SlotTiming(truth.slot, truth.start, truth.cfo, truth.dc.astype(np.complex64)))
