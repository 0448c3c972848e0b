"""The UEs of a cell with a downlink, and the air both ways."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..cell import Cell
from ..modem.packet_stats import Message
from .channel import Channel
from .impairments import Impairments, PerUe
from .scheduled_cell import LOAD, LoadedCell


class AirCell(LoadedCell):
    """The base station's downlink samples in, its M antennas' samples out, a slot at a time.

    It has `channel` (the uplink's), `set_load` and `ended`, as `ScheduledSimulation` has.
    """

    def __init__(
        self,
        cell: Cell,
        channel: str | os.PathLike[str] = "rayleigh",
        esn0_db: float = 20.0,
        seed: int = 0,
        impairments: Impairments | Mapping[str, Any] | None = None,
        load: float = LOAD,
        slots: int = 0,
        downlink_esn0_db: float = 20.0,
        oscillator_ppm: PerUe = 20.0,
        distance_km: PerUe = 1.0,
        downlink_loss: float = 0.0,
        real_ues: int | None = None,
    ) -> None:
        super().__init__(Channel(cell, channel, esn0_db, seed, impairments=impairments), slots, load)

    def step(self, downlink: np.ndarray) -> np.ndarray:
        """What the antennas hear, [M, slot_samples], while the slot `downlink` [slot_samples] is sent."""
        raise NotImplementedError

    def messages(self) -> list[Message]:
        """Those that the UEs have received in the latest step."""
        raise NotImplementedError

    def report(self) -> dict[str, Any]:
        raise NotImplementedError
