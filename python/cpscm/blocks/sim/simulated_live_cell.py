"""A live cell's UEs and the air, as one source."""

import os
import time
from collections import deque
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from ...cell import Cell
from ...errors import InputError
from ...mac import control
from ...mac.control import Json
from ...sim.channel import Channel
from ...sim.impairments import Impairments
from ...sim.scheduled_cell import LOAD, ScheduledSimulation
from ..base import CellSource
from ..checks import refuse_downlink
from ..control_messages import check_timed, control_pdu, read_control
from ..paced_source import PacedSource
from ..timed_sink import RX_TIME, time_stamp
from .channel_setters import LiveChannel

_CONTROL = pmt.intern("control")
_TIMEOUT_S = 30.0
_POLL_S = 5e-4  # GNU Radio calls an empty source again at once, which would starve the scheduler of the GIL
_MAX_SCHEDULES = 2**13


class simulated_live_cell(LiveChannel, PacedSource):
    """What M antennas hear of UEs that join, report seeded bursty traffic and obey `schedules`.

    It waits for each slot's schedule, so a run depends on its seed and not on the machine.

    Args:
        load: messages for each UE and slot, 0 to 1.
        slots: offer traffic for this many, once the UEs have joined, and end when it is sent; 0 never ends.
        slots_per_second: the most to make in a second of wall-clock time; 0 is no limit.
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
    ) -> None:
        cell = Cell.load(cell)
        refuse_downlink(cell, "simulated_live_cell", "simulated_duplex_cell")
        if not cell.live:
            raise InputError("this cell's grants are fixed; use simulated_cell, or set live = true")
        self.simulator = Channel(cell, channel, esn0_db, seed, impairments=impairments)
        self.simulator.announce()
        self.simulation = ScheduledSimulation(self.simulator, slots, load)
        self._schedules: deque[Json] = deque()
        self._latest, self._waiting_since = -1, 0.0
        self._sample = self._missing = self._free_until = 0
        self._gaps: deque[int] = deque(maxlen=1)
        super().__init__(cell, slots_per_second)
        self.listen("schedules", self._take)
        self.message_port_register_out(_CONTROL)

    def set_load(self, load: float) -> None:
        self.simulation.set_load(load)

    def overflow(self, samples: int) -> None:
        """Lose the next `samples`, as a radio would, and tag the first one after them."""
        self._gaps.append(samples)

    def rewind(self) -> None:
        if self.simulator.slot:
            raise InputError("a live simulation runs once; build a new flowgraph to run it again")

    def _take(self, message: Any) -> None:
        received = check_timed(control.checked(read_control(message)))
        # Other messages are the scheduler's answers to an operator.
        if received["type"] == "schedule":
            if len(self._schedules) >= _MAX_SCHEDULES:
                raise InputError("schedules are piling up; connect only one scheduler")
            self._schedules.append(received)
            self._latest = received["slot"]

    def next_rows(self) -> np.ndarray | None:
        if self.simulation.ended:
            return None
        if self._gaps:
            self._missing += self._gaps.pop()
        # The UEs look one slot ahead. No schedule can come for slots that the receiver never saw.
        if self._latest <= self.simulator.slot >= self._free_until:
            self._waiting_since = self._waiting_since or time.monotonic()
            if time.monotonic() - self._waiting_since > _TIMEOUT_S:
                raise InputError(
                    f"no schedule came in {_TIMEOUT_S:g} s; connect a scheduler's schedules to this block"
                )
            time.sleep(_POLL_S)
            return np.zeros((self.cell.antennas, 0), np.complex64)
        self._waiting_since, rows = 0.0, self._step()
        if self._missing:
            while self._missing >= rows.shape[1]:
                self._missing -= rows.shape[1]
                rows = self._step()
            rows, self._missing, self._free_until = rows[:, self._missing :], 0, self.simulator.slot + 3
            stamp = time_stamp((self._sample - rows.shape[1]) / Fraction(self.cell.sample_rate))
            self.add_item_tag(0, self.nitems_written(0), RX_TIME, stamp)
        return rows

    def _step(self) -> np.ndarray:
        slot, ues = self.simulator.slot, self.simulation.ues
        while self._schedules and self._schedules[0]["slot"] <= slot + 1:
            ues.handle(self._schedules.popleft())
        rows = self.simulation.step()
        self._sample += rows.shape[1]
        if sent := ues.outgoing():
            self.message_port_pub(_CONTROL, control_pdu(control.message("batch", slot=slot, messages=sent)))
        return rows
