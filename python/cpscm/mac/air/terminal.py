"""A whole UE of a cell with a downlink: the downlink's samples in, the uplink's out."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...cell import Cell
from ...modem.bursts import Burst
from ...modem.downlink.receiver import DownlinkReceiver, Heard
from ...modem.downlink.steering import Steering
from ...modem.packet_stats import Message
from ...modem.traffic import Traffic
from ...modem.warm_up import warm_up_transmitter
from .ue import AirUe

# A radio slot keeps its pairing with the base station's until they are this share of a slot apart.
_MOST_APART = 0.6
# A transmitter asks for slots ahead of their time. Further ahead than this, the receiver has stalled.
_MOST_LEAD_S = 0.5


class AirTerminal:
    """A SampleSink for the downlink and a BurstSource for the uplink, both on this radio's own time.

    One thread may feed it while another takes its bursts. It is silent unless it hears its cell's beacon.

    Args:
        uplink_hz, downlink_hz: the carriers.
        real_time: see `DownlinkReceiver`.
        queue_bytes, seed: see `AirUe`.
    """

    def __init__(
        self,
        cell: Cell,
        ue_id: int,
        traffic: Traffic,
        uplink_hz: float,
        downlink_hz: float,
        real_time: bool = False,
        queue_bytes: int = 2**18,
        seed: int | None = None,
    ) -> None:
        self.cell, self.ue_ids = cell, [ue_id]
        self._ue = AirUe(cell, ue_id, traffic, queue_bytes, seed)
        self._steering = Steering(cell, uplink_hz, downlink_hz)
        self._receiver = DownlinkReceiver(cell, self._hear, self.ue_ids, real_time)
        warm_up_transmitter(cell)
        self._lock = threading.Lock()
        self._locked, self._beacon_losses = False, 0
        self._slot_shift = 0  # the base station's slot number less this radio's
        self._last_slot = -1  # the latest of the base station's that was asked for

    @property
    def state(self) -> str:
        return self._ue.state

    @property
    def ended(self) -> bool:
        with self._lock:
            return self._ue.ended

    @property
    def downlink_ended(self) -> bool:
        with self._lock:
            return self._ue.downlink_ended

    def watch(self, on_send: Callable[[int, int, np.ndarray], None]) -> None:
        """For a scorer: call back with each packet's slot, UE id and symbols."""
        self._ue.on_send = on_send

    @property
    def queued_bytes(self) -> int:
        """As `AirUe` has it. For its traffic to read in `take`, which is called with the lock held."""
        return self._ue.queued_bytes

    @property
    def round_trip_slots(self) -> int:
        return self._ue.round_trip_slots

    def begin(self, sample: int) -> None:
        self._receiver.begin(sample)
        with self._lock:
            self._lose_beacon()

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        self._receiver.feed(antennas)
        self._mind_beacon()

    def skip(self, count: int) -> None:
        self._receiver.skip(count)
        self._mind_beacon()

    def drain(self) -> None:
        self._receiver.drain()

    def finish(self) -> None:
        self._receiver.finish()
        with self._lock:
            self._lose_beacon()

    def close(self) -> None:
        self._receiver.close()

    def burst(self, slot: int) -> Burst | None:
        """For this radio's `slot`: the base station's slot that begins about then."""
        length, steering = self.cell.slot_samples, self._steering
        start = slot * length
        with self._lock:
            if not (self._locked and steering.locked(start - _MOST_LEAD_S * self.cell.sample_rate)):
                return None
            if abs(steering.start_sample(slot + self._slot_shift) - start) > _MOST_APART * length:
                self._slot_shift = steering.slot_at(start) - slot
            # As the clocks slide past each other, a slot is left out or would come up twice.
            if (theirs := slot + self._slot_shift) <= self._last_slot:
                return None
            self._last_slot = theirs
            burst, correction = self._ue.burst(theirs), steering.correction(theirs)
        if burst is None or (row := burst.rows[0]) is None:
            return None
        advance = start - correction.sample + burst.advance
        return Burst([correction.apply(row)], advance) if abs(advance) < length else None

    def messages(self) -> list[Message]:
        """Downlink messages delivered since the last call: each once, and in order."""
        with self._lock:
            return self._ue.messages()

    def report(self) -> dict[str, Any]:
        """The MAC's report, with the receiver's under "downlink"."""
        received = self._receiver.report()
        with self._lock:
            steered = {
                "locked": self._locked,
                "beacon_losses": self._beacon_losses,
                "oscillator_ppm": self._steering.ppm if self._locked else None,
            }
            return {**self._ue.report(), "downlink": received | steered}

    def _hear(self, heard: Heard) -> None:
        with self._lock:
            if self._steering.follow(heard):
                # Grants that were for the old grid must not be sent on the new one.
                self._drop_grid()
            self._locked = True
            self._ue.hear(heard.slot, heard.control, heard.data, heard.sinr_db)

    def _mind_beacon(self) -> None:
        with self._lock:
            if not self._steering.locked(self._receiver.sample):
                self._lose_beacon()

    def _lose_beacon(self) -> None:
        self._steering.forget()
        self._drop_grid()

    def _drop_grid(self) -> None:
        if self._locked:
            self._beacon_losses += 1
            self._ue.beacon_lost()
        self._locked, self._last_slot = False, -1
