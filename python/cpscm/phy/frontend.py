"""Radio samples in, a window of chips out."""

from collections.abc import Sequence

import numpy as np

from ..cell import Cell
from ..kernels import samples as kernel
from .shaping import SPAN, MatchedFilter

_SC16_GAIN = np.float32(1 / 32768)


class ChipBuffer:
    """The latest chips of all antennas, addressed by their number since the stream's origin.

    Chips before the first sample read as zero.
    """

    def __init__(self, cell: Cell, history: int, ahead: int) -> None:
        self._cell, self._history = cell, history
        # Twice the need, so that old chips are moved out only now and then.
        self.chips = np.zeros((cell.antennas, 2 * (history + ahead + cell.slot_length)), np.complex64)
        self._converted = np.empty(cell.slot_samples, np.complex64)
        self.clipped = np.zeros(cell.antennas, np.int64)  # I or Q values at full scale
        self.non_finite = 0  # values replaced by zero
        self.restart(0)

    def restart(self, sample: int) -> None:
        """Forget everything: the next sample is number `sample`."""
        first, odd = divmod(sample, self._cell.oversampling)
        self.base, self.end = first - self._history, first
        self.chips[:, : self._history] = 0
        self._filters = [MatchedFilter() for _ in self.chips if self._cell.oversampling == 2]
        for matched in self._filters:
            matched.filter(np.zeros(odd, np.complex64))

    def append(self, antennas: Sequence[np.ndarray], keep_from: int) -> None:
        """Add at most a slot of samples: complex64 [n], or int16 [n, 2], for each antenna."""
        count = len(antennas[0])
        if self.end - self.base + count // self._cell.oversampling + SPAN > self.chips.shape[1]:
            kept = self.chips[:, keep_from - self.base : self.end - self.base]
            for row, source in zip(self.chips, kept, strict=True):
                row[: len(source)] = source
            self.base = keep_from
        place = self.end - self.base
        for antenna, given in enumerate(antennas):
            target = self._converted if self._filters else self.chips[antenna, place:]
            if given.dtype == np.int16:
                clipped, zeroed = kernel.ingest(given, _SC16_GAIN, target.view(np.float32))
            else:
                clipped, zeroed = kernel.ingest(
                    given.view(np.float32), np.float32(1), target.view(np.float32)
                )
            self.clipped[antenna] += clipped
            self.non_finite += zeroed
            added = count
            if self._filters:
                filtered = self._filters[antenna].filter(target[:count])
                added = len(filtered)
                self.chips[antenna, place : place + added] = filtered
        self.end += added

    def copy(self, start: int, dc: np.ndarray, cfo: float, out: np.ndarray) -> None:
        """Chips from `start` into out [M, n], less `dc` and a frequency offset of `cfo` bins."""
        if start < self.base or start + out.shape[1] > self.end:
            raise IndexError(f"chips {start}+{out.shape[1]} are outside {self.base}..{self.end}")
        kernel.remove_offsets(self.chips, start - self.base, dc, cfo / self._cell.fft_size, out)
