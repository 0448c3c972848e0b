"""What is expected of each slot, from what the workers measured on earlier ones.

A slot's prediction rests on the slot that was handed out FEEDBACK_DELAY before it, however early later
results come back. So what is decoded does not depend on the number of workers, or on the batches.
"""

import numpy as np

from ...cell import Cell
from ...kernels.sync.tracking import LOCK, UNTRIED
from .conditioning import ALL_CURES

FEEDBACK_DELAY = 64  # slots; also the most that can be in flight
_KEPT = 4 * FEEDBACK_DELAY
# Drift is taken over at least this many slots, and up to this share of a slot.
_DRIFT_SLOTS, _MOST_DRIFT = 16, 2e-4
_DC_MEMORY = 32  # slots


def _source(index: int) -> int:
    """The measurement that slot `index` since the lock rests on. The delay builds up from one slot."""
    return max(index - FEEDBACK_DELAY, index // 2)


class Prediction:
    """Entry 0 is what the search found, and entry i the i-th slot measured since."""

    def __init__(self, cell: Cell) -> None:
        self._length = cell.slot_length
        self._locks, self._dcs = np.zeros(_KEPT, LOCK), np.zeros((_KEPT, cell.antennas), np.complex64)
        self._places = [(0, 0, 0.0)] * _KEPT  # slot, start, chips from one slot to the next
        self._measured = self._handed_out = self._dc_slots = 0

    @property
    def confirmed(self) -> bool:
        """Whether a slot has been found since the search."""
        return bool(self._locks["cfo_slots"][self._measured % _KEPT])

    def begin(self, slot: int, start: int, cfo_bins: float, hidden: bool = False) -> None:
        """Rest on what a search found. If the slot was `hidden`, the cures are tried first."""
        self.restart()
        lock = self._locks[0]
        lock["cfo_bins"], lock["cfo_slots"] = cfo_bins, 0
        lock["cures"] = ALL_CURES * hidden
        self._places[0] = slot, start, self._length

    def restart(self) -> None:
        """Rest on the latest measurement alone. Nothing may be in flight."""
        latest = self._measured % _KEPT
        self._locks[0], self._dcs[0], self._places[0] = (
            self._locks[latest],
            self._dcs[latest],
            self._places[latest],
        )
        self._measured = self._handed_out = 0

    def starts(self, position: int, most: int) -> tuple[int, list[int]]:
        """The number of the slot nearest to `position`, and the starts that can be told from there on."""
        first_slot, starts = 0, list[int]()
        for index in range(self._handed_out + 1, self._handed_out + 1 + most):
            if _source(index) > self._measured:
                break
            slot, start, period = self._places[_source(index) % _KEPT]
            if not starts:
                first_slot = slot + round((position - start) / period)
            starts.append(start + round((first_slot + len(starts) - slot) * period))
        return first_slot, starts

    def hand_out(self, first_slot: int, starts: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The locks and DC with which those slots go to a worker."""
        sources = [_source(self._handed_out + 1 + n) % _KEPT for n in range(len(starts))]
        locks = self._locks.take(sources)
        locks["slot"], locks["start"] = range(first_slot, first_slot + len(starts)), starts
        locks["found"] = UNTRIED
        self._handed_out += len(starts)
        return locks, self._dcs.take(sources, axis=0)

    def learn(self, locks: np.ndarray, dcs: np.ndarray) -> None:
        """The next measurements, in the order in which they were handed out."""
        fields = (locks[name].tolist() for name in ("slot", "start", "dc_slots"))
        for index, (slot, start, dc_slots) in enumerate(zip(*fields, strict=True)):
            self._measured += 1
            place = self._measured % _KEPT
            earlier_slot, earlier_start, _ = self._places[max(1, self._measured - 2 * FEEDBACK_DELAY) % _KEPT]
            period = float(self._length)
            if self._measured > _DRIFT_SLOTS:
                drift = (start - earlier_start) / (slot - earlier_slot) / period - 1
                period *= 1 + max(-_MOST_DRIFT, min(drift, _MOST_DRIFT))
            self._locks[place], self._places[place] = locks[index], (slot, start, period)
            self._pool_dc(place, dcs[index], dc_slots)

    def _pool_dc(self, place: int, averaged: np.ndarray, dc_slots: int) -> None:
        """A worker's average holds one slot in FEEDBACK_DELAY. Take that slot's part, and average all."""
        given, before = self._dcs[_source(self._measured) % _KEPT], self._dcs[place - 1]
        self._dc_slots = 1 if dc_slots == 1 else min(self._dc_slots + 1, _DC_MEMORY)
        self._dcs[place] = before + (given + dc_slots * (averaged - given) - before) / self._dc_slots
        self._locks["dc_slots"][place] = self._dc_slots
