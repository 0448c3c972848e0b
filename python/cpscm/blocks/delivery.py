"""Handing decoded slots to PDU subscribers and to Python callers."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..modem.decoder import SlotResult
from ..modem.notes import mismatch_note
from ..modem.packet_stats import Message, PacketStats
from .messages import to_vector

Watcher = Callable[[SlotResult, list[Message]], None]

_FAILURES_BEFORE_WARNING = 8
_PDUS = pmt.intern("pdus")
_KEYS = [pmt.intern(key) for key in ("ue_id", "slot", "sequence", "sinr_db")]


def message_pdu(message: Message) -> Any:
    numbers = [pmt.from_long(number) for number in (message.ue_id, message.slot, message.sequence)]
    meta = pmt.make_dict()
    for key, value in zip(_KEYS, [*numbers, pmt.from_double(message.sinr_db)], strict=True):
        meta = pmt.dict_add(meta, key, value)
    return pmt.cons(meta, to_vector(np.frombuffer(message.payload, np.uint8), "u8"))


class Delivery:
    """Gives a block the message output `pdus`, and a list of watchers."""

    def __init__(self, block: gr.basic_block) -> None:
        block.message_port_register_out(_PDUS)
        self._block = block
        self._held: list[Any] = []
        self.watchers: list[Watcher] = []
        self._warned: set[int] = set()

    def warn_of_mismatch(self, stats: PacketStats, ended: bool = False) -> None:
        """Say once for each UE that its cell seems to differ from ours."""
        for ue_id, ue in stats.ues.items():
            if (
                ue.failed >= (1 if ended else _FAILURES_BEFORE_WARNING)
                and ue.cell_mismatch
                and ue_id not in self._warned
            ):
                self._warned.add(ue_id)
                print(f"cpscm: {mismatch_note({'id': ue_id, **ue.report()})}", file=sys.stderr)

    def hold(self) -> None:
        """Hide the subscribers between deliveries. Call at each start, which subscribes them anew.

        The scheduler tells them "done" before a block learns that its stream has ended, and they
        would be gone when the last slots come out.
        """
        targets = self._block.message_subscribers(_PDUS)
        self._held = [pmt.nth(n, targets) for n in range(pmt.length(targets))]
        self._each(self._block.message_port_unsub)

    def release(self) -> None:
        """Tell the hidden subscribers that nothing more will come."""
        self._each(self._block.message_port_sub)
        self._block.notify_msg_neighbors()

    def _each(self, change: Callable[[Any, Any], None]) -> None:
        for target in self._held:
            change(_PDUS, target)

    def publish(self, messages: list[Message]) -> None:
        if messages and (self._held or not pmt.is_null(self._block.message_subscribers(_PDUS))):
            self._each(self._block.message_port_sub)
            for message in messages:
                self._block.message_port_pub(_PDUS, message_pdu(message))
            self._each(self._block.message_port_unsub)

    def __call__(self, result: SlotResult, messages: list[Message]) -> None:
        self.publish(messages)
        for watcher in self.watchers:
            watcher(result, messages)
