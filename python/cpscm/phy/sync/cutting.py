"""The synchroniser by itself, for the stage blocks: it cuts out each slot's chips and does no more."""

from collections.abc import Callable
from concurrent.futures import Future

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import borrowed
from ...kernels.sync import tracking
from ..cures.findings import Findings, of_tones
from .conditioning import WHITENING, condition
from .radios import pilots_disagree
from .slot_finder import SlotTiming
from .synchroniser import Batch, Tracked
from .tracker import make_tracker, measured_timing

_LOOK_CLOSELY_EVERY = 17  # slots


class Cutter:
    """Workers that call `keep(timing, chips [M, slot_length], findings)` for each slot, in order."""

    batch_slots = depth = 1
    patient = False

    def __init__(self, cell: Cell, keep: Callable[[SlotTiming, np.ndarray, Findings], None]) -> None:
        self._cell, self._keep = cell, keep

    def accept(self, timing: SlotTiming, output: tuple[np.ndarray, Findings]) -> None:
        self._keep(timing, *output)

    def alike(self, first_slot: int, count: int) -> int:
        return 1

    def submit(self, batch: Batch) -> Future[Tracked]:
        cell, (span, locks, dcs), future = self._cell, batch, Future[Tracked]()
        lock, expected, outputs = locks[0], locks.copy(), []
        with borrowed() as memory:
            tracker, chips = memory.bundle(make_tracker, cell, cell.live), span.chips(cell, memory)
            look_closely = lock["cures"] or not lock["cfo_slots"] or lock["slot"] % _LOOK_CLOSELY_EVERY == 0
            tracking.track_slot(tracker, chips, locks, dcs, 0)
            power = tracker.statistics.power.copy()
            if lock["found"] == tracking.FOUND:
                outputs = [(measured_timing(tracker, lock).clean_chips(cell, chips), Findings())]
                look_closely = look_closely or pilots_disagree(cell, tracker.delays, False)
            if look_closely or not outputs:
                found = condition(cell, chips, expected, cell.live, cell.antennas > 1, memory)
                if found and (expected["cures"][0] or not outputs or lock["cures"] & WHITENING):
                    expected["cures"] |= lock["cures"] & WHITENING if outputs else WHITENING
                    cures = ("tones",) * bool(found.tones) + ("radios",) * bool(found.radios)
                    locks[:], outputs = expected, [(found.chips, Findings(cures, of_tones(found.tones)))]
                else:
                    lock["cures"] = 0
        future.set_result(Tracked(locks, dcs, power, outputs))
        return future
