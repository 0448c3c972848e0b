"""Grants, and which of them hold in a slot."""

import dataclasses
import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..cell import MODULATIONS, Cell, Ue, checked_code_rate
from ..cell.values import choice, integer, number, refuse_unknown
from ..coding.packet import payload_size
from ..errors import InputError

MAX_PENDING = 2**16
MAX_SLOT = 2**62
MAX_RETRY = 63
# NR's usual order: version 2 has the most bits that version 0 did not send.
_REDUNDANCY_VERSIONS = (0, 2, 3, 1)


@dataclass(frozen=True)
class Grant:
    """From `first_slot` on, for `slots` slots or, if that is 0, until the UE's next grant.

    No streams means silence. The fields after `slots` are the scheduler's: the bytes of the UE's
    queue to send, whether to send pilots alone for ranging, the corrections to apply, and the
    packet's place in hybrid ARQ.
    """

    ue_id: int
    first_slot: int
    streams: int
    pilot: int
    modulation: str = "qpsk"
    code_rate: str = "1/2"
    slots: int = 0
    offset: int = 0
    length: int = 0
    ranging: bool = False
    advance: int = 0  # samples early
    cfo_hz: float = 0.0  # to take off the carrier
    gain_db: float = 0.0
    retry: int = 0  # how often this very packet has been sent before
    keep: bool = False  # if it fails, the receiver keeps its soft bits

    @property
    def redundancy(self) -> int:
        return _REDUNDANCY_VERSIONS[self.retry % len(_REDUNDANCY_VERSIONS)]

    @property
    def ue(self) -> Ue:
        return Ue(self.ue_id, self.streams, self.modulation, self.code_rate, self.pilot)

    def fields(self) -> dict[str, Any]:
        """What `parse_grant` takes. Zeros are left out, but for those it would not default to."""
        return {name: value for name, value in vars(self).items() if value or _DEFAULTS[name]}


_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Grant)}


def combines(cell: Cell) -> bool:
    """Whether the cell's retries can be combined with the tries before them."""
    return cell.live and cell.code == "ldpc"


def parse_grant(cell: Cell, fields: Any) -> Grant:
    """A grant that the cell can carry. Streams, pilot, modulation and rate default to the UE's own."""
    if not isinstance(fields, Mapping) or not {"ue_id", "first_slot"} <= fields.keys():
        raise InputError("a grant must be a dict with at least ue_id and first_slot")
    refuse_unknown("a grant", map(str, fields), _DEFAULTS)
    ue, get = cell.ue(integer("ue_id", fields["ue_id"], 0, 2**32)), fields.get
    pilots = cell.pilot_shifts * cell.pilot_frames
    grant = Grant(
        ue.id,
        integer("first_slot", fields["first_slot"], 0, MAX_SLOT),
        integer("streams", get("streams", ue.streams), 0, cell.max_streams),
        integer("pilot", get("pilot", cell.pilot(ue.id)), 0, pilots - 1),
        choice("modulation", get("modulation", ue.modulation), MODULATIONS),
        checked_code_rate("code_rate", get("code_rate", ue.code_rate), cell.code),
        integer("slots", get("slots", 0), 0, MAX_SLOT),
        integer("offset", get("offset", 0), 0, MAX_SLOT),
        integer("length", get("length", 0), 0, 2**24),
        bool(get("ranging")),
        integer("advance", get("advance", 0), 1 - cell.slot_samples, cell.slot_samples - 1),
        number("cfo_hz", get("cfo_hz", 0.0), -cell.chip_rate, cell.chip_rate),
        number("gain_db", get("gain_db", 0.0), -100, 100),
        integer("retry", get("retry", 0), 0, MAX_RETRY),
        bool(get("keep")),
    )
    if (grant.retry or grant.keep) and not (combines(cell) and grant.code_rate != "none"):
        raise InputError('retry and keep need a coded packet, in a cell with live = true and code = "ldpc"')
    if grant.streams and not grant.ranging and grant.length > payload_size(cell, grant.ue):
        raise InputError(f"UE {ue.id}'s grant cannot hold {grant.length} bytes; give it more streams")
    return grant


class _Pending(NamedTuple):
    """Sorts by slot, and then by order of arrival."""

    first_slot: int
    arrival: int
    grant: Grant


class GrantTable:
    """Starts from a fixed cell's own grants, or from none in a scheduled cell. Ask for slots in order.

    Attributes:
        late: grants that came after their first slot. They hold from the next one asked for.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell, self._slot, self.late = cell, -1, 0
        self._pending: list[_Pending] = []
        self._added = 0
        own = () if cell.live else cell.ues
        self._current = {
            ue.id: Grant(ue.id, 0, ue.streams, cell.pilot(ue.id), ue.modulation, ue.code_rate) for ue in own
        }
        self._expiry = MAX_SLOT
        self._granted: Cell | None = None if cell.live else cell
        self._stale = False
        self._silenced: set[int] = set()

    def add(self, grant: Grant) -> None:
        if len(self._pending) >= MAX_PENDING:
            raise InputError(f"{MAX_PENDING} grants are waiting for their slots; send them nearer the time")
        self.late += grant.first_slot <= self._slot
        self._added += 1
        heapq.heappush(self._pending, _Pending(grant.first_slot, self._added, grant))

    def at(self, slot: int) -> dict[int, Grant]:
        """By UE id."""
        if slot < self._slot:  # time has begun again, so what was planned for a few slots is void
            self._pending = sorted(
                entry for entry in self._pending if not entry.grant.slots or entry.first_slot <= self._slot
            )
        self._slot = slot
        changed = slot >= self._expiry
        while self._pending and self._pending[0].first_slot <= slot:
            grant = heapq.heappop(self._pending).grant
            changed = True
            self._current[grant.ue_id] = grant
            if not grant.streams:
                self._silenced.add(grant.ue_id)
        if changed:
            ends = {key: g.first_slot + g.slots if g.slots else MAX_SLOT for key, g in self._current.items()}
            self._current = {key: g for key, g in self._current.items() if g.streams and slot < ends[key]}
            self._expiry = min((ends[key] for key in self._current), default=MAX_SLOT)
            self._stale = True
        return self._current

    def take_silenced(self) -> set[int]:
        """The UEs whose grants of no streams have begun since the last call."""
        silenced, self._silenced = self._silenced, set()
        return silenced

    def cell_at(self, slot: int) -> Cell | None:
        """The fixed cell that the slot's grants amount to, or None if there are none."""
        grants = self.at(slot)
        if self._stale:
            try:
                self._granted = (
                    self._cell.granted([grants[key].ue for key in sorted(grants)]) if grants else None
                )
            except InputError as error:
                raise InputError(f"the grants of slot {slot} do not fit together: {error}") from None
            self._stale = False
        return self._granted

    def cell_of(self, ue_id: int, slot: int) -> Cell | None:
        """A cell with the UE's grant in it, or None if it has none. A UE need not know the others'."""
        if not (grant := self.at(slot).get(ue_id)):
            return None
        return self._cell.granted([grant.ue]) if self._added else self._cell
