"""Who is attached to the ZeroMQ air: joining, leaving and vanishing."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import zmq

from ...cell import Cell
from . import frames
from .frames import Frame, Kind, Malformed

_PING_S = 0.5


@dataclass
class Peer:
    address: bytes
    ue_ids: list[int]  # none for the base station
    seen: int  # the first slot that it had not met when it joined
    asked: int = -1  # the last slot sent to it
    answered: int = -1
    gone: bool = False
    carriers_hz: tuple[float, float] | None = None  # of a peer that both sends and receives

    @property
    def name(self) -> str:
        return f"UE {', '.join(map(str, self.ue_ids))}" if self.ue_ids else "the base station"


class Roster:
    """A peer counts as alive while its connection does, so one that is merely slow is waited for."""

    def __init__(self, cell: Cell, socket: zmq.Socket, timeout: float, say: Callable[[str], None]) -> None:
        self._cell, self._socket, self._timeout, self._say = cell, socket, timeout, say
        self.peers: dict[bytes, Peer] = {}
        self.ever: set[int] = set()  # every UE that has joined
        self.counts: Counter[str] = Counter()
        self.no_downlink = ""  # why this air can carry none, if it cannot
        self._pinged = 0.0

    @property
    def station(self) -> Peer | None:
        return next((peer for peer in self.peers.values() if not peer.ue_ids), None)

    @property
    def terminals(self) -> list[Peer]:
        """The UEs that only send, and so share the base station's slot numbers."""
        return [peer for peer in self.peers.values() if peer.ue_ids and not peer.carriers_hz]

    def send(self, peer: Peer, data: bytes) -> None:
        peer.gone |= not self._send(peer.address, data)

    def incoming(self, wait: float) -> Iterator[tuple[Peer, Frame]]:
        """Frames of attached peers, other than those that join and leave."""
        if time.monotonic() - self._pinged > _PING_S:
            self._pinged = time.monotonic()
            for peer in self.peers.values():
                self.send(peer, frames.pack(Kind.PING))
        self._socket.poll(int(1e3 * wait))
        for _ in range(1024):
            try:
                address, *parts = self._socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                # Only now, when its last bursts have been read.
                for peer in [peer for peer in self.peers.values() if peer.gone]:
                    self._remove(peer, "dropped", "vanished")
                return
            try:
                frame = frames.unpack(parts)
                if frame.kind == Kind.HELLO:
                    self._join(address, frame)
                elif frame.kind == Kind.BYE:
                    self._send(address, frames.pack(Kind.END))
                    if address in self.peers:
                        self._remove(self.peers[address], "left", "left")
                elif address in self.peers:
                    yield self.peers[address], frame
                else:
                    self.counts["stray"] += 1
            except Malformed:
                self.counts["malformed"] += 1

    def _join(self, address: bytes, frame: Frame) -> None:
        theirs, ids = frames.read_hello(frame)
        if address in self.peers:
            return
        peer, ours, patience = Peer(address, ids, frame.slot), frames.shape(self._cell), 0.0
        rivals = [p for p in self.peers.values() if set(p.ue_ids) & set(ids) or p.ue_ids == ids]
        if carriers := frames.read_carriers(frame):
            peer.carriers_hz, ours["downlink"] = carriers, frames.DOWNLINK_VERSION
        if theirs != ours:
            reason = f"its cell has {ours}, and this one differs; give every process the same cell"
        elif unknown := set(ids) - {ue.id for ue in self._cell.ues}:
            reason = f"its cell has no UE {min(unknown)}; give every process the same cell"
        elif rivals:
            reason = f"{rivals[0].name} is already attached; stop that process first"
            patience = 2 * (self._timeout + _PING_S)
        elif not (reason := self._downlink_objection(peer)):
            self.peers[address] = peer
            self.ever.update(ids)
            self.counts["joined"] += 1
            self._say(f"{peer.name} joined")
            return
        self._send(address, frames.pack(Kind.REFUSE, 0, round(1e3 * patience), reason.encode()))

    def _downlink_objection(self, peer: Peer) -> str:
        if peer.carriers_hz is None:
            return ""
        if len(peer.ue_ids) > 1:
            return "a UE that hears the downlink has a radio to itself; start a process for each"
        for other in self.peers.values():
            if other.carriers_hz and other.carriers_hz != peer.carriers_hz:
                return (
                    f"{other.name} has --freq {other.carriers_hz[0]:.10g} and --downlink-freq "
                    f"{other.carriers_hz[1]:.10g}; give every process the same"
                )
        return self.no_downlink

    def _remove(self, peer: Peer, count: str, words: str) -> None:
        del self.peers[peer.address]
        self.counts[count] += 1
        self._say(f"{peer.name} {words}")

    def _send(self, address: bytes, data: bytes) -> bool:
        try:
            self._socket.send_multipart([address, data], zmq.DONTWAIT, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        return True
