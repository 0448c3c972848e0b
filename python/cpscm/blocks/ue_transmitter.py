"""A UE's whole transmitter as one block."""

import os

import numpy as np

from ..cell import Cell
from ..link.packet import Packet
from ..link.transmitter import slot_samples
from .base import CellSource
from .packet_source import PacketSource


class ue_transmitter(PacketSource):
    """Slot after slot at the radio's rate, silent where there is nothing to send.

    Args:
        traffic: "pdus" from the message port, "file" from `path`, or "random" from `seed`.
        slots: how many slots to give; 0 means until the traffic ends.
    """

    def __init__(
        self,
        cell: CellSource,
        ue_id: int,
        traffic: str = "pdus",
        path: str | os.PathLike[str] = "",
        seed: int = 0,
        slots: int = 0,
    ) -> None:
        cell = Cell.load(cell)
        super().__init__(cell, ue_id, traffic, path, seed, slots, np.complex64, cell.slot_samples)

    def fill(self, packet: Packet | None, out: np.ndarray, offset: int) -> None:
        out[:] = 0 if packet is None else slot_samples(self.cell, self.ue.id, packet)
