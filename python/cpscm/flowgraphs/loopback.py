"""Every UE, a channel and a receiver in one flowgraph."""

import os
from collections.abc import Mapping
from typing import Any

from gnuradio import gr

from ..blocks.base import CellSource
from ..blocks.rx.base_station import base_station
from ..blocks.rx.packet_decoder import packet_decoder
from ..blocks.sim.channel_model import channel_model
from ..blocks.sim.perfect_csi import perfect_csi
from ..blocks.tx.ue_transmitter import ue_transmitter
from ..cell import Cell
from ..cell.values import choice, integer
from ..modem import conditions
from ..sim.impairments import Impairments
from ..sim.scorer import Scorer
from .stages import StageReceiver
from .symbol_tap import SymbolTap


class Loopback(gr.top_block):
    """Each UE sends `slots` random packets. The seed gives the same samples to every kind of receiver.

    Args:
        csi: "pilots", or "perfect" for the stage chain behind `perfect_csi`.
        stages: with pilots, use the stage chain in place of `base_station`.
    """

    def __init__(
        self,
        cell: CellSource,
        esn0_db: float,
        slots: int,
        seed: int = 0,
        channel: str | os.PathLike[str] = "rayleigh",
        impairments: Impairments | Mapping[str, Any] | None = None,
        csi: str = "pilots",
        stages: bool = False,
    ) -> None:
        super().__init__("cpscm_loopback")
        self.cell = cell = Cell.load(cell)
        slots = integer("slots", slots, 1, 10**9)
        perfect = choice("csi", csi, ("pilots", "perfect")) == "perfect"
        self.channel = channel_model(cell, channel, esn0_db, seed, impairments=impairments, slots=slots)
        self.transmitters = [ue_transmitter(cell, ue.id, "random", seed=seed, slots=slots) for ue in cell.ues]
        self.scorer = Scorer(self.channel.simulator, slots)
        self.receiver: base_station | packet_decoder
        if perfect or stages:
            self._chain = StageReceiver(self, cell, perfect_csi(cell) if perfect else None)
            front = self._chain.input
            self.receiver = self._chain.decoder
            self._tap = SymbolTap(self.scorer)
            self.receiver.watch(self.scorer.add)
            for index in range(len(cell.ues)):
                self.connect((self._chain.tracker, index), (self._tap, index))
        else:
            front = self.receiver = base_station(cell)
            self.receiver.watch(self.scorer.add, detail=True)
        for index, transmitter in enumerate(self.transmitters):
            self.connect(transmitter, (self.channel, index))
        for antenna in range(cell.antennas):
            self.connect((self.channel, antenna), (front, antenna))
        if perfect:
            self.msg_connect(self.channel, "taps", front, "truth")

    def slots_done(self) -> int:
        return self.channel.simulator.slot

    def report(self) -> dict[str, Any]:
        heard = self.receiver.report()
        report = self.scorer.report(heard)
        for ue, measured in zip(report["ues"], heard["ues"], strict=True):
            ue["doppler_hz"] = measured["doppler_hz"]
        return report | {key: heard[key] for key in conditions.KEYS}
