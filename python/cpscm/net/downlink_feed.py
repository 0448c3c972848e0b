"""Moves the base station's inputs and its tunnel's packets into the downlink's queues."""

from collections.abc import Callable, Mapping
from typing import Protocol

from ..coding.packet import LAST
from ..modem.traffic import Traffic
from .tunnel import Tunnel

_PIECE_BYTES = 4096  # a file is cut into messages of this size
_QUEUE_BYTES = 2**17  # less than the queue holds, so that holding an input back is not counted as a refusal
_MOST_MESSAGES = 64  # for a UE in a slot


class Queues(Protocol):
    """As `AirStation` has them."""

    def send(self, ue_id: int, payload: bytes) -> bool: ...

    def queued_bytes(self, ue_id: int) -> int: ...

    def close(self, ue_id: int) -> None: ...


class DownlinkFeed:
    """An input is read one message ahead of its queue and no more, so its writer is held back.

    Attributes:
        open: the UEs with input that is not yet queued.
    """

    def __init__(self, queues: Queues, inputs: Mapping[int, Traffic], tunnel: Tunnel | None) -> None:
        self._queues, self.inputs, self.tunnel = queues, inputs, tunnel
        self.open = set(inputs)
        self._waiting: dict[int, bytes] = {}

    def pump(self, now: float, is_member: Callable[[int], bool]) -> None:
        """Call before each slot is planned. `now` is in seconds of the air."""
        for ue_id in sorted(self.open):
            self._pump_input(ue_id)
        if tunnel := self.tunnel:
            tunnel.read(now, is_member)
            for ue_id in tunnel.links:
                # The tunnel's window is smaller than the queue, so the packet fits.
                while packet := tunnel.take(ue_id, self._queues.queued_bytes(ue_id)):
                    self._queues.send(ue_id, packet)

    def _pump_input(self, ue_id: int) -> None:
        traffic = self.inputs[ue_id]
        for _ in range(_MOST_MESSAGES):
            message = self._waiting.pop(ue_id) if ue_id in self._waiting else _next_message(traffic)
            if message is None:
                if traffic.ended:
                    self.open.remove(ue_id)
                    self._queues.close(ue_id)
                return
            held = self._queues.queued_bytes(ue_id)
            if (held and held + len(message) > _QUEUE_BYTES) or not self._queues.send(ue_id, message):
                self._waiting[ue_id] = message
                return


def _next_message(traffic: Traffic) -> bytes | None:
    pieces = []
    while taken := traffic.take(_PIECE_BYTES):
        pieces.append(taken[0])
        if taken[1] & LAST:
            break
    return b"".join(pieces) if pieces else None
