"""Keeping, beside a scheduled cell's samples, what a replay needs: the grants and the UEs' reports."""

import hashlib
from collections import deque
from typing import Any

from ..cell import Cell
from ..modem.grants import Grant
from ..recording.grant_log import GrantLogWriter
from .running import Stop


class GrantRecorder:
    """Numbers slots as the recording does: as the radio, until the radio's time goes back."""

    def __init__(self, cell: Cell, log: GrantLogWriter, stop: Stop) -> None:
        self._slot_samples, self._log, self._stop = cell.slot_samples, log, stop
        self._planned: deque[tuple[int, list[Grant]]] = deque()  # at most the scheduler's lead
        self._shift = 0  # the recording's slot number less the radio's
        self._decoded = -1  # the latest slot, as the recording numbers it
        self._failed = False

    def restart(self, expected: int | None, sample: int) -> None:
        """The radio's next sample is `sample`, and not `expected`. `Station.begin` marks the same gap."""
        self._planned.clear()
        if expected is not None and self._log.kept:
            self._shift -= (sample - expected - 1) // self._slot_samples

    def plan(self, slot: int, grants: list[Grant]) -> None:
        if grants:
            self._planned.append((slot, grants))

    def decoded(self, slot: int) -> None:
        self._decoded = slot + self._shift

    def event(self, event: dict[str, Any]) -> None:
        """What `Roster.log` is given."""
        if isinstance(session := event.get("session"), str):
            # Whoever knows a session can act as that UE.
            digest = hashlib.sha256(session.encode(errors="replace")).hexdigest()
            event = event | {"session": digest[:16]}
        self._add(event | {"after": self._decoded})

    def recorded(self, start: int, end: int) -> None:
        """The radio's samples from `start` to `end` are in the recording."""
        if not self._log.kept:
            self._add({"type": "start", "sample": start})
            with self._stop.on_fault():
                self._log.keep()
        self.passed(end)

    def passed(self, end: int) -> None:
        """A grant is written when its slot begins, since a restart voids those that are still to come."""
        while self._planned and self._planned[0][0] * self._slot_samples < end:
            _, grants = self._planned.popleft()
            for grant in grants:
                fields = grant.fields() | {"first_slot": grant.first_slot + self._shift}
                self._add({"type": "grant", "grant": fields})
        with self._stop.on_fault():
            self._log.flush()

    def finish(self) -> None:
        self._add({"type": "end"})
        self.passed(0)

    def _add(self, entry: dict[str, Any]) -> None:
        # After a failed write, more entries would follow a hole.
        if not self._failed:
            self._failed = True
            with self._stop.on_fault():
                self._log.add(entry)
                self._failed = False
