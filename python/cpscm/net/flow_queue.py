"""The tunnel's queue for one link. It keeps a bulk transfer's backlog out of other flows' way."""

import math
from collections import deque
from collections.abc import Hashable

from .ip_packets import MTU

MOST_PACKETS, MOST_AGE_S = 48, 3.0
_LEAST_WINDOW, _MOST_WINDOW = 4 * MTU, 2**17  # bytes
_MOST_IN_FLIGHT = 512  # packets
_WINDOW_TRIPS, _LEAST_SPAN_S = 2.0, 0.05


class FlowQueue:
    """Flows take turns, a packet each, and a full queue drops from its longest flow.

    The MAC delivers in order, so whatever it holds delays every flow. It is therefore given only as much
    as it has finished in two of its shortest round trips, which is enough to keep the link busy.
    Times are in seconds of the air.
    """

    def __init__(self) -> None:
        self._flows: dict[Hashable, deque[tuple[float, bytes]]] = {}  # in the order of their turns
        self._in_flight: deque[tuple[float, int]] = deque()  # when the MAC took each, and its size
        self._finished: deque[tuple[float, int]] = deque()
        self._in_flight_bytes = self._finished_bytes = 0
        self._round_trip_s = math.inf
        self.packets = self.dropped = 0

    def put(self, flow: Hashable, packet: bytes, now: float) -> None:
        self._flows.setdefault(flow, deque()).append((now, packet))
        self.packets += 1
        if self.packets > MOST_PACKETS:
            longest = max(self._flows, key=lambda key: len(self._flows[key]))
            self._flows[longest].popleft()
            if not self._flows[longest]:
                del self._flows[longest]
            self.packets -= 1
            self.dropped += 1

    def take(self, held_bytes: int, now: float) -> bytes | None:
        """The next packet, if the MAC, which still holds `held_bytes`, is ready for it."""
        window = self._window(held_bytes, now)
        while self._flows and held_bytes < window and len(self._in_flight) < _MOST_IN_FLIGHT:
            flow = next(iter(self._flows))
            waiting = self._flows.pop(flow)
            came, packet = waiting.popleft()
            self.packets -= 1
            if waiting:
                self._flows[flow] = waiting
            if now - came <= MOST_AGE_S:
                self._in_flight.append((now, len(packet)))
                self._in_flight_bytes += len(packet)
                return packet
            self.dropped += 1
        return None

    def _window(self, held_bytes: int, now: float) -> int:
        while self._in_flight and self._in_flight_bytes - self._in_flight[0][1] >= held_bytes:
            taken, size = self._in_flight.popleft()
            self._in_flight_bytes -= size
            # A MAC that empties its queue at a restart finishes packets sooner than any round trip.
            self._round_trip_s = min(1.001 * self._round_trip_s, max(now - taken, _LEAST_SPAN_S))
            self._finished.append((now, size))
            self._finished_bytes += size
        since = now - _WINDOW_TRIPS * self._round_trip_s
        while self._finished and (self._finished[0][0] < since or len(self._finished) > _MOST_IN_FLIGHT):
            self._finished_bytes -= self._finished.popleft()[1]
        return min(_LEAST_WINDOW + self._finished_bytes, _MOST_WINDOW)
