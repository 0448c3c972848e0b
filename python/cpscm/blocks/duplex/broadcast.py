"""The base station's MAC between its receiver and its transmitter."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from ...mac.air.station import AirStation
from ...mac.control import Json
from ...modem.bursts import Burst
from ...modem.downlink.transmitter import downlink_samples
from ...modem.grants import Grant, GrantTable
from ...modem.receiver import Receiver

AHEAD_SLOTS = 2  # of the samples received, when the downlink goes in step with them
_MAX_WAITING_SLOTS = 2**10


class Broadcast:
    """A BurstSource for the downlink, and a SampleSink that gives `receiver` the grants that were sent.

    One thread may feed it while another asks for bursts.
    """

    ended = False

    def __init__(self, station: AirStation, receiver: Receiver, publish: Callable[[Json], None]) -> None:
        self._station, self._receiver, self._publish = station, receiver, publish
        self.cell, self.ue_ids = receiver.cell, [0]
        # If the receiving thread stalls for longer than this holds, those slots' samples are lost too.
        self._planned: deque[tuple[list[Grant], Json]] = deque(maxlen=_MAX_WAITING_SLOTS)

    def burst(self, slot: int) -> Burst:
        return Burst([self.samples(slot)])

    def samples(self, slot: int) -> np.ndarray:
        grants, sent = self._station.plan(slot)
        self._planned.append((grants, self._station.schedule))
        return downlink_samples(self.cell, sent)

    def begin(self, sample: int) -> None:
        self._receiver.drain()
        self._receiver.begin(sample)
        # What was granted belongs to the old time.
        late, self._receiver.grants = self._receiver.grants.late, GrantTable(self.cell)
        self._receiver.grants.late = late

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        while self._planned:
            grants, schedule = self._planned.popleft()
            for grant in grants:
                self._receiver.grants.add(grant)
            self._publish(schedule)
        self._receiver.feed(antennas)

    def skip(self, count: int) -> None:
        self._receiver.skip(count)

    def finish(self) -> None:
        self._receiver.finish()


class InStep:
    """A SampleSink that sends one downlink slot for each uplink slot received.

    It decodes up to each slot's end before it plans the next, so a run does not depend on the machine.
    """

    def __init__(
        self, broadcast: Broadcast, receiver: Receiver, send: Callable[[int, np.ndarray], None]
    ) -> None:
        self._broadcast, self._receiver, self._send = broadcast, receiver, send
        self._size = broadcast.cell.slot_samples
        self._sample = self._slot = 0  # the next to be received, and the next to be sent

    def plan(self) -> None:
        """Send the slots that are due. The first are due before any sample has come."""
        self._slot = max(self._slot, self._sample // self._size)
        while self._slot < self._sample // self._size + AHEAD_SLOTS:
            self._send(self._slot, self._broadcast.samples(self._slot))
            self._slot += 1

    def begin(self, sample: int) -> None:
        if sample < self._sample:
            self._slot = 0
        self._sample = sample
        self._broadcast.begin(sample)
        self.plan()

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        while count := min(len(antennas[0]), self._size - self._sample % self._size):
            self._broadcast.feed([row[:count] for row in antennas])
            antennas = [row[count:] for row in antennas]
            self._sample += count
            if self._sample % self._size == 0:
                self._receiver.drain()
                self.plan()

    def skip(self, count: int) -> None:
        self._sample += count
        self._broadcast.skip(count)
        self.plan()

    def finish(self) -> None:
        self._broadcast.finish()
