"""Radio samples in, a window of chips out."""

from collections.abc import Sequence

import numpy as np

from ...cell import Cell
from ...kernels.waveform import samples as kernel
from ..waveform.shaping import SPAN, MatchedFilter


class ChipBuffer:
    """The latest chips of all antennas, addressed by their number since the stream's origin.

    Chips before the first sample read as zero. `chips` is complex64, or int32 holding sc16 while
    the radio's samples can be kept as they came: that halves the memory traffic.
    """

    def __init__(self, cell: Cell, history: int, ahead: int) -> None:
        self._cell, self._history = cell, history
        # Twice the need, so that old chips are moved out only now and then.
        shape = cell.antennas, 2 * (history + ahead + cell.slot_length)
        self.chips = np.zeros(shape, np.int32 if cell.oversampling == 1 else np.complex64)
        self._filter = MatchedFilter(cell.antennas, cell.slot_samples) if cell.oversampling == 2 else None
        self.clipped = np.zeros(cell.antennas, np.int64)  # I or Q values at full scale
        self.non_finite = 0  # values replaced by zero
        self.restart(0)

    def restart(self, sample: int) -> None:
        """Forget everything: the next sample is number `sample`."""
        first, odd = divmod(sample, self._cell.oversampling)
        self.base, self.end = first - self._history, first
        self.chips[:, : self._history] = 0
        if self._filter:
            self._filter.restart(odd)

    def append(self, antennas: Sequence[np.ndarray], keep_from: int) -> None:
        """Add at most a slot of samples: complex64 [n], or int16 [n, 2], for each antenna."""
        count = len(antennas[0])
        if self.chips.dtype == np.int32 and antennas[0].dtype != np.int16:
            self.chips = (self.chips.view(np.int16) * np.float32(kernel.SC16_STEP)).view(np.complex64)
        if self.end - self.base + count // self._cell.oversampling + SPAN > self.chips.shape[1]:
            kernel.copy_columns(self.chips, keep_from - self.base, self.end - keep_from, self.chips)
            self.base = keep_from
        place = self.end - self.base
        if self._filter is None:
            self.non_finite += kernel.ingest_rows(antennas, self.chips, place, self.clipped)
            self.end += count
        else:
            self.non_finite += kernel.ingest_rows(
                antennas, self._filter.samples, self._filter.held, self.clipped
            )
            self.end += self._filter.filter(count, self.chips, place)

    def index(self, start: int, count: int) -> int:
        """The column of chip `start`. Kernels do not check their bounds, so this does."""
        if start < self.base or start + count > self.end:
            raise IndexError(f"chips {start}+{count} are outside {self.base}..{self.end}")
        return start - self.base
