"""Bursts that may start early or late, cut back into whole slots."""

from collections.abc import Sequence

import numpy as np

from ..modem.bursts import Burst


class Timeline:
    """Slot s is complete once the bursts of slot s + 1 are placed."""

    def __init__(self, slot_samples: int) -> None:
        self._size = slot_samples
        self._slots: dict[int, dict[int, np.ndarray]] = {}

    def place(self, slot: int, keys: Sequence[int], burst: Burst) -> None:
        first, offset = divmod(slot * self._size - burst.advance, self._size)
        for key, row in zip(keys, burst.rows, strict=True):
            if row is not None:
                self._row(first, key)[offset:] += row[: self._size - offset]
                if offset:
                    self._row(first + 1, key)[:offset] += row[self._size - offset :]

    def take(self, slot: int) -> dict[int, np.ndarray]:
        """The samples of each key that is not silent."""
        return self._slots.pop(slot, {})

    def _row(self, slot: int, key: int) -> np.ndarray:
        rows = self._slots.setdefault(slot, {})
        if key not in rows:
            rows[key] = np.zeros(self._size, np.complex64)
        return rows[key]
