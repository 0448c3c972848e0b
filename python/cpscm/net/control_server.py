"""The base station's end of the control plane: which peer holds which UE, and who is told what."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import zmq

from ..cell.values import integer
from ..errors import InputError
from ..mac import control
from ..mac.control import ControlError, Json
from ..mac.scheduler import Scheduler
from .control_sockets import Listener

TIMEOUT_S = 5.0
_MOST_MESSAGES, _MOST_S = 256, 0.01  # a poll
_TICK_S = 0.25


@dataclass
class _Peer:
    heard: float
    ue_ids: set[int] = field(default_factory=set)
    gone: bool = False  # its connection has closed


class ControlServer:
    """For one thread at a time. It keeps nothing about a peer that holds no UE.

    Args:
        operator: in a cell with a downlink, answers operators. UEs are then refused: they join on the air.

    Attributes:
        ever: the UEs that have joined at some time.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        listener: Listener,
        timeout: float = TIMEOUT_S,
        clock: Callable[[], float] = time.monotonic,
        operator: Callable[[Json], Json | None] | None = None,
    ) -> None:
        self._operator = operator
        self._scheduler, self._listener, self._timeout, self._clock = scheduler, listener, timeout, clock
        self._peers: dict[bytes, _Peer] = {}
        self._owners: dict[int, bytes] = {}
        self._counts: Counter[str] = Counter()
        self._served, self._listened, self._swept = clock(), 0.0, 0.0
        self.ever: set[int] = set()

    def serve(self) -> None:
        """Answer what is waiting, within a bound, and remove silent peers."""
        now, socket = self._clock(), self._listener.socket
        # Time in which we were held up ourselves is no peer's silence.
        self._listened, self._served = self._listened + min(now - self._served, _TICK_S), now
        self._listener.admit()
        for _ in range(_MOST_MESSAGES):
            try:
                address, *frames = socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                break
            if reply := self.answer(address, frames):
                self._send(address, reply)
            if self._clock() - now > _MOST_S:
                break
        if self._listened - self._swept >= _TICK_S:
            self._swept = self._listened
            for peer in [p for p in self._peers.values() if self._listened - p.heard > self._timeout]:
                self._counts["timed_out"] += len(peer.ue_ids)
                for ue_id in list(peer.ue_ids):
                    self._scheduler.roster.remove(ue_id)
                    self._disown(ue_id)

    def answer(self, address: bytes, frames: list[bytes]) -> Json | None:
        """Act on one message, and return the reply, if it has one."""
        reply: Json | None
        try:
            received = _request(frames)
            if received["type"] in ("join", "queue", "leave"):
                if self._operator:
                    text = "this cell has a downlink, so UEs join on the air; give both ends the same cell"
                    raise ControlError("wrong_cell", text)
                reply = self._from_ue(address, received)
            else:
                reply = (self._operator or self._scheduler.handle)(received)
        except InputError as error:
            reply = (
                error if isinstance(error, ControlError) else ControlError("invalid", str(error))
            ).reply()
        self._counts["refused"] += bool(reply and reply["type"] == "error")
        return reply

    def publish(self, schedule: Json) -> None:
        """Each peer gets its own part, even an empty one: that tells it that the slot is planned."""
        parts = {address: {**schedule, "grants": [], "acks": []} for address in self._peers}
        for key in ("grants", "acks"):
            for entry in schedule[key]:
                if entry["ue_id"] in self._owners:  # one that has left may still be granted silence
                    parts[self._owners[entry["ue_id"]]][key].append(entry)
        for address, part in parts.items():
            self._send(address, part)

    def report(self) -> dict[str, int]:
        counts = {key: self._counts[key] for key in ("joined", "left", "timed_out", "refused", "unsent")}
        return {"peers": len(self._peers), **counts, "unauthorised": self._listener.unauthorised}

    def _from_ue(self, address: bytes, received: Json) -> Json | None:
        ue_id, members = integer("ue_id", received.get("ue_id"), 0, 2**32), self._scheduler.roster.members
        before, session = members.get(ue_id), received.get("session")
        if before and received["type"] == "join" and session != before.session:
            owner = self._owners[ue_id]
            if owner != address and not self._peers[owner].gone:
                text = f"UE {ue_id} belongs to another process; stop that one, or choose another UE"
                return ControlError("in_use", text, ue_id).reply() | {"retry_s": 2 * self._timeout + 1}
        if refusal := self._scheduler.handle(received):
            return refusal
        if (member := members.get(ue_id)) is None:
            self._counts["left"] += before is not None
            self._disown(ue_id)
        elif member.session == session:
            # A peer that reconnects has a new address. The session, which no other is told, proves it.
            self._counts["joined"] += member is not before
            self._disown(ue_id)
            peer = self._peers.setdefault(address, _Peer(self._listened))
            peer.ue_ids.add(ue_id)
            peer.heard, peer.gone, self._owners[ue_id] = self._listened, False, address
            self.ever.add(ue_id)
        return None

    def _disown(self, ue_id: int) -> None:
        if (address := self._owners.pop(ue_id, None)) is not None:
            self._peers[address].ue_ids.remove(ue_id)
            if not self._peers[address].ue_ids:
                del self._peers[address]

    def _send(self, address: bytes, sent: Json) -> None:
        if (peer := self._peers.get(address)) and peer.gone:
            return
        try:
            self._listener.socket.send_multipart([address, control.encode(sent)], zmq.DONTWAIT)
        except zmq.Again:
            self._counts["unsent"] += 1
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            if peer:
                peer.gone = True


def _request(frames: list[bytes]) -> Json:
    if len(frames) != 1:
        raise ControlError("malformed", f"the message has {len(frames)} frames; send one, from a DEALER")
    received = control.decode(frames[0])
    # Refusals quote the value, and quoting one that is nested deeply enough overflows the stack.
    for value in received.values():
        if any(isinstance(item, list | dict) for item in (value if isinstance(value, list) else [value])):
            raise ControlError("malformed", "a field is nested; send plain values, or lists of them")
    return received
