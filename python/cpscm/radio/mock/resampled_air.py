"""The mock's air, as a radio hears it that does not run at the cell's rate."""

import numpy as np

from ...modem.bursts import Burst
from ..resampling import ResampledBursts
from .air import Air

_LONGEST_OVERFLOW = 64  # in slots; the air is simulated right through one this short


class ResampledAir:
    """Like `Air`, with sample numbers at `rate`. It resamples the antennas as if they were UEs."""

    ended = False

    def __init__(self, air: Air, rate: float) -> None:
        self._air, self._size, self.ue_ids = air, air.cell.slot_samples, list(range(air.cell.antennas))
        self._blocks, self._number = ResampledBursts(air.cell, self, rate), -1
        self._block = np.zeros((air.cell.antennas, self._size), np.complex64)

    def burst(self, slot: int) -> Burst:
        return Burst(list(self._air.hear(slot * self._size)))

    def hear(self, sample: int) -> np.ndarray:
        number, offset = divmod(sample, self._size)
        if not 0 <= number - self._number <= _LONGEST_OVERFLOW:
            self._number = number - 1
        while self._number < number:
            self._number += 1
            self._block = np.zeros_like(self._block)
            if burst := self._blocks.burst(self._number):
                for out, row in zip(self._block, burst.rows, strict=True):
                    out[:] = 0 if row is None else row
        return self._block[:, offset:]
