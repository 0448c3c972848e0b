"""What a radio asks of the UEs that it carries: the samples for a given slot."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from ..cell import Cell
from ..coding.packet import payload_size
from .grants import GrantTable
from .traffic import Traffic
from .transmitter import Packetiser, check_link, slot_samples

LEAD_S = 0.05  # how long before its time a slot goes to a radio, by default


class Burst(NamedTuple):
    """A slot's samples for each of a radio's channels, None where that UE is silent."""

    rows: list[np.ndarray | None]
    advance: int = 0  # samples before the slot's start at which to begin; less than a slot either way


class BurstSource(Protocol):
    ue_ids: list[int]  # one a channel

    def burst(self, slot: int) -> Burst | None:
        """Slot numbers rise, and may skip. Slot s begins at sample s * slot_samples of the radio's time."""

    @property
    def ended(self) -> bool:
        """Nothing more will ever be sent."""


class FixedBursts:
    """UEs that send whenever they have traffic, on the cell file's grants or those added to `grants`."""

    def __init__(self, cell: Cell, traffic: Mapping[int, Traffic]) -> None:
        check_link(cell)
        self._cell, self.ue_ids = cell, [cell.ue(ue_id).id for ue_id in traffic]
        self.grants = GrantTable(cell)
        self.packets = {ue_id: Packetiser(source) for ue_id, source in traffic.items()}

    @property
    def ended(self) -> bool:
        return all(packets.traffic.ended for packets in self.packets.values())

    def burst(self, slot: int) -> Burst | None:
        rows: list[np.ndarray | None] = []
        for ue_id, packets in self.packets.items():
            cell = self.grants.cell_of(ue_id, slot)
            if cell is None:
                rows.append(None)
                continue
            packet = packets.next(payload_size(cell, cell.ue(ue_id)))
            rows.append(slot_samples(cell, ue_id, packet) if packet else None)
        return Burst(rows) if any(row is not None for row in rows) else None
