"""The UEs of a cell with a downlink, and the air both ways, as one source."""

import os
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

from ...errors import InputError
from ...sim.air_cell import DISTANCE_KM, DOWNLINK_ESN0_DB, OSCILLATOR_PPM, AirCell
from ...sim.impairments import Impairments, PerUe
from ...sim.scheduled_cell import LOAD
from ..base import CellSource
from ..delivery import message_pdu
from ..duplex.downlink_message import parse_downlink
from ..duplex.end import downlink_cell
from ..paced_source import PacedSource

_PDUS = pmt.intern("pdus")
_TIMEOUT_S = 30.0
_POLL_S = 5e-4  # GNU Radio calls an empty source again at once, which would starve the others of the GIL
_MAX_WAITING_SLOTS = 64


class simulated_duplex_cell(PacedSource):
    """What M antennas hear of UEs that find the `downlink`, join, and send seeded bursty traffic.

    It waits for each slot of the downlink. The messages that the UEs receive leave on `pdus`.

    Args:
        load: messages for each UE and slot, 0 to 1.
        slots: offer traffic for this many, once the UEs have joined, and end when it is sent; 0 never ends.
        slots_per_second: the most to make in a second of wall-clock time; 0 is no limit.

    The other arguments are those of `sim.air_cell.AirCell`.
    """

    def __init__(
        self,
        cell: CellSource,
        channel: str | os.PathLike[str] = "rayleigh",
        esn0_db: float = 20.0,
        seed: int = 0,
        impairments: Impairments | Mapping[str, Any] | None = None,
        load: float = LOAD,
        slots: int = 0,
        slots_per_second: float = 0.0,
        downlink_esn0_db: float = DOWNLINK_ESN0_DB,
        downlink_loss: float = 0.0,
        oscillator_ppm: PerUe = OSCILLATOR_PPM,
        distance_km: PerUe = DISTANCE_KM,
        real_ues: int | None = None,
    ) -> None:
        cell = downlink_cell(cell, "simulated_duplex_cell", "simulated_live_cell or simulated_cell")
        if Impairments.of(impairments).drift_ppm:
            raise InputError(
                "the base station's clock is this cell's time, so it has no drift_ppm; set oscillator_ppm"
            )
        self.simulation = AirCell(
            cell,
            channel,
            esn0_db,
            seed,
            impairments,
            load,
            slots,
            downlink_esn0_db=downlink_esn0_db,
            oscillator_ppm=oscillator_ppm,
            distance_km=distance_km,
            downlink_loss=downlink_loss,
            real_ues=real_ues,
        )
        self.simulation.channel.announce()
        self._downlink: deque[np.ndarray] = deque()
        self._waiting_since: float | None = None
        super().__init__(cell, slots_per_second)
        self.listen("downlink", self._take)
        self.message_port_register_out(_PDUS)

    def set_esn0_db(self, esn0_db: float) -> None:
        self.simulation.channel.set_esn0_db(esn0_db)

    def set_load(self, load: float) -> None:
        self.simulation.set_load(load)

    def report(self) -> dict[str, Any]:
        """Who has joined and when, and which UEs' receivers are modelled."""
        return self.simulation.report()

    def rewind(self) -> None:
        if self.simulation.channel.slot:
            raise InputError("a simulation with a downlink runs once; build a new flowgraph to run it again")

    def _take(self, message: Any) -> None:
        if len(self._downlink) >= _MAX_WAITING_SLOTS:
            raise InputError("downlink slots are piling up; feed the base station from this block alone")
        self._downlink.append(parse_downlink(self.cell, message))

    def next_rows(self) -> np.ndarray | None:
        if self.simulation.ended:
            return None
        if not self._downlink:
            self._wait()
            return np.zeros((self.cell.antennas, 0), np.complex64)
        self._waiting_since, rows = None, self.simulation.step(self._downlink.popleft())
        if not pmt.is_null(self.message_subscribers(_PDUS)):
            for message in self.simulation.messages():
                self.message_port_pub(_PDUS, message_pdu(message))
        return rows

    def _wait(self) -> None:
        if self._waiting_since is None:
            self._waiting_since = time.monotonic()
        elif time.monotonic() - self._waiting_since > _TIMEOUT_S:
            raise InputError(
                f"no downlink came in {_TIMEOUT_S:g} s; connect the downlink port of a duplex_base_station "
                "whose output is 'messages'"
            )
        time.sleep(_POLL_S)
