"""Traffic to coded bits."""

import os

import numpy as np
import pmt

from ...cell import Cell
from ...coding.packet import Packet, coded_bits, encode
from ..base import CellSource
from ..slot_tags import IDLE_TAG
from .packet_source import PacketSource


class packet_encoder(PacketSource):
    """One packet a slot, as unpacked bits. A slot with nothing to send is zeros, tagged `idle`.

    The arguments are those of `ue_transmitter`.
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
        cell.require_fixed("packet_encoder")
        super().__init__(cell, ue_id, traffic, path, seed, slots, np.uint8, coded_bits(cell, cell.ue(ue_id)))

    def fill(self, cell: Cell, packet: Packet | None, out: np.ndarray, offset: int) -> None:
        if packet is None:
            self.add_item_tag(0, offset, IDLE_TAG, pmt.PMT_T)
        out[:] = 0 if packet is None else encode(cell, self.ue, packet)
