"""The ZeroMQ air: the clock that UEs and the base station follow in lock step."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import zmq

from ...net.sockets import opened
from ...sim.channel import Channel
from ..settings import AIR_ENDPOINT
from ..timeline import Timeline
from . import frames
from .downlink import Downlink
from .frames import Frame, Kind, Malformed
from .roster import Peer, Roster
from .ue_link import DownlinkSettings

# After the last burst: a slot each for a late start, the UE's delay and the multipath.
_TAIL = 3
_WAIT_S = 0.05
# Lost time is made up only this far, which evens out coarse sleeps.
_CATCH_UP_S = 0.01


@dataclass(frozen=True)
class AirSettings:
    """Where the simulated air listens, how fast it runs and when it ends."""

    endpoint: str = AIR_ENDPOINT
    window: int = 4  # slots that UEs are asked for, beyond those the base station has taken
    speed: float = 1.0  # of real time, at most
    ues: int = 0  # to wait for
    until_done: bool = False
    slots: int | None = None
    seconds: float | None = None  # since the clock started
    timeout: float = 2.0


def serve(
    channel: Channel,
    settings: AirSettings,
    poll: Callable[[], bool],
    say: Callable[[str], None],
    downlink: DownlinkSettings | None = None,
) -> dict[str, Any]:
    """Run the air to its end, which ends its peers too, or until `poll` is False, which does not."""
    cell, timeout_ms = channel.cell, round(1e3 * settings.timeout)
    downlink = downlink or DownlinkSettings()
    downlink.check(len(cell.ues))
    options = {
        "router_mandatory": 1,
        "maxmsgsize": frames.size_limit(cell, len(cell.ues)),
        "heartbeat_ivl": timeout_ms // 4,
        "heartbeat_timeout": timeout_ms,
    }
    with opened(zmq.ROUTER, settings.endpoint, "--air", True, **options) as socket:
        waiting = "the base station" + (f" and {settings.ues} of the UEs" if settings.ues else "")
        say(f"listening on {socket.get_string(zmq.LAST_ENDPOINT)}; waiting for {waiting}")
        roster = Roster(cell, socket, settings.timeout, say)
        roster.no_downlink = downlink_objection(channel)
        return _Air(channel, settings, roster, Downlink(channel, downlink, roster)).run(poll)


def downlink_objection(channel: Channel) -> str:
    """Why `channel` cannot be the uplink of a cell with a downlink, or "" if it can."""
    if channel.settings.drift_ppm or channel.settings.start_samples:
        return (
            "--drift-ppm and --start-samples would give the base station's receiver another clock than "
            "its transmitter's; with a downlink, give cpscm channel --oscillator-ppm instead"
        )
    return ""


class _Air:
    def __init__(self, channel: Channel, settings: AirSettings, roster: Roster, downlink: Downlink) -> None:
        self._downlink = downlink
        self._channel, self._settings, self._roster = channel, settings, roster
        self._cell = channel.cell
        self._timeline = Timeline(self._cell.slot_samples)
        self._origin = self._slot = self._sample = 0  # the first slot, and the next slot and sample
        self._asked = 0  # the latest slot that any UE was asked for
        self._last = math.inf  # that may carry a burst
        self._started: float | None = None
        self._due = 0.0

    def run(self, poll: Callable[[], bool]) -> dict[str, Any]:
        roster, wait = self._roster, _WAIT_S
        while poll() and self._slot <= self._last + _TAIL:
            self._listen(wait)
            wait = self._step() if self._running() else _WAIT_S
        if ended := self._slot > self._last + _TAIL:
            told: set[bytes] = set()
            while roster.peers and poll():
                for address in roster.peers.keys() - told:
                    roster.send(roster.peers[address], frames.pack(Kind.END))
                    told.add(address)
                self._listen(_WAIT_S)
        slots = self._slot - self._origin
        counts = ("bursts", "slots_unheard", "joined", "left", "dropped", "malformed", "stray")
        report = {
            "slots": slots,
            "air_seconds": slots * self._cell.slot_samples / self._cell.sample_rate,
            "seconds": time.monotonic() - self._started if self._started else 0.0,
            "ended": ended,
            "ue_ids": sorted(roster.ever),
            **{name: roster.counts[name] for name in counts},
        }
        if self._cell.downlink or roster.counts["downlink_slots"]:
            errors = sorted(self._downlink.oscillator_ppm.items())
            report["downlink"] = {
                "slots": roster.counts["downlink_slots"],
                "ues": [{"id": ue_id, "oscillator_ppm": ppm} for ue_id, ppm in errors],
            }
        return report

    def _running(self) -> bool:
        roster, settings = self._roster, self._settings
        if self._started is None:
            if roster.station is None or len(roster.ever) < settings.ues:
                return False
            # Peers that outlived an earlier channel see a gap, and never time going back.
            if seen := max(peer.seen for peer in (roster.station, *roster.terminals)):
                self._origin = self._slot = self._asked = seen + frames.MAX_WINDOW
                self._sample = self._origin * self._cell.slot_samples
            self._started = self._due = time.monotonic()
            if settings.slots is not None:
                self._last = self._origin + settings.slots
        late = settings.seconds is not None and time.monotonic() - self._started >= settings.seconds
        busy = self._downlink.sending or any(peer.ue_ids for peer in roster.peers.values())
        if late or (settings.until_done and roster.ever and not busy):
            self._last = min(self._last, max(self._asked, self._slot))
        return True

    def _step(self) -> float:
        """Ask for what the window allows, and send a slot if it is ready. Returns how long to listen."""
        roster, station = self._roster, self._roster.station
        if station and station.asked < 0:
            station.asked = station.answered = self._slot - 1
        reach = (station.answered if station else self._slot - 1) + self._settings.window
        for peer in roster.terminals:
            if peer.asked < 0:
                # Not the slot about to leave: a burst may begin up to a slot early.
                peer.asked = peer.answered = self._slot
            while peer.asked < min(reach, self._last):
                peer.asked += 1
                self._asked = max(self._asked, peer.asked)
                roster.send(peer, frames.pack(Kind.ASK, peer.asked))
        needed = min(self._slot + 1, self._last)
        if not self._downlink.ask(self._slot):
            return _WAIT_S
        if self._slot >= reach or any(peer.answered < needed for peer in roster.terminals):
            return _WAIT_S
        if (early := self._due - time.monotonic()) > 0:
            time.sleep(min(early, _WAIT_S))
        else:
            self._emit(station)
        return 0.0

    def _emit(self, station: Peer | None) -> None:
        sent = self._timeline.take(self._slot)
        self._downlink.exchange(self._slot, sent)
        antennas = self._channel.apply(sent)
        if station:
            station.asked = self._slot
            self._roster.send(station, frames.pack_samples(self._slot, self._sample, antennas))
        self._roster.counts["slots_unheard"] += station is None or station.gone
        self._slot, self._sample = self._slot + 1, self._sample + antennas.shape[1]
        period = self._cell.slot_samples / self._cell.sample_rate / self._settings.speed
        self._due = max(self._due + period, time.monotonic() - _CATCH_UP_S)

    def _listen(self, wait: float) -> None:
        for peer, frame in self._roster.incoming(wait):
            try:
                self._accept(peer, frame)
            except Malformed:
                self._roster.counts["malformed"] += 1

    def _accept(self, peer: Peer, frame: Frame) -> None:
        if peer.carriers_hz and frame.kind == Kind.BURST:
            self._downlink.accept(peer, frame)
            return
        expected = Kind.BURST if peer.ue_ids else Kind.TAKEN
        if frame.kind != expected or not peer.answered < frame.slot <= peer.asked:
            raise Malformed
        # First, so that a bad burst is silence and does not hold up the air.
        peer.answered = frame.slot
        if peer.ue_ids and (burst := frames.read_burst(frame, len(peer.ue_ids), self._cell.slot_samples)):
            self._timeline.place(frame.slot, [self._cell.ue_index(i) for i in peer.ue_ids], burst)
            self._roster.counts["bursts"] += 1
