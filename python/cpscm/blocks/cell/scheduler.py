"""A live cell's scheduler as a block."""

from collections import deque
from collections.abc import Callable
from typing import Any

import pmt

from ...cell import Cell
from ...cell.values import integer
from ...errors import InputError
from ...mac import control
from ...mac.control import Json
from ...mac.policies import Policy
from ...mac.scheduler import Scheduler
from ...modem.packet_stats import Message
from ..base import CellSource, GuardedBlock
from ..checks import refuse_downlink
from ..control_messages import check_timed, control_pdu, read_control
from ..delivery import message_pdu

_SCHEDULES, _PDUS = pmt.intern("schedules"), pmt.intern("pdus")
_MAX_BATCHES = 2**14


class scheduler(GuardedBlock):
    """Slot reports and the UEs' messages in on `control`; `schedules` and delivered `pdus` out.

    Args:
        policy: "round-robin", "proportional-fair", or a function from a Demand to a priority.
        lead_slots: each report brings the schedule for this many slots later.

    The other arguments are those of `mac.scheduler.Scheduler`. The default of `min_sinr_db`
    suits the convolutional code; None takes the value that suits the cell's code.
    """

    def __init__(
        self,
        cell: CellSource,
        policy: str | Policy = "proportional-fair",
        target_esn0_db: float = 15.0,
        target_loss: float = 0.01,
        min_sinr_db: float | None = 6.0,
        max_attempts: int = 4,
        lead_slots: int = 6,
    ) -> None:
        cell = Cell.load(cell)
        refuse_downlink(cell, "scheduler", "duplex_base_station")
        self._scheduler = Scheduler(cell, policy, target_esn0_db, target_loss, min_sinr_db, max_attempts)
        self._lead, self._started = integer("lead_slots", lead_slots, 4, 4096), False
        self._batches: deque[Json] = deque()
        self._watchers: list[Callable[[Message], None]] = []
        super().__init__([], [])
        self.listen("control", self._take)
        self.message_port_register_out(_SCHEDULES)
        self.message_port_register_out(_PDUS)

    def watch(self, callback: Callable[[Message], None]) -> None:
        """Internal: call back with each message delivered, in the block's thread."""
        self._watchers.append(callback)

    def report(self) -> dict[str, Any]:
        """The policy, and each UE's state, totals and latest grant."""
        return self._scheduler.status()

    def prepare(self) -> None:
        if not self._started:
            self._started = True
            for slot in range(self._lead):
                self._send(self._scheduler.plan(slot)[1])

    def _take(self, message: Any) -> None:
        try:
            received = check_timed(control.checked(read_control(message)))
        except InputError as error:
            self._send(control.ControlError("malformed", str(error)).reply())
            return
        if received["type"] == "report":
            self._advance(received)
        elif received["type"] != "batch":
            self._answer(received)
        elif len(self._batches) < _MAX_BATCHES:
            self._batches.append(received)
        else:
            raise InputError("no slot reports are coming; connect the base station's reports to control")

    def _advance(self, report: Json) -> None:
        # A batch waits for its slot, so that a simulation does not depend on which thread runs ahead.
        while self._batches and self._batches[0]["slot"] <= report["slot"]:
            for received in self._batches.popleft()["messages"]:
                self._answer(received)
        self._scheduler.observe(report)
        subscribed = not pmt.is_null(self.message_subscribers(_PDUS))
        for delivered in self._scheduler.messages():
            if subscribed:
                self.message_port_pub(_PDUS, message_pdu(delivered))
            for watcher in self._watchers:
                watcher(delivered)
        self._send(self._scheduler.plan(report["slot"] + self._lead)[1])

    def _answer(self, received: Json) -> None:
        if reply := self._scheduler.handle(received):
            self._send(reply)

    def _send(self, sent: Json) -> None:
        self.message_port_pub(_SCHEDULES, control_pdu(sent))
