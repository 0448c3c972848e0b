"""The base of the stage blocks that cut a radio's streams into slots."""

import threading
from collections import deque
from typing import Any

import numpy as np
from gnuradio import gr

from ...cell import Cell
from ...phy.sync.slot_finder import SlotFinder, SlotTiming
from ..base import WORK_CALLED_PRODUCE, Arrays, GuardedBlock


class EndWatcher(GuardedBlock):
    """A sink that tells a block on the same streams where they end.

    The scheduler ends a block whose input is done and empty without telling it, and by `stop()` it
    can no longer produce. So that block keeps its last item until this one has stopped.
    """

    def __init__(self, ports: int) -> None:
        super().__init__([np.complex64] * ports, [])
        self.length: int | None = None
        self.changed = threading.Event()

    def prepare(self) -> None:
        self.length = None

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        self.consume_each(min(map(len, inputs)))
        self.changed.set()
        return 0

    def conclude(self) -> None:
        self.length = self.nitems_read(0)
        self.changed.set()


class SlotCutter(GuardedBlock):
    """M streams at the radio's rate in, `length` chips for each slot found out on M streams.

    Subclasses write `make_finder` and `emit`. Without an EndWatcher on `end`, a last slot that
    the finder still holds when the stream ends is dropped.
    """

    def __init__(self, cell: Cell, length: int) -> None:
        super().__init__([np.complex64] * cell.antennas, [np.complex64] * cell.antennas)
        self.cell, self._length = cell, length
        self.set_output_multiple(length)
        self.set_relative_rate(length, cell.slot_samples)
        self.set_max_noutput_items(4 * length)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in range(cell.antennas):
            self.set_min_output_buffer(port, 4 * length)
        self.end: EndWatcher | None = None
        self._found: deque[tuple[SlotTiming, np.ndarray]] = deque()  # a few: input waits while it holds any
        self._finished = False

    def make_finder(self) -> SlotFinder:
        raise NotImplementedError

    def emit(self, cut: SlotTiming, chips: np.ndarray) -> tuple[np.ndarray, list[tuple[Any, Any]]]:
        """The output [M, length] for a slot's chips, and the tags (key, value) for its first item."""
        raise NotImplementedError

    def admit(self, count: int) -> int:
        """How many of the samples on offer to take now."""
        return count

    def prepare(self) -> None:
        if self.nitems_read(0) == 0:
            self.finder, self._finished = self.make_finder(), False
            self._found.clear()

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        if self._found:
            return self._send(outputs)
        offered = min(map(len, inputs))
        if self._finished:
            self.consume_each(offered)
            return 0
        if offered > 1:
            count = self.admit(min(offered - 1, self.cell.slot_samples))
            self.finder.feed([row[:count] for row in inputs])
            self.consume_each(count)
        elif self.end is None:
            count = self.admit(1)
            self.finder.feed([row[:count] for row in inputs])
            self.consume_each(count)
            return self._send(outputs) if self._found else 0
        elif self.end.length == self.nitems_read(0) + 1:
            self.finder.feed([row[:1] for row in inputs])
            self.finder.finish()
            self._finished = True
        else:
            self.end.changed.wait(0.02)
            self.end.changed.clear()
        return 0

    def _keep(self, timing: SlotTiming, chips: np.ndarray) -> None:
        """For the finder to call with each slot."""
        self._found.append((timing, chips))

    def _send(self, outputs: Arrays) -> int:
        chips, tags = self.emit(*self._found.popleft())
        for key, value in tags:
            self.add_item_tag(0, self.nitems_written(0), key, value)
        for port, (output, row) in enumerate(zip(outputs, chips, strict=True)):
            output[: self._length] = row
            self.produce(port, self._length)
        return WORK_CALLED_PRODUCE
