"""Finding the slots in a stream where all UEs transmit at once, and handing them to workers."""

from collections import deque
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...cell import Cell
from ..waveform import slot
from .acquisition import Acquisition
from .prediction import Prediction
from .sample_ring import Span
from .slot_finder import SlotFinder, SlotTiming
from .tracker import FRAMES_AFTER, FRAMES_BEFORE

# A real-time receiver keeps this much of a backlog before it drops slots, within this memory.
BACKLOG_S, _BACKLOG_BYTES = 0.2, 2**27


class Batch(NamedTuple):
    """Consecutive slots, as they are expected."""

    span: Span
    locks: np.ndarray  # of `tracking.LOCK`
    dcs: np.ndarray  # [slot, M]


class Tracked(NamedTuple):
    """A batch as it was measured, up to the first slot that was not found."""

    locks: np.ndarray
    dcs: np.ndarray
    power: np.ndarray  # [M], in the last slot
    outputs: list[Any]  # what the worker made of each slot that it found


class Workers(Protocol):
    batch_slots: int  # the most in a batch
    depth: int  # batches in flight
    patient: bool  # slots may wait for a batch to fill

    def alike(self, first_slot: int, count: int) -> int:
        """How many of these slots can go in one batch. 0 if the first must wait for those in flight."""

    def submit(self, batch: Batch) -> Future[Tracked]: ...

    def accept(self, timing: SlotTiming, output: Any, /) -> None:
        """Called for each slot, in order."""


class _Flight(NamedTuple):
    future: Future[Tracked]
    start: int  # of its first slot, as expected
    slots: int


