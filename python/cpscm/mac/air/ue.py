"""One UE's end of a cell with a downlink."""

from collections.abc import Sequence
from typing import Any

from ...cell import Cell
from ...modem.bursts import Burst
from ...modem.downlink.format import DataBlock
from ...modem.packet_stats import Message
from ...modem.traffic import Traffic


class AirUe:
    """Slot numbers are the base station's. Not safe across threads: the caller holds a lock.

    Args:
        queue_bytes: how much it takes from `traffic` ahead of acknowledgements. Keep it short for IP.
        seed: makes its sessions and back-off repeatable, for simulations.

    Attributes:
        state: "searching" (no beacon), "joining" or "active".
        downlink_ended: the base station has closed this UE's downlink, and all of it has come.
    """

    def __init__(
        self, cell: Cell, ue_id: int, traffic: Traffic, queue_bytes: int = 2**18, seed: int | None = None
    ) -> None:
        self.state, self.downlink_ended = "searching", False

    @property
    def ended(self) -> bool:
        """Its input has ended, and the base station has acknowledged all of it."""
        return False

    def hear(self, slot: int, control: bytes | None, data: Sequence[DataBlock], sinr_db: float) -> None:
        """A downlink slot whose beacon was decoded. Nothing in it can raise."""

    def beacon_lost(self) -> None:
        """Be silent until the next beacon."""

    def burst(self, slot: int) -> Burst | None:
        """One row, a slot long, to begin `advance` samples before the slot's start as the downlink shows it."""

    def messages(self) -> list[Message]:
        """Downlink messages delivered since the last call: each once, and in order."""
        return []

    def report(self) -> dict[str, Any]:
        return {}
