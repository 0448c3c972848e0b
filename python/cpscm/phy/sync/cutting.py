"""The synchroniser by itself, for the stage blocks: it cuts out each slot's chips and does no more."""

from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import borrowed
from ...kernels.sync import tracking
from .slot_finder import SlotTiming
from .synchroniser import Batch, Tracked
from .tracker import make_tracker, measured_timing


class Cutter:
    """Workers that call `keep(timing, chips [M, slot_length])` for each slot, in the feeding thread."""

    batch_slots = depth = 1
    patient = False

    def __init__(self, cell: Cell, keep: Callable[[SlotTiming, np.ndarray], None]) -> None:
        self._cell, self.accept = cell, keep

    def alike(self, first_slot: int, count: int) -> int:
        return 1

    def submit(self, batch: Batch) -> Future[Tracked]:
        cell, future, outputs = self._cell, Future[Tracked](), []
        with borrowed() as memory:
            tracker, chips = memory.bundle(make_tracker, cell, cell.live), batch.span.chips(cell, memory)
            tracking.track_slot(tracker, chips, batch.locks, batch.dcs, 0)
            if batch.locks["found"][0] == tracking.FOUND:
                outputs.append(measured_timing(tracker, batch.locks[0]).clean_chips(cell, chips))
            future.set_result(Tracked(batch.locks, batch.dcs, tracker.statistics.power.copy(), outputs))
        return future