class Synchroniser(SlotFinder):
    """Searches until it is locked, and from then on only hands out ranges of samples.

    The workers measure each slot's timing, frequency offset and DC, and `Prediction` turns that into
    what is expected of later slots. A slot without pilots starts the search again from there.
    In a scheduled cell the slots lie on the base station's own clock, and there is no search.

    Args:
        real_time: when the workers fall behind, drop whole slots. Otherwise `feed` waits.
    """

    def __init__(self, cell: Cell, workers: Workers, origin: int = 0, real_time: bool = False) -> None:
        slot.check_air_format(cell)
        super().__init__(cell, origin, workers.batch_slots, workers.depth * workers.batch_slots)
        self._workers, self._flying = workers, deque[_Flight]()
        self.slots_dropped = 0
        self._prediction, self._acquisition = Prediction(cell), Acquisition(cell)
        self._last: SlotTiming | None = None
        self._real_time, self._least_capacity = real_time, self.buffer.capacity
        by_memory = _BACKLOG_BYTES // (8 * cell.antennas * cell.oversampling)
        self._most_backlog = int(min(BACKLOG_S * cell.chip_rate, by_memory)) if real_time else 0
        self.locked = cell.live
        if cell.live:
            self._grid_slot = -(-origin // cell.slot_samples)
            self._position = self._grid = self._grid_slot * cell.slot_length - slot.early_chips(cell)
            self._prediction.begin(self._grid_slot, self._grid, 0.0)

    @property
    def backlog(self) -> float:
        """How far a real-time receiver is behind, as a share of the point at which it drops slots."""
        if not self._real_time:
            return 0.0
        in_hand = (self._workers.batch_slots + 1) * self.cell.slot_length
        return (self.buffer.chips_end - self._oldest()) / (self._most_backlog + 2 * in_hand)

    def _oldest(self) -> int:
        return self._flying[0].start if self._flying else self._position

    def _make_room(self, count: int) -> None:
        buffer, most = self.buffer, self._least_capacity + 2 * self._most_backlog * self.cell.oversampling
        while buffer.room(self._oldest() - self._history) < count:
            if buffer.capacity < most:
                buffer.grow(min(2 * buffer.capacity, most))
            elif self._flying:
                self._land()
            else:
                self._advance(np.inf, wait=True)

    def _resumed(self) -> None:
        self._prediction.restart()

    def _advance(self, limit: float, wait: bool) -> None:
        while True:
            while self._flying and self._flying[0].future.done():
                self._land()
            if not self.locked:
                if self._position >= limit or self._acquisition.reach(self._position) > self.buffer.chips_end:
                    return
                self._acquire()
                continue
            if self._real_time and not wait:
                self._drop_late_slots()
            batch_wanted = self._hand_out(
                limit, self._workers.batch_slots if self._workers.patient and not wait else 1
            )
            if batch_wanted is None:
                continue
            if not (self._flying and (wait or (batch_wanted and not self._real_time))):
                return
            self._land()

    def _drop_late_slots(self) -> None:
        length = self.cell.slot_length
        late = (
            (self.buffer.chips_end - self._position - self._most_backlog) // length
            - self._workers.batch_slots
            - 1
        )
        if late > 0:
            self.slots_dropped += late
            self._position += late * length

    def _hand_out(self, limit: float, least_slots: int) -> bool | None:
        """Submit a batch and return None, or else say whether one is waiting for the workers."""
        cell, workers = self.cell, self._workers
        reach = cell.slot_length + FRAMES_AFTER * cell.frame_length
        # The position is a few chips from what the prediction will say, which may not be known yet.
        last = self._position + (least_slots - 1) * cell.slot_length
        if self._position >= limit or last + reach > self.buffer.chips_end:
            return False
        # A radio's thread may not come back for a while, so it leaves the workers more to do.
        depth = workers.depth * (4 if self._real_time else 1)
        first_slot, starts = self._prediction.starts(self._position, workers.batch_slots)
        if len(self._flying) >= depth or not starts:
            return True
        if starts[0] >= limit:
            self._position = starts[0]
        count = sum(start < limit and start + reach <= self.buffer.chips_end for start in starts)
        if not count:
            return False
        count = workers.alike(first_slot, count)
        if not count and self._flying:
            return True
        del starts[max(count, 1) :]
        first = starts[0] - FRAMES_BEFORE * cell.frame_length
        span = self.buffer.span(first, starts[-1] + reach - first)
        future = workers.submit(Batch(span, *self._prediction.hand_out(first_slot, starts)))
        self._flying.append(_Flight(future, starts[0], len(starts)))
        self._position = starts[-1] + cell.slot_length
        return None

    def _land(self) -> None:
        """Wait for the oldest batch, and pass its slots on."""
        flight = self._flying[0]
        locks, dcs, power, outputs = flight.future.result()
        self._flying.popleft()
        found = len(outputs)
        self._prediction.learn(locks[:found], dcs[:found])
        if found:
            self.power = power
        if found < flight.slots:
            self._lose_lock(int(locks["start"][found]))
        fields = (locks[name].tolist() for name in ("slot", "start", "removed_bins"))
        for output, dc, number, start, cfo_bins in zip(outputs, dcs, *fields, strict=False):
            self._last = SlotTiming(number, start, cfo_bins, dc)
            if timing := self._admit(self._last):
                self._workers.accept(timing, output)

    def _lose_lock(self, expected: int) -> None:
        for flight in self._flying:
            flight.future.cancel()
        self._flying.clear()
        self.locked = False
        # Search on from behind the last pilots found, which may have been a false alarm.
        self._position = expected + (slot.lead_frames(self.cell) + 1) * self.cell.frame_length
        if self._prediction.confirmed:
            self._position -= self.cell.slot_length

    def _acquire(self) -> None:
        cell, last = self.cell, self._last
        found = self._acquisition.search(self.buffer, self._position)
        self.power = self._acquisition.power
        if found is None:
            self._position += cell.slot_length
        elif last is not None and found.start - last.start < cell.frame_length // 2:
            self._position = max(
                self._position + 1, found.start + (slot.lead_frames(cell) + 1) * cell.frame_length
            )
        else:
            number, start = (last.slot, last.start) if last else (0, 0)
            number += round((found.start - start) / cell.slot_length)
            self._prediction.begin(number, found.start, found.cfo_bins, found.hidden)
            self.locked, self._position = True, found.start
