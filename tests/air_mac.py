"""A cell with a downlink and no radio signal: packets and calls are handed over as they are, or lost."""

import random

import numpy as np
from gnuradio.cpscm.coding.packet import Packet
from gnuradio.cpscm.mac.air.station import AirStation
from gnuradio.cpscm.mac.air.ue import AirUe
from gnuradio.cpscm.mac.scheduler import Scheduler
from gnuradio.cpscm.modem.decoder import SlotResult
from gnuradio.cpscm.modem.traffic import MessageQueue

LEAD = 4


def slot_result(cell, slot, grants, heard, payloads, calls=()):
    """What a receiver would say of a slot in which the UEs `heard` arrived at an Es/N0 of 15 dB."""
    grants = [grant for grant in grants if grant.streams]
    ones = np.ones(len(grants))
    power = np.array([g.streams / cell.max_streams * 10 ** (g.gain_db / 10) for g in grants])
    return SlotResult(
        cell.granted([grant.ue for grant in grants]) if grants else cell,
        slot,
        False,
        np.array([grant.ue_id in heard for grant in grants], bool),
        30 * ones,
        0 * ones,
        cell.cp_length / 4 * ones,
        power,
        np.full(cell.antennas, 10**-1.5),
        {n: Packet(payloads[g.ue_id], 0, 0) for n, g in enumerate(grants) if g.ue_id in payloads},
        passes=int(any(not grant.ranging for grant in grants)),
        calls=tuple(calls),
    )


class PaperCell:
    """`up` and `down` collect each UE's delivered payloads, across restarts."""

    def __init__(self, cell, ue_ids, seed=0, downlink_loss=0.0, uplink_loss=0.0, **options):
        self.cell, self.random, self.slot, self._options = cell, random.Random(seed), 0, options
        self.downlink_loss, self.uplink_loss = downlink_loss, uplink_loss
        self.queues, self.ues, self.faded = {}, {}, set()
        self.up, self.down = {key: [] for key in ue_ids}, {key: [] for key in ue_ids}
        self.tamper_down = self.tamper_up = lambda value: value
        self.restart_station()
        for ue_id in ue_ids:
            self.restart_ue(ue_id)

    def restart_station(self):
        seed = self.random.getrandbits(32)
        self.station = AirStation(self.cell, Scheduler(self.cell), LEAD, seed=seed, **self._options)
        self.grants, self._tries = {}, {}

    def restart_ue(self, ue_id):
        queue = self.queues[ue_id] = MessageQueue()
        self.ues[ue_id] = AirUe(self.cell, ue_id, queue, seed=self.random.getrandbits(32), **self._options)

    def run(self, slots):
        for _ in range(slots):
            self.step()

    def run_until(self, done, most=3000):
        start = self.slot
        while not done():
            assert self.slot - start < most, (self.station.status(), [u.report() for u in self.ues.values()])
            self.step()
        return self.slot - start

    def joined(self):
        return all(ue.state == "active" for ue in self.ues.values())

    def step(self):
        slot, self.slot = self.slot, self.slot + 1
        self.grants[slot + LEAD], sent = self.station.plan(slot)
        sent, grants = self.tamper_down(sent), self.grants.pop(slot, [])
        granted = {grant.ue_id: grant for grant in grants}
        heard, payloads, calls = set(), {}, []
        for ue_id, ue in self.ues.items():
            if ue_id in self.faded:
                ue.beacon_lost()
            elif self.random.random() >= self.downlink_loss:
                ue.hear(slot, sent.control, sent.data, 15.0)
            self.down[ue_id] += [message.payload for message in ue.messages()]
            if (transmission := ue.transmission(slot)) is None:
                continue
            grant, payload = transmission
            if not grant.streams:
                calls.append(ue_id)
            elif ue_id in granted:
                heard.add(ue_id)
                if not grant.ranging and self._decodes(granted[ue_id], payload):
                    payloads[ue_id] = self.tamper_up(payload)
        self.station.observe(slot_result(self.cell, slot, grants, heard, payloads, () if grants else calls))
        for message in self.station.messages():
            self.up[message.ue_id].append(message.payload)

    def _decodes(self, grant, payload):
        """A retry that differs from the try that it is combined with never does."""
        key = grant.ue_id, grant.offset
        earlier = self._tries.pop(key, None)
        if self.random.random() >= self.uplink_loss and (not grant.retry or earlier in (None, payload)):
            return True
        if grant.keep:
            self._tries[key] = earlier if grant.retry else payload
        return False
