"""Energy that belongs to no UE of the cell: on pilots that nobody holds, or where no slot is found."""

import math
from collections import Counter
from typing import Any

import numpy as np

from .decoder import SlotResult

_ABOVE_NOISE_DB = 10
# Fewer searches than this may all have fallen on the edge of a transmission.
_SEARCHES = 3


class StrayEnergy:
    def __init__(self) -> None:
        self._slots, self._power = 0, 0.0
        self._noise_var = 0.0  # of the latest slot
        self._levels: Counter[int] = Counter()  # fruitless searches, by their level in whole dBFS
        self._searched: np.ndarray | None = None

    def add(self, result: SlotResult) -> None:
        if result.partial:
            return
        self._noise_var = max(result.noise_var.tolist())
        if (power := float(result.stray_power)) > 0:
            self._slots += 1
            self._power += power

    def watch(self, locked: bool, power: np.ndarray) -> None:
        """Take the slot finder's state. `power` [M] is a new array after each search."""
        previous, self._searched = self._searched, None if locked else power
        # The first search after a slot still overlaps that slot.
        if not locked and previous is not None and previous is not power:
            level = float(power.mean())
            if 0 < level < math.inf:
                self._levels[round(10 * math.log10(level))] += 1

    def report(self) -> dict[str, Any]:
        levels = dict(self._levels)
        floors: list[float] = [level for level, count in levels.items() if count >= _SEARCHES]
        if self._noise_var > 0:
            floors.append(10 * math.log10(self._noise_var))
        threshold = min(floors, default=math.inf) + _ABOVE_NOISE_DB
        loud = {level: count for level, count in levels.items() if level >= threshold}
        return {
            "stray_slots": self._slots,
            "stray_power_dbfs": 10 * math.log10(self._power / self._slots) if self._slots else None,
            "unsynchronised_dbfs": float(max(loud)) if sum(loud.values()) >= _SEARCHES else None,
        }
