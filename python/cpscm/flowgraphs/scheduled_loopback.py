"""A scheduled cell in one flowgraph: UEs and air, base station, scheduler."""

import os
from collections.abc import Mapping
from typing import Any

from gnuradio import gr

from ..blocks.cell.scheduler import scheduler
from ..blocks.rx.base_station import base_station
from ..blocks.sim.simulated_live_cell import simulated_live_cell
from ..cell import Cell
from ..cell.values import integer
from ..modem import conditions
from ..sim.impairments import Impairments
from ..sim.scheduled_cell import LOAD, ScheduledScore


class ScheduledLoopback(gr.top_block):
    """Power control holds the UEs at `esn0_db`. Other settings go to the scheduler."""

    def __init__(
        self,
        cell: Cell,
        esn0_db: float,
        slots: int,
        seed: int = 0,
        channel: str | os.PathLike[str] = "rayleigh",
        impairments: Impairments | Mapping[str, Any] | None = None,
        load: float = LOAD,
        **settings: Any,
    ) -> None:
        super().__init__("cpscm_live_loopback")
        self.source = simulated_live_cell(
            cell, channel, esn0_db, seed, impairments, load, integer("slots", slots, 1, 2**62)
        )
        self.receiver = base_station(cell)
        settings = {"min_sinr_db": None} | settings  # the limit that suits the code
        self.scheduler = scheduler(cell, target_esn0_db=max(-20, min(esn0_db, 60)), **settings)
        self._score = ScheduledScore(self.source.simulation)
        self.receiver.watch(self._score.add_slot, detail=True)
        self.scheduler.watch(self._score.add_message)
        for antenna in range(cell.antennas):
            self.connect((self.source, antenna), (self.receiver, antenna))
        self.msg_connect(self.source, "control", self.scheduler, "control")
        self.msg_connect(self.receiver, "reports", self.scheduler, "control")
        self.msg_connect(self.scheduler, "schedules", self.receiver, "grants")
        self.msg_connect(self.scheduler, "schedules", self.source, "schedules")

    def slots_done(self) -> int:
        return self.source.simulation.traffic_slots

    def report(self) -> dict[str, Any]:
        report, heard = self._score.report(), self.receiver.report()
        doppler_hz = {ue["id"]: ue["doppler_hz"] for ue in heard["ues"]}
        for ue in report["ues"]:
            ue["doppler_hz"] = doppler_hz[ue["id"]]
        air = {key: heard[key] for key in conditions.KEYS}
        return {"policy": self.scheduler.report()["policy"], **report, **air}
