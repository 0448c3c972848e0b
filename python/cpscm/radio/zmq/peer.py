"""`--radio zmq`: a base station or UEs on the air of `cpscm channel`."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import zmq

from ...cell import Cell
from ...errors import InputError
from ...modem.alignment import SampleSink
from ...modem.bursts import BurstSource
from ...net.sockets import offer, opened
from ..duplex import carriers
from ..settings import ZmqSettings
from . import frames
from .frames import Frame, Kind, Malformed

_HELLO_S, _BYE_S = 0.1, 3.0
_IDLE_MS = 3


def receive(cell: Cell, settings: ZmqSettings, sink: SampleSink, poll: Callable[[], bool]) -> dict[str, Any]:
    feeder = _Feeder(sink, cell.antennas)
    with _attached(cell, settings.endpoint, []) as link:
        for frame in link.incoming([Kind.SAMPLES], poll, feeder.drain):
            link.malformed += not feeder.feed(frame)
            offer(link.socket, frames.pack(Kind.TAKEN, frame.slot))
    sink.finish()
    return link.report()


def transmit(
    cell: Cell, settings: ZmqSettings, source: BurstSource, poll: Callable[[], bool]
) -> dict[str, Any]:
    unsent = 0
    with _attached(cell, settings.endpoint, list(source.ue_ids)) as link:
        for frame in link.incoming([Kind.ASK], poll, lambda: None):
            burst = source.burst(frame.slot)
            if not offer(link.socket, frames.pack_burst(frame.slot, burst)) and burst is not None:
                unsent += 1
            if source.ended:
                break
    return link.report() | {"bursts_unsent": unsent}


def duplex(
    cell: Cell,
    settings: ZmqSettings,
    sink: SampleSink,
    source: BurstSource,
    poll: Callable[[], bool],
    *,
    station: bool,
) -> dict[str, Any]:
    """`Radio.duplex`, on the caller's thread."""
    feeder, unsent = _Feeder(sink, cell.antennas if station else 1), 0
    ue_ids = [] if station else list(source.ue_ids)
    with _attached(cell, settings.endpoint, ue_ids, carriers(cell, settings)) as link:
        for frame in link.incoming([Kind.SAMPLES, Kind.ASK], poll, feeder.drain):
            if frame.kind == Kind.SAMPLES:
                link.malformed += not feeder.feed(frame)
                if station:
                    offer(link.socket, frames.pack(Kind.TAKEN, frame.slot))
                continue
            feeder.drain()  # so that a slow machine never makes a grant miss its slot
            burst = source.burst(frame.slot)
            if not offer(link.socket, frames.pack_burst(frame.slot, burst)) and burst is not None:
                unsent += 1
            if source.ended:
                break
    sink.finish()
    return link.report() | {"bursts_unsent": unsent}


class _Feeder:
    """Frames of samples into a sink."""

    def __init__(self, sink: SampleSink, antennas: int) -> None:
        self._sink, self._antennas = sink, antennas
        self._expected: int | None = None  # the number of the next sample
        self.drain: Callable[[], None] = getattr(sink, "drain", lambda: None)

    def feed(self, frame: Frame) -> bool:
        """False if the frame is malformed."""
        try:
            antennas = frames.read_samples(frame, self._antennas)
        except Malformed:
            return False
        if self._expected is None or frame.value < self._expected:
            self._sink.begin(frame.value)
        elif frame.value > self._expected:
            self._sink.skip(frame.value - self._expected)
        self._sink.feed(list(antennas))
        self._expected = frame.value + antennas.shape[1]
        return True


class _Link:
    """Says hello whenever the channel is quiet, which is all that joining and rejoining take."""

    def __init__(self, socket: zmq.Socket, endpoint: str, hello: bytes) -> None:
        self.socket, self._endpoint, self._hello = socket, endpoint, hello
        self.malformed = self._slots = self._next_slot = 0
        self._ended = self._joined = False
        self._refused_at: float | None = None

    def incoming(
        self, kinds: Sequence[Kind], poll: Callable[[], bool], on_idle: Callable[[], None]
    ) -> Iterator[Frame]:
        """Frames of these kinds. Those of the first count as slots."""
        quiet_since = -_HELLO_S
        while not self._ended and poll():
            if not self.socket.poll(_IDLE_MS):
                on_idle()
                if time.monotonic() - quiet_since >= _HELLO_S:
                    self._greet()
                    quiet_since = time.monotonic()
                self.socket.poll(20)
            elif (frame := self._read()) is None:
                continue
            elif frame.kind in kinds:
                self._slots += frame.kind == kinds[0]
                self._next_slot, self._refused_at = frame.slot + 1, None
                self._joined = True
                yield frame
                quiet_since = time.monotonic()
            elif frame.kind == Kind.REFUSE:
                self._refused(frame)
            elif frame.kind not in (Kind.PING, Kind.END):
                self.malformed += 1

    def leave(self) -> None:
        """Wait for the channel's answer: closing sooner could cut off the last bursts."""
        deadline = time.monotonic() + _BYE_S
        if offer(self.socket, frames.pack(Kind.BYE)) and not self._ended:
            while time.monotonic() < deadline:
                if self.socket.poll(50) and (frame := self._read()) and frame.kind == Kind.END:
                    self._ended = False  # this END answers us; the air goes on
                    break

    def report(self) -> dict[str, Any]:
        return {
            "air": self._endpoint,
            "slots": self._slots,
            "malformed": self.malformed,
            "air_ended": self._ended,
        }

    def _greet(self) -> None:
        # Nothing is queued without a connection, so a hello that cannot go shows that it is lost.
        if not offer(self.socket, frames.pack(Kind.HELLO, self._next_slot, 0, self._hello)) and self._joined:
            self._joined = False
            notice = f"the channel at {self._endpoint} has gone; start it again, or stop with Ctrl-C"
            print(f"cpscm: {notice}", file=sys.stderr)

    def _read(self) -> Frame | None:
        try:
            frame = frames.unpack(self.socket.recv_multipart(zmq.DONTWAIT))
        except Malformed:
            self.malformed += 1
        except zmq.Again:  # the connection went, with what it held
            pass
        else:
            self._ended |= frame.kind == Kind.END
            return frame
        return None

    def _refused(self, frame: Frame) -> None:
        # The place may be held by our own dead predecessor; `value` is how long that can last.
        self._refused_at = self._refused_at or time.monotonic()
        if 1e3 * (time.monotonic() - self._refused_at) >= frame.value:
            reason = bytes(frame.body[:1000]).decode(errors="replace")
            raise InputError(f"the channel at {self._endpoint} refused: {reason}")


@contextlib.contextmanager
def _attached(
    cell: Cell, endpoint: str, ue_ids: list[int], carriers_hz: tuple[float, float] | None = None
) -> Iterator[_Link]:
    # `immediate`: nothing is queued for a channel that is not there, to reach its successor.
    settings = {"immediate": 1, "linger": 200, "maxmsgsize": frames.samples_limit(cell)}
    liveness = {"heartbeat_ivl": 1000, "heartbeat_timeout": 10_000}
    with opened(zmq.DEALER, endpoint, "--air", False, **settings, **liveness) as socket:
        link = _Link(socket, endpoint, frames.hello_body(cell, ue_ids, carriers_hz))
        try:
            yield link
        finally:
            link.leave()
