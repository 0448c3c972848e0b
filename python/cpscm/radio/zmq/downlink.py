"""The ZeroMQ air's peers that both send and receive: a base station with a downlink, and its UEs."""

from dataclasses import dataclass

import numpy as np

from ...sim.channel import Channel
from ..duplex import AIR_AHEAD_SLOTS
from ..timeline import Timeline
from . import frames
from .frames import Frame, Kind, Malformed
from .roster import Peer, Roster
from .ue_link import DownlinkSettings, UeLink


@dataclass
class _Sender:
    peer: Peer
    link: UeLink | None  # None for the base station
    asked: int  # in the peer's own slot numbers
    answered: int


class Downlink:
    """Each sender is asked a fixed number of slots past what it has heard, so round trips never vary.

    Attributes:
        oscillator_ppm: of each UE that has joined, by its id.
    """

    def __init__(self, channel: Channel, settings: DownlinkSettings, roster: Roster) -> None:
        self._channel, self._settings, self._roster = channel, settings, roster
        self._size = channel.cell.slot_samples
        self._timeline = Timeline(self._size)
        self._senders: list[_Sender] = []  # a UE that has left stays until its last burst is sent
        self.oscillator_ppm: dict[int, float] = {}

    @property
    def sending(self) -> bool:
        """True while any UE may have a burst on its way."""
        return any(sender.link for sender in self._senders)

    def ask(self, slot: int) -> bool:
        """Ask for what is due before the air's `slot` goes out. True if all that it needs has come."""
        self._admit(slot)
        ready = True
        for sender in filter(self._attached, self._senders):
            heard = sender.link.position // self._size if sender.link else slot
            while sender.asked < heard + AIR_AHEAD_SLOTS:
                sender.asked += 1
                self._roster.send(sender.peer, frames.pack(Kind.ASK, sender.asked))
            ready &= sender.answered >= (sender.link.needed_slot if sender.link else slot + 1)
        return ready

    def accept(self, peer: Peer, frame: Frame) -> None:
        sender = next((sender for sender in self._senders if sender.peer is peer), None)
        if sender is None or not sender.answered < frame.slot <= sender.asked:
            raise Malformed
        sender.answered = frame.slot  # first, so that a bad burst is silence and does not hold up the air
        if burst := frames.read_burst(frame, 1, self._size):
            if sender.link:
                sender.link.place(frame.slot, burst)
                self._roster.counts["bursts"] += 1
            else:
                self._timeline.place(frame.slot, [0], burst)
                self._roster.counts["downlink_slots"] += 1

    def exchange(self, slot: int, uplink: dict[int, np.ndarray]) -> None:
        """Give each UE this slot of the downlink, and add what it sends meanwhile to `uplink`."""
        downlink = self._timeline.take(slot).get(0)
        for sender in self._senders:
            if link := sender.link:
                uplink[link.index] = link.send() + uplink.get(link.index, 0)
                if self._attached(sender):
                    first = link.position
                    samples = frames.pack_samples(first // self._size, first, link.hear(downlink))
                    self._roster.send(sender.peer, samples)
        self._senders = [
            sender
            for sender in self._senders
            if self._attached(sender) or (sender.link and sender.link.first_slot <= sender.answered + 3)
        ]

    def _attached(self, sender: _Sender) -> bool:
        return self._roster.peers.get(sender.peer.address) is sender.peer

    def _admit(self, slot: int) -> None:
        known = {id(sender.peer) for sender in self._senders}
        for peer in self._roster.peers.values():
            if peer.carriers_hz is None or id(peer) in known:
                continue
            link, last = None, slot
            if peer.ue_ids:
                link = UeLink(
                    self._channel, self._settings, peer.ue_ids[0], peer.carriers_hz, slot, peer.seen
                )
                last, self.oscillator_ppm[peer.ue_ids[0]] = link.first_slot - 1, link.ppm
            self._senders.append(_Sender(peer, link, last, last))
