"""The base station's end of a cell with a downlink."""

from typing import Any

from ...cell import Cell
from ...modem.decoder import SlotResult
from ...modem.downlink.format import DownlinkSlot
from ...modem.grants import Grant
from ...modem.packet_stats import Message
from ..control import Json
from ..scheduler import Scheduler


class AirStation:
    """Safe across threads. Operators' messages go to `handle`.

    Args:
        lead_slots: from a downlink slot to the uplink slot that it grants. It must cover a UE's decoding
            and its radio's transmit lead.
        queue_bytes: what may wait for each UE. Keep it short for IP.

    Attributes:
        schedule: the JSON schedule of the latest `plan`.
    """

    def __init__(self, cell: Cell, scheduler: Scheduler, lead_slots: int, queue_bytes: int = 2**18) -> None:
        self.schedule: Json = {}

    def plan(self, slot: int) -> tuple[list[Grant], DownlinkSlot]:
        """The grants of uplink slot `slot + lead_slots`, for the receiver's table, and downlink slot `slot`."""
        raise NotImplementedError

    def observe(self, result: SlotResult) -> None:
        """Take each uplink slot's result, in order."""

    def handle(self, received: Json) -> Json | None:
        """An operator's message, as `Scheduler.handle`."""

    def messages(self) -> list[Message]:
        """Uplink messages delivered since the last call."""
        return []

    def send(self, ue_id: int, payload: bytes) -> bool:
        """Queue a message for a UE. False, with nothing queued, if its queue is full."""
        return False

    def queued_bytes(self, ue_id: int) -> int:
        """Those that the UE has not acknowledged."""
        return 0

    def close(self, ue_id: int) -> None:
        """Nothing more will be sent to this UE. It learns so once it has everything."""

    def status(self) -> dict[str, Any]:
        """`Scheduler.status`, with `downlink` in each UE's row, and `air` for the cell."""
        return {}
