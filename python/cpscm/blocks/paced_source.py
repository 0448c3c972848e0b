"""The base of the blocks that stand in for a radio's M streams."""

import time

import numpy as np

from ..cell import Cell
from ..cell.values import quantity
from ..errors import InputError
from .base import WORK_DONE, Arrays, GuardedBlock

_LONGEST_SLEEP_S = 0.25  # stop() waits for a sleeping block


class PacedSource(GuardedBlock):
    """Hands on what `next_rows` gives, at no more than `slots_per_second` unless that is 0."""

    def __init__(self, cell: Cell, slots_per_second: float) -> None:
        self.cell = cell
        self.set_slots_per_second(slots_per_second)
        super().__init__([], [np.complex64] * cell.antennas)
        for antenna in range(cell.antennas):
            self.set_min_output_buffer(antenna, 4 * cell.slot_samples)
        self._pending = np.zeros((cell.antennas, 0), np.complex64)

    def set_slots_per_second(self, slots_per_second: float) -> None:
        if (rate := quantity("slots_per_second", slots_per_second)) < 0:
            raise InputError(f"slots_per_second is {rate:g}; give a positive rate, or 0 for no limit")
        self._period, self._due = 1 / (rate * self.cell.slot_samples) if rate else 0.0, 0.0

    def rewind(self) -> None:
        """A new run begins."""
        raise NotImplementedError

    def next_rows(self) -> np.ndarray | None:
        """[M, n] that start at item `nitems_written`, or None at the end."""
        raise NotImplementedError

    def prepare(self) -> None:
        # An unlock() carries on.
        if self.nitems_written(0) == 0:
            self._pending = self._pending[:, :0]
            self.rewind()

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        if not self._pending.size:
            if (wait := self._due - time.monotonic()) > 0:
                time.sleep(min(wait, _LONGEST_SLEEP_S))
                if wait > _LONGEST_SLEEP_S:
                    return 0
            # Counted from now, so that a stall is not made up for with a burst.
            began = time.monotonic()
            if (rows := self.next_rows()) is None:
                return WORK_DONE
            self._pending, self._due = rows, began + rows.shape[1] * self._period
        count = min(self._pending.shape[1], len(outputs[0]))
        for output, row in zip(outputs, self._pending, strict=True):
            output[:count] = row[:count]
        self._pending = self._pending[:, count:]
        return count
