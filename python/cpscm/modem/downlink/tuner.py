"""Taking a coarse frequency offset off a UE's samples, ahead of the matched filter."""

import math

import numpy as np

from ...cell import Cell
from ...phy.sync.acquisition import MAX_OFFSET_HZ

_DC_SLOTS = 32
_SURE_BINS = 48  # one search covers this many on either side, or an eighth of the band


def search_centres(cell: Cell) -> list[float]:
    """Offsets in Hz, from which searches together cover `MAX_OFFSET_HZ`. A narrow cell needs several."""
    reach = min(_SURE_BINS / cell.fft_size, 1 / 8) * cell.chip_rate
    count = math.ceil((min(MAX_OFFSET_HZ, cell.sample_rate / 4) / reach - 1) / 1.5)
    return [0.0, *(sign * 1.5 * reach * step for step in range(1, count + 1) for sign in (1, -1))]


class Tuner:
    """Attributes:
    hz: the offset that is taken off.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell, self._dc, self._seen = cell, 0j, 0
        self.tune(0.0)

    def tune(self, hz: float) -> None:
        self.hz, self._turns = hz, 0.0
        times = np.arange(self._cell.slot_samples if hz else 0) / self._cell.sample_rate
        self._phasors = np.exp(-2j * np.pi * hz * times).astype(np.complex64)

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """At most a slot of complex64 [n] or int16 [n, 2]."""
        if not self.hz:
            return samples
        if samples.dtype == np.int16:
            samples = (samples * np.float32(2**-15)).view(np.complex64)[:, 0]
        count = len(samples)
        with np.errstate(all="ignore"):  # the receiver counts and blanks samples that are not finite
            # The radio's DC offset has to go first, or it would become a tone.
            if abs(mean := complex(samples.sum()) / count) < 2:
                self._seen = min(self._seen + count, _DC_SLOTS * self._cell.slot_samples)
                self._dc += (mean - self._dc) * count / self._seen
            out: np.ndarray = (samples - np.complex64(self._dc)) * self._phasors[:count]
            out *= np.complex64(np.exp(-2j * np.pi * self._turns))
        self._turns = (self._turns + count * self.hz / self._cell.sample_rate) % 1
        return out
