"""Cutting a stream into slots: the bookkeeping that every source of timing shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...cell import Cell
from ...kernels.waveform.frames import Chips
from ...kernels.waveform.samples import without_offsets
from .sample_ring import SampleRing


class SlotTiming(NamedTuple):
    """Where a slot lies in the stream, and the offsets that its UEs have in common."""

    slot: int
    start: int  # chips since the stream's origin
    cfo_bins: float
    dc: np.ndarray  # [M]
    partial: bool = False  # the stream begins or ends inside it

    def clean_chips(self, cell: Cell, chips: Chips) -> np.ndarray:
        """A copy of the slot [M, slot_length], free of DC and the common frequency offset."""
        raw = chips.sc16 if len(chips.sc16) else chips.floats
        turns_per_chip = self.cfo_bins / cell.fft_size
        return without_offsets(raw, self.dc, turns_per_chip, chips.first + self.start, cell.slot_length)


class SlotFinder:
    """Takes samples, and keeps track of gaps and of the stream's ends. Subclasses say where the slots are.

    What they find does not depend on how the stream is chunked.

    Args:
        step_slots: the most slots that a subclass handles at a time.
        held_slots: how many more it may have in hand.
    """

    def __init__(self, cell: Cell, origin: int = 0, step_slots: int = 1, held_slots: int = 0) -> None:
        self.cell = cell
        self._history = cell.slot_length + 4 * cell.frame_length  # chips that a search may go back
        self._step = step_slots * cell.slot_samples
        longest = step_slots * cell.slot_length + (cell.pilot_frames + 7) * cell.frame_length
        capacity = self._history + longest + (step_slots + held_slots) * cell.slot_length
        self.buffer = SampleRing(cell, capacity, longest)
        self.buffer.restart(origin, self._history)
        self.sample = origin  # the number of the next sample
        self.locked = True  # False while a subclass searches
        self.slots_lost = 0  # slots that a gap fell on
        self.power = np.zeros(cell.antennas)  # per antenna, in the latest slot
        self._first = origin // cell.oversampling
        self._position = self._first  # where the next slot is expected or sought
        self._grid, self._grid_slot = 0, 0  # the start and number of the latest slot
        self._lost_until: float = -np.inf  # the end of the last slot counted as lost
        self._gap_end: float = -np.inf
        self._stream_end: float = np.inf  # while the last slots are completed with silence
        self._keeps_partial = True

    def _advance(self, limit: float, wait: bool) -> None:
        """Handle the slots before chip `limit` whose chips have come. With `wait`, see them through."""
        raise NotImplementedError

    def _make_room(self, count: int) -> None:
        """Have the buffer free for `count` more samples."""

    def _resumed(self) -> None:
        """The position has jumped over a gap."""

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        """Samples at the radio's rate: a contiguous complex64 [n] or int16 [n, 2] for each antenna."""
        count, step = len(antennas[0]), self._step
        for first in range(0, count, step):
            self._make_room(min(step, count - first))
            self.buffer.append(antennas if count <= step else [row[first : first + step] for row in antennas])
            self._advance(np.inf, wait=False)
        self.sample += count

    def drain(self) -> None:
        """See every slot through whose samples have come."""
        self._advance(np.inf, wait=True)

    def finish(self) -> None:
        """The stream has ended. A last slot that is cut short is completed with zeros."""
        self._stream_end = self.sample // self.cell.oversampling
        limit = self._stream_end - self.cell.frame_length
        self._advance(limit, wait=True)
        while self._position < limit:
            self.buffer.pad(self.cell.slot_samples)
            self._advance(limit, wait=True)

    def skip(self, count: int) -> None:
        """`count` samples are missing. The slots they touch are counted, and the grid is kept."""
        cell, length = self.cell, self.cell.slot_length
        low, high = self.sample // cell.oversampling, -(-(self.sample + count) // cell.oversampling)
        self._keeps_partial = False
        self.finish()
        self._keeps_partial, self._stream_end = True, np.inf
        # A slot's first half prefix holds nothing that is needed.
        spare = cell.cp_length // 2
        first = low - (low - self._grid) % length
        resume = high - spare + (self._grid - high + spare) % length
        self.slots_lost += round((resume - max(first, self._lost_until)) / length)
        self._lost_until, self._gap_end, self._position = resume, high, resume
        self.sample += count
        self.buffer.restart(self.sample, self._history + cell.cp_length)
        self._resumed()

    def last_whole_slot(self) -> int:
        """The last slot on the grid that the samples so far cover, with a prefix to spare."""
        chips = self.sample // self.cell.oversampling - self.cell.cp_length - self._grid
        return self._grid_slot + chips // self.cell.slot_length - 1

    def _admit(self, timing: SlotTiming) -> SlotTiming | None:
        """Put a found slot on the grid, and mark it if it is partial. None if a gap fell on it."""
        needed_from = timing.start + self.cell.cp_length
        if needed_from < self._gap_end:
            return None
        self._grid, self._grid_slot = timing.start, timing.slot
        if needed_from < self._first or timing.start + self.cell.slot_length > self._stream_end:
            return timing._replace(partial=True) if self._keeps_partial else None
        return timing
