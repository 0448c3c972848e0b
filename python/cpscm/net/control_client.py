"""The UEs' end of the control plane."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any

import zmq

from ..errors import InputError
from ..mac import control
from ..mac.control import ControlError, Json
from ..mac.ues import ScheduledUes
from ..modem.bursts import Burst
from .control_sockets import REPLY_LIMIT
from .sockets import offer

_HEARTBEAT_S, _PATIENCE_S, _HINT_S = 0.2, 5.0, 5.0
_MOST_MESSAGES = 1024  # a poll


class WiredUes:
    """A BurstSource that talks to the base station. `burst` and `poll` may be in different threads.

    Args:
        lock_step: the air waits for us, so `burst` can wait for a schedule that is late.
        running: False once the process is to stop.
    """

    def __init__(
        self,
        ues: ScheduledUes,
        socket: zmq.Socket,
        lock_step: bool,
        running: Callable[[], bool],
        say: Callable[[str], None],
    ) -> None:
        self._ues, self._socket, self._lock_step = ues, socket, lock_step
        self._running, self._say, self.ue_ids = running, say, ues.ue_ids
        self._lock = threading.Lock()  # over the UEs, their inputs and the socket
        self._following = False  # schedules are coming
        self._beat, self._malformed = 0.0, 0
        self._hint_at: float | None = time.monotonic() + _HINT_S
        self._refused_at: dict[int, float] = {}

    @property
    def ended(self) -> bool:
        with self._lock:
            return self._ues.ended

    def poll(self) -> bool:
        with self._lock:
            self._exchange()
        return self._running()

    def burst(self, slot: int) -> Burst | None:
        with self._lock:
            self._exchange()
            # A burst takes in the start of the next slot. The base station plans that once it has the
            # slots that we have answered already, so this cannot deadlock, whatever the air's window.
            deadline = time.monotonic() + _PATIENCE_S
            while self._lock_step and self._following and self._ues.scheduled <= slot and self._running():
                self._socket.poll(20)
                self._exchange()
                self._following &= self._ues.scheduled > slot or time.monotonic() < deadline
            return self._ues.burst(slot)

    def leave(self) -> None:
        with self._lock:
            # The last acknowledgements may have come after the last poll.
            with contextlib.suppress(InputError):
                self._receive()
            for sent in self._ues.farewell():
                offer(self._socket, control.encode(sent))

    def report(self) -> dict[str, Any]:
        return {"late_grants": self._ues.grants.late, "malformed": self._malformed}

    def _exchange(self) -> None:
        self._receive()
        now = time.monotonic()
        if repeat := now - self._beat >= _HEARTBEAT_S:
            self._beat = now
        for sent in self._ues.outgoing(repeat):
            # What cannot go now goes with a later heartbeat.
            self._following &= offer(self._socket, control.encode(sent))
        if self._hint_at is not None and now > self._hint_at:
            self._hint_at = None
            self._say("no schedule yet; check --control and the keys, and that cpscm bs is getting samples")

    def _receive(self) -> None:
        for _ in range(_MOST_MESSAGES):
            try:
                frames = self._socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                return
            try:
                self._take(control.decode(frames[0], REPLY_LIMIT))
            except ControlError:
                self._malformed += 1

    def _take(self, received: Json) -> None:
        if received["type"] == "error" and received.get("code") == "in_use" and self._may_wait(received):
            return
        self._ues.handle(received)
        if received["type"] == "schedule":
            self._following, self._hint_at = True, None
            for ue_id in [key for key in self._refused_at if self._ues.terminals[key].state != "joining"]:
                del self._refused_at[ue_id]
        elif all(terminal.state == "joining" for terminal in self._ues.terminals.values()):
            if self._following:
                self._say("the base station no longer knows us; joining again")
            self._following = False

    def _may_wait(self, refusal: Json) -> bool:
        """The UE may be held by our own dead predecessor, for `retry_s` at most."""
        ue_id, seconds, now = refusal.get("ue_id"), refusal.get("retry_s"), time.monotonic()
        if not isinstance(ue_id, int) or ue_id not in self.ue_ids or not isinstance(seconds, int | float):
            raise ControlError("malformed", "the refusal has no ue_id or retry_s")
        return now - self._refused_at.setdefault(ue_id, now) < seconds
