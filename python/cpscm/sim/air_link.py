"""A whole cell with a downlink, in one thread: a base station, `AirCell`, traffic both ways and the score."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from ..cell.values import integer, number
from ..mac.air.station import AirStation
from ..mac.scheduler import Scheduler
from ..modem import conditions
from ..modem.decoder import SlotResult
from ..modem.downlink.transmitter import downlink_samples
from ..modem.packet_stats import Message
from ..modem.receiver import Receiver
from .air_cell import AirCell
from .air_score import DeliveryScore
from .scheduled_cell import BurstyLoad, ScheduledScore

DOWNLINK_LOAD = 0.5
LEAD_SLOTS = 6


class AirLink:
    """A run depends on its seed, and not on the machine. Other settings go to the scheduler.

    Args:
        downlink_load: messages a slot to all the UEs together, while they offer theirs.
    """

    def __init__(self, air: AirCell, downlink_load: float = DOWNLINK_LOAD, **settings: Any) -> None:
        self.air, self.cell, self._settings, seed = air, air.cell, settings, air.channel.seed
        count = len(self.cell.ues)
        self._downlink_load = number("downlink_load", downlink_load, 0, count) / count
        self._bursts = BurstyLoad(self.cell, [seed, 0x646C])
        self._score = ScheduledScore(air)
        self.uplink, self.downlink = DeliveryScore(seed), DeliveryScore(seed + 1)
        self._downlink_offered = self._downlink_slot = 0  # the latest with a delivery
        # By UE id: what the senders that have since restarted last reported as not delivered.
        self._uplink_counted, self._downlink_counted = Counter[int](), Counter[int]()
        self._missing = self.station_restarts = 0
        self._start_station(0)

    @property
    def ended(self) -> bool:
        if not self.air.ended:
            return False
        return self.air.out_of_time or not any(self.station.queued_bytes(ue.id) for ue in self.cell.ues)

    def slots_done(self) -> int:
        return self.air.traffic_slots

    def run(self, progress: Callable[[], None] = lambda: None) -> None:
        try:
            while not self.ended:
                self.step()
                progress()
        finally:
            self.close()

    def step(self) -> None:
        slot = self.air.channel.slot - self._first_slot  # as this base station numbers it
        if slot < 0:
            self._step_air(np.zeros(self.cell.slot_samples, np.complex64))
            self._score.forget_symbols()
            return
        if self.air.offering:
            self._offer()
        grants, sent = self.station.plan(slot)
        for grant in grants:
            self.receiver.grants.add(grant)
        rows = self._step_air(downlink_samples(self.cell, sent))
        if lost := min(self._missing, rows.shape[1]):
            self._missing -= lost
            self.receiver.skip(lost)
        if lost < rows.shape[1]:
            self.receiver.feed([np.ascontiguousarray(row[lost:]) for row in rows])

    def overflow(self, samples: int) -> None:
        """The base station's radio loses its next samples."""
        self._missing += samples

    def restart_station(self, slots_off: int) -> None:
        """It forgets everything, is off the air for so long, and numbers its slots from 0 again."""
        slots_off = integer("slots_off", slots_off, LEAD_SLOTS, 2**32)
        self._downlink_counted = self._downlink_undelivered()
        self.station_restarts += 1
        self.receiver.close()
        self._start_station(self.air.channel.slot + slots_off)

    def restart_ue(self, ue_id: int) -> None:
        self._uplink_counted[ue_id] += self.air.undelivered(ue_id)
        self.air.restart(ue_id)

    def close(self) -> None:
        self.receiver.close()
        self.air.close()

    def report(self) -> dict[str, Any]:
        """`ScheduledScore.report` for the uplink, with `AirCell.report` and the downlink's score."""
        air, report, heard = self.air, self._score.report(), self.receiver.report()
        joins, doppler_hz = air.report(), {ue["id"]: ue["doppler_hz"] for ue in heard["ues"]}
        for ue, joined in zip(report["ues"], joins.pop("ues"), strict=True):
            received = self.downlink.counts[ue["id"]]
            ue.update(joined, doppler_hz=doppler_hz[ue["id"]], downlink_packets_ok=received["ok"])
            ue["packets_wrong"] += self.uplink.counts[ue["id"]]["wrong"]
        counted = {ue.id: self._uplink_counted[ue.id] + air.undelivered(ue.id) for ue in self.cell.ues}
        up, down = self.uplink.report(counted), self.downlink.report(self._downlink_undelivered())
        return {
            "policy": self.station.status()["policy"],
            **report,
            **joins,
            **{key: heard[key] for key in conditions.KEYS},
            "packets_wrong": report["packets_wrong"] + up["wrong"],
            "packets_doubled": up["doubled"],
            "packets_lost_uncounted": up["lost_uncounted"],
            "throughput_bits_per_s": self._rate(up["bytes"], air.uplink_ended_slot or air.channel.slot),
            "downlink": {
                "esn0_db": air.downlink_esn0_db if np.isfinite(air.downlink_esn0_db) else None,
                "packets_offered": self._downlink_offered,
                "packets_lost": self._downlink_offered - down["ok"],
                **{f"packets_{key}": down[key] for key in ("ok", "wrong", "doubled", "lost_uncounted")},
                "throughput_bits_per_s": self._rate(down["bytes"], self._downlink_slot + 1),
            },
        }

    def _rate(self, size_bytes: int, last_slot: int) -> float:
        """From the first slot of traffic to its last, or to `last_slot` if that is later."""
        slots = max(last_slot - (self.air.first_slot or 0), self.air.traffic_slots, 1)
        return 8 * size_bytes * self.cell.chip_rate / (slots * self.cell.slot_length)

    def _start_station(self, first_slot: int) -> None:
        self._first_slot, self._accepted = first_slot, Counter[int]()
        seed = self.air.channel.seed + self.station_restarts
        self.station = AirStation(self.cell, Scheduler(self.cell, **self._settings), LEAD_SLOTS, seed=seed)
        self.receiver = Receiver(self.cell, self._observe, detail=True, workers=1)

    def _offer(self) -> None:
        for ue_id, size in self._bursts.draw(self._downlink_load):
            self._downlink_offered += 1
            if self.station.send(ue_id, self.downlink.next_payload(ue_id, size)):
                self.downlink.sent(ue_id, size)
                self._accepted[ue_id] += 1

    def _step_air(self, downlink: np.ndarray) -> np.ndarray:
        rows = self.air.step(downlink)
        for ue_id, size in self.air.just_queued:
            self.uplink.sent(ue_id, size)
        for message in self.air.messages():
            self.downlink.arrived(message.ue_id, message.payload)
            self._downlink_slot = self.air.channel.slot
        return rows

    def _observe(self, result: SlotResult, packets: list[Message]) -> None:
        self._score.add_slot(result, packets)
        self.station.observe(result)
        for message in self.station.messages():
            if (index := self.uplink.arrived(message.ue_id, message.payload)) is not None:
                self._score.add_message(
                    message._replace(sequence=index, slot=message.slot + self._first_slot)
                )

    def _downlink_undelivered(self) -> Counter[int]:
        """By UE id: the messages that the base stations have reported as unconfirmed, or as still queued."""
        counted = self._downlink_counted.copy()
        for row in self.station.status()["ues"]:
            sender = row["downlink"]
            open_ = self._accepted[row["id"]] - sender["delivered"]
            counted[row["id"]] += open_ if sender["queued_bytes"] else sender["unconfirmed"]
        return counted
