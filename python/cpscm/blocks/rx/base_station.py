"""The whole receiver as one block."""

import sys
import time
from typing import Any

import numpy as np
import pmt

from ...cell import Cell
from ...mac.control import slot_report
from ...modem.decoder import SlotResult
from ...modem.notes import energy_notes, ue_notes
from ...modem.packet_stats import Message
from ...modem.receiver import Receiver
from ..base import Arrays, CellSource
from ..checks import refuse_downlink
from ..control_messages import control_pdu, take_grants
from ..delivery import Delivery, Watcher
from ..messages import to_vector
from ..timed_sink import TimedSink

INTERVAL_S = 0.25
SCOPE_SYMBOLS = 256
_STATS, _SCOPE, _REPORTS = map(pmt.intern, ("stats", "scope", "reports"))


class ReceiverBlock(TimedSink):
    """M streams in; `pdus`, `stats` and `scope` out. A subclass brings the grants."""

    def __init__(self, cell: Cell, sample_type: str, live: bool, workers: int) -> None:
        self._receiver = Receiver(cell, self._deliver, live=live, workers=workers)
        super().__init__(cell, self._receiver, sample_type)
        self._delivery = Delivery(self)
        for port in (_STATS, _SCOPE):
            self.message_port_register_out(port)
        # A simulated live cell sends nothing more until it has the schedule that these slots bring.
        self._drains = cell.live and not live
        self._due = 0.0
        self._warned: set[bool] = set()  # once for cures given up, and once for slots dropped
        self._latest: SlotResult | None = None

    def watch(self, callback: Watcher, detail: bool = False) -> None:
        """Internal: call back with each slot's result and messages, in the block's thread."""
        self._delivery.watchers.append(callback)
        self._receiver.detail |= detail

    def report(self) -> dict[str, Any]:
        """Totals so far. Safe while the flowgraph runs."""
        totals = self._receiver.report()
        return totals | {"notes": ([] if self.cell.live else ue_notes(totals["ues"])) + energy_notes(totals)}

    def prepare(self) -> None:
        super().prepare()
        self._delivery.hold()
        self._receiver.detail |= self._subscribed(_SCOPE)

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        super().process(inputs, outputs)
        if self._drains:
            self._receiver.drain()
        if (now := time.monotonic()) >= self._due:
            self._due = now + INTERVAL_S
            self._publish()
        return 0

    def conclude(self) -> None:
        super().conclude()
        self._delivery.warn_of_mismatch(self._receiver.packet_stats, ended=True)

    def stop(self) -> bool:
        super().stop()
        if self.detail().done():
            self._delivery.release()
        else:
            self._guard(self._receiver.drain)
        return True

    def _deliver(self, result: SlotResult, messages: list[Message]) -> None:
        self._latest = result if result.passes else self._latest
        self._delivery(result, messages)

    def _stats(self) -> dict[str, Any]:
        return self._receiver.stats()

    def _subscribed(self, port: Any) -> bool:
        return not pmt.is_null(self.message_subscribers(port))

    def _publish(self) -> None:
        self._delivery.warn_of_mismatch(self._receiver.packet_stats)
        drops = self._receiver.finder.slots_dropped > 0
        if drops not in self._warned and (warning := self._receiver.overload()):
            self._warned.add(drops)
            print(f"cpscm: {self.alias()} is {warning}", file=sys.stderr)
        if self._subscribed(_STATS):
            self.message_port_pub(_STATS, pmt.to_pmt(self._stats()))
        result, self._latest = self._latest, None
        if result is not None and self._subscribed(_SCOPE):
            self.message_port_pub(_SCOPE, _scope_message(result))


class base_station(ReceiverBlock):
    """M streams at the radio's rate in; each message that arrives whole leaves on `pdus`.

    Args:
        sample_type: "fc32", or "sc16" as a USRP gives it.
        live: drop and count whole slots when too slow. Otherwise the source is made to wait.
        workers: decoding threads; 0 picks a number for the cell and the machine.
        iterations: the most detector passes, if not the cell's.
    """

    def __init__(
        self,
        cell: CellSource,
        sample_type: str = "fc32",
        live: bool = False,
        workers: int = 0,
        iterations: int | None = None,
    ) -> None:
        cell = Cell.load(cell).iterating(iterations)
        refuse_downlink(cell, "base_station", "duplex_base_station")
        super().__init__(cell, sample_type, live, workers)
        self.message_port_register_out(_REPORTS)
        self.listen("grants", lambda message: take_grants(cell, self._receiver.grants, message))

    def _deliver(self, result: SlotResult, messages: list[Message]) -> None:
        super()._deliver(result, messages)
        if self._subscribed(_REPORTS):
            self.message_port_pub(_REPORTS, control_pdu(slot_report(result)))


def _scope_message(result: SlotResult) -> Any:
    """The `ue_ids` on the air, their `symbols` [ids, 256] and their `taps` [M, ids, T]."""
    assert result.symbols is not None and result.taps is not None
    cell, heard = result.cell, np.flatnonzero(result.active)
    ids = [cell.ues[index].id for index in heard]
    own = [result.symbols[:, cell.stream_slice(ue_id)].ravel() for ue_id in ids]
    symbols = [row[np.linspace(0, len(row) - 1, SCOPE_SYMBOLS).astype(int)] for row in own]
    message = pmt.to_pmt({"slot": result.slot, "ue_ids": ids})
    for key, values in (("symbols", symbols), ("taps", result.taps[:, heard])):
        message = pmt.dict_add(message, pmt.intern(key), to_vector(values, "c32"))
    return message
