"""What the mock's antennas hear: every UE of the cell, sending seeded packets in every slot."""

import threading

import numpy as np

from ...cell import Cell
from ...coding.packet import FIRST, LAST, payload_size
from ...modem.traffic import random_payload
from ...modem.transmitter import numbered, slot_samples
from ...sim.channel import Channel

SEED, ESN0_DB = 0, 30.0
_KEPT_SLOTS = 32


class Air:
    """The UEs begin on the first slot boundary after anyone first listens.

    A cell with a downlink has only noise: nobody there sends without being asked.
    """

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self._channel = Channel(cell, "rayleigh", ESN0_DB, SEED)
        self._first: int | None = None
        self._slots: dict[int, np.ndarray] = {}
        self._lock = threading.Lock()

    def hear(self, sample: int) -> np.ndarray:
        """[M, n], from this sample of true time to the end of its slot."""
        slot, offset = divmod(sample, self.cell.slot_samples)
        with self._lock:
            if self._first is None:
                self._first = slot + 1
            if slot not in self._slots:
                if len(self._slots) == _KEPT_SLOTS:
                    del self._slots[next(iter(self._slots))]
                self._slots[slot] = self._simulate(slot - self._first)
            return self._slots[slot][:, offset:]

    def _simulate(self, number: int) -> np.ndarray:
        cell, sent = self.cell, {}
        for index, ue in enumerate(cell.ues if number >= 0 and not cell.downlink else ()):
            payload = random_payload(SEED, ue.id, number, payload_size(cell, ue))
            sent[index] = slot_samples(cell, ue.id, numbered(number, payload, FIRST | LAST))
        self._channel.slot = max(number + 1, 0)
        return self._channel.apply(sent)
