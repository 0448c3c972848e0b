"""IP over the cell: each IPv4 packet is one message. The air is neither encrypted nor authenticated."""

import contextlib
import ipaddress
import os
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ..coding.packet import FIRST, LAST, OPEN
from ..modem.packet_stats import Message
from .flow_queue import FlowQueue
from .ip_packets import MTU, SUBNET, AddressPlan, parse
from .tun_device import tun_device

_MOST_READS = 256  # at a time, so that a flood cannot hold up the radio
_COUNTS = ("sent", "received", "malformed", "wrong_source", "wrong_destination", "no_route", "refused")


@dataclass(frozen=True)
class TunnelSettings:
    """An IP interface. Both ends need the same subnet."""

    name: str
    subnet: str = SUBNET


class Tunnel:
    """Either end, and an Output for the messages that it receives. Safe across threads.

    Args:
        descriptor: gives and takes one IP packet at a time, and never blocks.
        ue_ids: at the base station, the UEs that it routes to. At a UE, its own id alone.
    """

    dropped = 0  # as an Output. IP expects drops, so `report` counts them by cause instead.

    def __init__(
        self, descriptor: int, name: str, plan: AddressPlan, ue_ids: Iterable[int], at_station: bool
    ) -> None:
        self._descriptor, self.name, self._at_station = descriptor, name, at_station
        self._addresses = {ue_id: int(plan.ue(ue_id)) for ue_id in ue_ids}
        self._ue_ids = {address: ue_id for ue_id, address in self._addresses.items()}
        self.address = _own_address(plan, self._addresses, at_station)
        self._queues: dict[int, FlowQueue] = {}
        self._counts: Counter[str] = Counter()
        self._lock, self._now = threading.Lock(), 0.0

    def read(self, now: float, reachable: Callable[[int], bool] = lambda ue_id: True) -> None:
        """Queue what the host has sent. Call this in every slot, with the air's time in seconds."""
        with self._lock:
            self._now = now
            for _ in range(_MOST_READS):
                try:
                    packet = os.read(self._descriptor, MTU + 1)
                except BlockingIOError:
                    return
                except OSError as error:
                    raise OSError(f"cannot read {self.name}: {error.strerror}; was it deleted?") from None
                if (header := parse(packet)) is None:
                    self._counts["malformed"] += 1
                    continue
                ue_id = self._ue_ids.get(header.destination if self._at_station else int(self.address.ip))
                if ue_id is None or not reachable(ue_id):
                    self._counts["no_route"] += 1
                    continue
                if ue_id not in self._queues:
                    self._queues[ue_id] = FlowQueue()
                self._queues[ue_id].put(header.flow, packet, now)

    @property
    def links(self) -> list[int]:
        """The UEs whose links have had packets to carry."""
        with self._lock:
            return list(self._queues)

    def take(self, ue_id: int, held_bytes: int) -> bytes | None:
        """The next packet for this UE's link, if its MAC, which holds `held_bytes`, is ready for one."""
        with self._lock:
            queue = self._queues.get(ue_id)
            packet = queue.take(held_bytes, self._now) if queue else None
            self._counts["sent"] += packet is not None
            return packet

    def write(self, message: Message) -> None:
        if (address := self._addresses.get(message.ue_id)) is None:
            return  # this UE carries something else
        if (header := parse(message.payload)) is None:
            outcome = "malformed"
        elif self._at_station and header.source != address:
            outcome = "wrong_source"
        elif not self._at_station and header.destination != address:
            outcome = "wrong_destination"
        else:
            try:
                os.write(self._descriptor, message.payload)
                outcome = "received"
            except OSError:  # the interface is down, or the host is short of memory
                outcome = "refused"
        with self._lock:
            self._counts[outcome] += 1

    def flush(self, last: bool) -> None:
        """Nothing is held."""

    def report(self) -> dict[str, Any]:
        with self._lock:
            return {
                "name": self.name,
                "address": str(self.address),
                **{key: self._counts[key] for key in _COUNTS},
                "queued": sum(queue.packets for queue in self._queues.values()),
                "queue_drops": sum(queue.dropped for queue in self._queues.values()),
            }


class TunnelTraffic:
    """A UE's tunnel as its Traffic. Set `held_bytes` to what gives the bytes that its MAC still holds."""

    ended = False

    def __init__(self, tunnel: Tunnel, ue_id: int) -> None:
        self._tunnel, self._ue_id, self._rest = tunnel, ue_id, b""
        self.held_bytes: Callable[[], int] = lambda: 0

    def take(self, room: int) -> tuple[bytes, int] | None:
        flags = 0 if self._rest else FIRST
        if not (packet := self._rest or self._tunnel.take(self._ue_id, self.held_bytes())):
            return None
        self._rest = packet[room:]
        return packet[:room], flags | OPEN | (0 if self._rest else LAST)


@contextlib.contextmanager
def open_tunnel(settings: TunnelSettings, ue_ids: Iterable[int], at_station: bool) -> Iterator[Tunnel]:
    plan, ue_ids = AddressPlan(settings.subnet), list(ue_ids)
    for ue_id in ue_ids:
        plan.ue(ue_id)  # refused before there is an interface
    with tun_device(settings.name, _own_address(plan, ue_ids, at_station)) as descriptor:
        yield Tunnel(descriptor, settings.name, plan, ue_ids, at_station)


def _own_address(plan: AddressPlan, ue_ids: Iterable[int], at_station: bool) -> ipaddress.IPv4Interface:
    address = plan.station if at_station else plan.ue(next(iter(ue_ids)))
    return ipaddress.IPv4Interface((address, plan.network.prefixlen))
