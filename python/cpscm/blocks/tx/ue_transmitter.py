"""A UE's whole transmitter as one block."""

import os
import sys
from typing import Any

import numpy as np

from ...cell import Cell
from ...coding.packet import Packet
from ...modem.grants import GrantTable
from ...modem.transmitter import slot_samples
from ..base import CellSource
from ..checks import refuse_downlink
from ..control_messages import take_grants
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
        refuse_downlink(cell, "ue_transmitter", "duplex_ue")
        super().__init__(cell, ue_id, traffic, path, seed, slots, np.complex64, cell.slot_samples)
        self._grants = GrantTable(cell)
        self.listen("grants", self._take_grants)

    def _take_grants(self, message: Any) -> None:
        late = self._grants.late
        take_grants(self.cell, self._grants, message)
        if self._grants.late and not late:
            print(
                f"cpscm: a grant reached UE {self.ue.id} after its first slot; send grants sooner",
                file=sys.stderr,
            )

    def cell_at(self, slot: int) -> Cell | None:
        return self._grants.cell_of(self.ue.id, slot)

    def fill(self, cell: Cell, packet: Packet | None, out: np.ndarray, offset: int) -> None:
        out[:] = 0 if packet is None else slot_samples(cell, self.ue.id, packet)
