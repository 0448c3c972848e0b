"""The scheduler's latest schedules, as the panels read them."""

from typing import Any, NamedTuple

from ...cell import Cell
from ...cell.values import integer
from ...errors import InputError
from ...mac import control
from ...modem.grants import MAX_SLOT
from ..control_messages import read_control

HISTORY = 120  # slots


class Share(NamedTuple):
    """What a display needs of a grant. `parse_grant` would check much more, for every slot."""

    ue_id: int
    streams: int
    modulation: str
    code_rate: str
    ranging: bool


class Schedules:
    """`slots` holds the shares of the last HISTORY slots, oldest slot and lowest UE id first."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.slots: dict[int, list[Share]] = {}

    def add(self, message: Any) -> None:
        try:
            received = control.checked(read_control(message))
            if received["type"] != "schedule":
                return
            slot = integer("slot", received.get("slot"), 0, MAX_SLOT)
            shares = sorted(map(self._share, control.entries(received, "grants")))
        except InputError as error:
            raise InputError(
                f"the dashboard's schedules port needs a scheduler of the same cell: {error}"
            ) from None
        # A slot that is not the newest means that time has begun again.
        if slot <= next(reversed(self.slots), -1):
            self.slots.clear()
        self.slots[slot] = [share for share in shares if share.streams]
        while (oldest := next(iter(self.slots))) <= slot - HISTORY:
            del self.slots[oldest]

    def share(self, slot: int, ue_id: int) -> Share | None:
        return next((share for share in self.slots.get(slot, ()) if share.ue_id == ue_id), None)

    def _share(self, grant: Any) -> Share:
        if not isinstance(grant, dict):
            raise InputError("a grant must be a dict")
        ue = self._cell.ue(integer("ue_id", grant.get("ue_id"), 0, 2**32))
        return Share(
            ue.id,
            integer("streams", grant.get("streams", ue.streams), 0, self._cell.max_streams),
            str(grant.get("modulation", ue.modulation)),
            str(grant.get("code_rate", ue.code_rate)),
            bool(grant.get("ranging")),
        )
