"""The radio's latest samples, kept as they came until a worker has decoded them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import Workspace
from ...kernels.runtime.simd import SC16_STEP
from ...kernels.waveform import samples as kernel
from ...kernels.waveform.frames import Chips, as_chips
from ..waveform.shaping import SPAN, matched_filter


def filter_reach(cell: Cell) -> int:
    """The samples on either side of a chip that its matched filter reads."""
    return 2 * SPAN if cell.oversampling == 2 else 0


class Span(NamedTuple):
    """The samples that give `length` chips, from chip number `first` on."""

    samples: np.ndarray  # [M, n] complex64, or int32 that hold sc16
    column: int
    first: int
    length: int

    def chips(self, cell: Cell, memory: Workspace) -> Chips:
        """At the chip rate, and addressed by their numbers in the stream."""
        given = as_chips(self.samples)._replace(first=self.column)
        if cell.oversampling == 1:
            return given._replace(first=self.column - self.first)
        return as_chips(matched_filter(given, self.length, memory))._replace(first=-self.first)

    def detached(self, cell: Cell) -> "Span":
        """A copy of only these samples, for a worker in another process."""
        end = self.column + self.length * cell.oversampling + 2 * filter_reach(cell)
        return self._replace(samples=self.samples[:, self.column : end].copy(), column=0)


class SampleRing:
    """Samples addressed by their number since the stream's origin. Those before the first read as zero.

    16-bit samples stay so, which halves the memory traffic, until floats come.

    Args:
        capacity: chips that it holds.
        longest: the most chips in a span.
    """

    def __init__(self, cell: Cell, capacity: int, longest: int) -> None:
        self._cell, self._reach = cell, filter_reach(cell)
        self.capacity = capacity * cell.oversampling + 2 * self._reach  # samples
        # A span that wraps continues in these further columns.
        self._overhang = longest * cell.oversampling + 2 * self._reach
        self.samples: np.ndarray = np.zeros((cell.antennas, self.capacity + self._overhang), np.int32)
        self.clipped = np.zeros(cell.antennas, np.int64)  # I or Q values at full scale
        self.non_finite = 0  # values replaced by zero
        self._start = self.end = 0  # the numbers of the oldest sample ever held, and of the next

    @property
    def chips_end(self) -> int:
        """The first chip that is not yet whole."""
        return (self.end - self._reach) // self._cell.oversampling

    def restart(self, sample: int, history: int) -> None:
        """Forget everything. The next sample is number `sample`, after `history` chips of silence."""
        silence = (history + 1) * self._cell.oversampling + self._reach
        self._start = self.end = sample - silence
        self.pad(silence)

    def room(self, oldest_chip: int) -> int:
        """How many samples fit without overwriting that chip's."""
        return self.capacity - (self.end - (oldest_chip * self._cell.oversampling - self._reach))

    def append(self, antennas: Sequence[np.ndarray]) -> None:
        """complex64 [n], or int16 [n, 2], for each antenna."""
        if self.samples.dtype == np.int32 and antennas[0].dtype != np.int16:
            floats = np.zeros(self.samples.shape, np.complex64)
            np.multiply(self.samples.view(np.int16), np.float32(SC16_STEP), floats.view(np.float32))
            self.samples = floats
        count, column = len(antennas[0]), self.end % self.capacity
        if (fits := self.capacity - column) < count:
            self.append([row[:fits] for row in antennas])
            self.append([row[fits:] for row in antennas])
            return
        self.non_finite += kernel.ingest_rows(antennas, self.samples, column, self.clipped)
        self.end += count

    def pad(self, count: int) -> None:
        """Append silence."""
        column = self.end % self.capacity
        self.samples[:, column : min(column + count, self.capacity)] = 0
        self.samples[:, : max(0, column + count - self.capacity)] = 0
        self.end += count

    def grow(self, capacity: int) -> None:
        """Hold this many samples. Spans that were handed out keep the old array."""
        larger = np.zeros((self._cell.antennas, capacity + self._overhang), self.samples.dtype)
        self._start = sample = max(self._start, self.end - self.capacity)
        while sample < self.end:
            source, target = sample % self.capacity, sample % capacity
            count = min(self.end - sample, self.capacity - source, capacity - target)
            larger[:, target : target + count] = self.samples[:, source : source + count]
            sample += count
        self.samples, self.capacity = larger, capacity

    def span(self, first: int, count: int) -> Span:
        """Valid until the ring comes round. Kernels do not check their bounds, so this does."""
        start = first * self._cell.oversampling - self._reach
        length = count * self._cell.oversampling + 2 * self._reach
        oldest = max(self._start, self.end - self.capacity)
        if start < oldest or start + length > self.end or length > self._overhang:
            raise IndexError(f"samples {start}+{length} are outside {oldest}..{self.end}")
        column = start % self.capacity
        if (wrapped := column + length - self.capacity) > 0:
            kernel.copy_columns(self.samples, 0, self.capacity, wrapped)
        return Span(self.samples, column, first, count)
