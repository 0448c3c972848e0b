"""Cutting a stream into slots: the bookkeeping that every source of timing shares."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...cell import Cell
from ...kernels.waveform import samples
from ...kernels.waveform.frames import Chips, as_chips
from .frontend import ChipBuffer


@dataclass(frozen=True)
class SlotTiming:
    """Where a slot lies in the stream, and the offsets that its UEs have in common."""

    slot: int
    start: int  # chips since the stream's origin
    cfo_bins: float
    dc: np.ndarray  # [M]
    partial: bool = False  # the stream begins or ends inside it

    def corrected(self, cell: Cell, raw: np.ndarray) -> Chips:
        """The slot's raw chips, marked so that kernels remove the offsets as they load them."""
        return as_chips(raw, self.dc, self.cfo_bins / cell.fft_size)


class SlotFinder:
    """Takes samples and yields a SlotTiming for each slot. Subclasses say where the slots are.

    `feed`, `skip` and `finish` are generators, to be run to their end. A SlotTiming can be handed to
    `copy` until its generator resumes. The timings do not depend on how the stream is chunked.
    """

    def __init__(self, cell: Cell, origin: int = 0) -> None:
        self.cell = cell
        self._history = cell.slot_length + 4 * cell.frame_length
        self._ahead = cell.slot_length + (cell.pilot_frames + 6) * cell.frame_length
        self.buffer = ChipBuffer(cell, self._history, self._ahead + cell.slot_length)
        self.buffer.restart(origin)
        self.sample = origin  # the number of the next sample
        self.locked = True  # False while a subclass searches
        self.overloaded = False  # the receiver is behind its radio, and asks for short cuts
        self.slots_lost = 0  # slots that a gap fell on
        self.power = np.zeros(cell.antennas)  # per antenna, in the latest slot
        self._first = origin // cell.oversampling
        self._position = self._first  # where the next slot is expected or sought
        self._grid, self._grid_slot = 0, 0  # the start and number of the latest slot
        self._lost_until: float = -np.inf  # the end of the last slot counted as lost
        self._gap_end: float = -np.inf

    def _next(self) -> SlotTiming | None:
        """Look at `_position` and move it on. `_needed()` chips are there."""
        raise NotImplementedError

    def _needed(self) -> int:
        """How far the buffer must reach for `_next`."""
        raise NotImplementedError

    def copy(self, timing: SlotTiming, out: np.ndarray) -> None:
        """The slot's chips [M, slot_length], free of DC and the common frequency offset."""
        first = self.buffer.index(timing.start, out.shape[1])
        samples.remove_offsets(self.buffer.chips, first, timing.dc, timing.cfo_bins / self.cell.fft_size, out)

    def copy_raw(self, timing: SlotTiming, out: np.ndarray) -> None:
        """The slot's chips as the buffer holds them, with the SlotTiming's offsets still in them."""
        samples.copy_columns(
            self.buffer.chips, self.buffer.index(timing.start, out.shape[1]), out.shape[1], out
        )

    def feed(self, antennas: Sequence[np.ndarray]) -> Iterator[SlotTiming]:
        """Samples at the radio's rate: a contiguous complex64 [n] or int16 [n, 2] for each antenna."""
        step = self.cell.slot_samples
        for first in range(0, len(antennas[0]), step):
            rows = antennas if len(antennas[0]) <= step else [row[first : first + step] for row in antennas]
            self.buffer.append(rows, self._keep_from())
            yield from self._drain(np.inf)
        self.sample += len(antennas[0])

    def finish(self) -> Iterator[SlotTiming]:
        """The stream has ended. A last slot that is cut short is completed with zeros."""
        end, silence = self.sample // self.cell.oversampling, np.zeros((self.cell.slot_samples, 2), np.int16)
        limit = end - self.cell.frame_length
        while self._position < limit:
            self.buffer.append([silence] * self.cell.antennas, self._keep_from())
            for timing in self._drain(limit):
                yield replace(timing, partial=True) if timing.start + self.cell.slot_length > end else timing

    def skip(self, count: int) -> Iterator[SlotTiming]:
        """`count` samples are missing. The slots they touch are counted, and the grid is kept."""
        cell, length = self.cell, self.cell.slot_length
        low, high = self.sample // cell.oversampling, -(-(self.sample + count) // cell.oversampling)
        for timing in self.finish():
            if not timing.partial:
                yield timing
        # A slot's first half prefix holds nothing that is needed.
        spare = cell.cp_length // 2
        first = low - (low - self._grid) % length
        resume = high - spare + (self._grid - high + spare) % length
        self.slots_lost += round((resume - max(first, self._lost_until)) / length)
        self._lost_until, self._gap_end, self._position = resume, high, resume
        self.sample += count
        self.buffer.restart(self.sample)

    def last_whole_slot(self) -> int:
        """The last slot on the grid that the samples so far cover, with a prefix to spare."""
        chips = self.sample // self.cell.oversampling - self.cell.cp_length - self._grid
        return self._grid_slot + chips // self.cell.slot_length - 1

    def _keep_from(self) -> int:
        return max(self.buffer.base, min(self._position, self.buffer.end) - self._history)

    def _drain(self, limit: float) -> Iterator[SlotTiming]:
        while self._position < limit and self._needed() <= self.buffer.end:
            timing = self._next()
            if timing is not None and timing.start + self.cell.cp_length >= self._gap_end:
                self._grid, self._grid_slot = timing.start, timing.slot
                yield (
                    replace(timing, partial=True)
                    if timing.start + self.cell.cp_length < self._first
                    else timing
                )
