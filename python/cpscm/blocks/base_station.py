"""The whole receiver as one block."""

from typing import Any

import numpy as np

from ..cell import Cell
from ..link.receiver import Receiver
from .base import Arrays, CellSource, GuardedBlock
from .delivery import Delivery, Watcher


class base_station(GuardedBlock):
    """M streams at the radio's rate in; each message that arrives whole leaves on `pdus`."""

    def __init__(self, cell: CellSource) -> None:
        self.cell = cell = Cell.load(cell)
        super().__init__([np.complex64] * cell.antennas, [])
        self._delivery = Delivery(self)
        self._receiver = Receiver(cell, self._delivery)

    def watch(self, callback: Watcher, detail: bool = False) -> None:
        """Internal: call back with each slot's result and messages, in the block's thread."""
        self._delivery.watchers.append(callback)
        self._receiver.detail |= detail

    def report(self) -> dict[str, Any]:
        """`slots` decoded so far, and each UE's totals under `ues`."""
        return {"slots": self._receiver.ledger.slots, "ues": self._receiver.ledger.report()}

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        count = min(map(len, inputs))
        self._receiver.feed([row[:count] for row in inputs])
        self.consume_each(count)
        return 0

    def prepare(self) -> None:
        self._delivery.hold()

    def conclude(self) -> None:
        self._receiver.finish()

    def stop(self) -> bool:
        super().stop()
        if self.detail().done():
            self._delivery.release()
        return True
