"""Every UE of a cell and the air, as one source."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...cell import Cell
from ...cell.values import integer
from ...modem.bursts import FixedBursts
from ...modem.traffic import RandomTraffic
from ...sim.channel import SILENT_SLOTS, Channel
from ...sim.impairments import Impairments
from ..base import CellSource
from ..checks import refuse_downlink
from ..paced_source import PacedSource
from .channel_setters import LiveChannel

OnAir = int | Iterable[int] | None


class _Switched:
    """Random traffic that pauses, so a UE that comes back has skipped no sequence number."""

    ended = False

    def __init__(self, seed: int, ue_id: int) -> None:
        self.source, self.on = RandomTraffic(seed, ue_id), True

    def take(self, room: int) -> tuple[bytes, int] | None:
        return self.source.take(room) if self.on else None


class simulated_cell(LiveChannel, PacedSource):
    """What M antennas hear when each UE on the air sends a seeded packet in every slot.

    Args:
        ues_on_air: how many UEs send, from the cell's first; or their ids; or None for all.
        slots: end after this many and a few silent ones; 0 never ends.
        slots_per_second: the most to make in a second of wall-clock time; 0 is no limit.
    """

    def __init__(
        self,
        cell: CellSource,
        channel: str | os.PathLike[str] = "rayleigh",
        esn0_db: float = 20.0,
        seed: int = 0,
        impairments: Impairments | Mapping[str, Any] | None = None,
        ues_on_air: OnAir = None,
        slots: int = 0,
        slots_per_second: float = 0.0,
    ) -> None:
        self.cell = cell = Cell.load(cell)
        refuse_downlink(cell, "simulated_cell", "simulated_duplex_cell")
        cell.require_fixed("simulated_cell")
        self.simulator = Channel(cell, channel, esn0_db, seed, impairments=impairments)
        self.simulator.announce()
        self._slots = integer("slots", slots, 0, 2**62)
        self.set_ues_on_air(ues_on_air)
        self.rewind()
        super().__init__(cell, slots_per_second)

    def set_ues_on_air(self, ues_on_air: OnAir) -> None:
        ues = self.cell.ues
        if isinstance(ues_on_air, Iterable) and not isinstance(ues_on_air, str):
            ues = tuple(self.cell.ue(ue_id) for ue_id in ues_on_air)
        elif ues_on_air is not None:
            ues = ues[: integer("ues_on_air", ues_on_air, 0, len(ues))]
        self._on_air = {ue.id for ue in ues}

    def packets_sent(self) -> dict[int, int]:
        """By UE id."""
        return {ue_id: packets.sent for ue_id, packets in self._bursts.packets.items()}

    def rewind(self) -> None:
        self.simulator.rewind()
        self._traffic = {ue.id: _Switched(self.simulator.seed, ue.id) for ue in self.cell.ues}
        self._bursts = FixedBursts(self.cell, self._traffic)

    def next_rows(self) -> np.ndarray | None:
        slot, on_air = self.simulator.slot, self._on_air
        if 0 < self._slots <= slot:
            return self.simulator.apply({}) if slot < self._slots + SILENT_SLOTS else None
        for ue_id, traffic in self._traffic.items():
            traffic.on = ue_id in on_air
            traffic.source.final = slot + 1 == self._slots
        burst = self._bursts.burst(slot)
        rows = burst.rows if burst else []
        return self.simulator.apply({index: row for index, row in enumerate(rows) if row is not None})
