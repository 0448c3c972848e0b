"""Retries that combine: the soft-bit store, and an LDPC cell that uses it."""

import json

import numpy as np
import pytest
from gnuradio.cpscm import Cell, InputError, Ue
from gnuradio.cpscm.mac import control
from gnuradio.cpscm.mac.scheduler import Scheduler
from gnuradio.cpscm.modem.grants import Grant, parse_grant
from gnuradio.cpscm.modem.harq import MAX_AGE_SLOTS, SoftBitStore
from gnuradio.cpscm.modem.receiver import Receiver
from gnuradio.cpscm.sim.channel import Channel
from gnuradio.cpscm.sim.scheduled_cell import ScheduledScore, ScheduledSimulation

CELL = Cell(4, 256, 16, 4, [Ue(k, 2) for k in range(3)], chip_rate=3.84e6, live=True, code="ldpc")
LEAD = 5


class Run:
    """With `pin`, every UE is held to that modulation and rate."""

    def __init__(self, cell=CELL, esn0_db=0, slots=12, pin=None, combining=None, **options):
        self.simulation = ScheduledSimulation(Channel(cell, "rayleigh", esn0_db), slots, 0.5)
        self.scheduler = Scheduler(cell, target_esn0_db=esn0_db, **options)
        if combining is not None:
            self.scheduler.combining = combining
        self.score, self.receiver = ScheduledScore(self.simulation), Receiver(cell, self.deliver, workers=1)
        self.grants, self.samples, self.packets = [], [], []
        if pin:
            self.pin(*pin)
        for slot in range(LEAD):
            self.plan(slot)

    def pin(self, modulation, rate):
        for ue in CELL.ues:
            self.scheduler.handle(control.message("set", ue_id=ue.id, modulation=modulation, code_rate=rate))

    def plan(self, slot):
        grants, schedule = self.scheduler.plan(slot)
        for grant in grants:
            self.receiver.grants.add(grant)
        self.grants += grants
        self.simulation.ues.handle(control.decode(control.encode(schedule)))

    def deliver(self, result, _):
        self.packets.append(result.packets)
        self.scheduler.observe(control.slot_report(result))
        for message in self.scheduler.messages():
            self.score.add_message(message)
        self.plan(result.slot + LEAD)

    def go(self, until=lambda: False):
        while not (self.simulation.ended or until()):
            self.samples.append(list(self.simulation.step()))
            assert not any(map(self.scheduler.handle, self.simulation.ues.outgoing()))
            self.receiver.feed(self.samples[-1])
        return self.score.report()


# Four antennas at 0 dB give about 5 dB, and one try at this rate needs 9.
TOO_FAST = "16qam", "2/3"


@pytest.mark.parametrize("iterations", [1, 2])
def test_tries_that_fail_alone_decode_together(iterations):
    run = Run(CELL.replace(iterations=iterations), pin=TOO_FAST)
    report = run.go()
    assert report["packets_ok"] == report["packets_offered"] > 5 and not report["packets_wrong"]
    assert {0, 2} <= {grant.redundancy for grant in run.grants} and run.receiver.harq.size_bytes == 0
    # The receiver counts each failed try once, although the packets are not numbered.
    lost = [ue["packets_lost"] for ue in run.receiver.report()["ues"]]
    assert lost == [ue["retries"] for ue in run.scheduler.status()["ues"]]


def test_without_combining_they_do_not():
    assert Run(pin=TOO_FAST, combining=False).go()["packets_ok"] == 0


def test_a_replay_that_runs_ahead_combines_the_same():
    run, packets = Run(pin=TOO_FAST), []
    run.go()
    receiver = Receiver(CELL, lambda result, _: packets.append(result.packets), workers=4)
    for grant in run.grants:
        receiver.grants.add(parse_grant(CELL, json.loads(json.dumps(grant.fields()))))
    receiver.feed(list(np.hstack(run.samples)))
    receiver.drain()
    receiver.close()
    assert any(packets) and packets == run.packets


def test_giving_up_frees_the_soft_bits():
    run = Run(pin=("256qam", "8/9"), max_attempts=2)
    assert run.go()["packets_ok"] == 0 and run.receiver.harq.size_bytes == 0
    assert {(g.retry, g.keep) for g in run.grants if g.length} == {(0, True), (1, False)}


def test_leaving_frees_the_soft_bits():
    run = Run(pin=TOO_FAST)
    run.go(lambda: run.receiver.harq.size_bytes)
    assert run.receiver.harq.size_bytes
    for leave in run.simulation.ues.farewell():
        run.scheduler.handle(leave)
    for _ in range(3 * LEAD):
        run.receiver.feed(list(run.simulation.step()))
    assert run.receiver.harq.size_bytes == 0


def test_a_new_pin_cuts_retries_afresh():
    run = Run(pin=TOO_FAST)
    run.go(lambda: run.receiver.harq.size_bytes)
    run.pin("qpsk", "1/3")
    planned, report = len(run.grants), run.go()
    assert {(g.modulation, g.code_rate) for g in run.grants[planned:] if g.length} == {("qpsk", "1/3")}
    assert report["packets_ok"] == report["packets_offered"] and run.receiver.harq.size_bytes == 0


def test_low_rates_serve_several_ues_at_once_in_a_weak_cell():
    run = Run(esn0_db=-4)
    report = run.go()
    assert report["packets_ok"] == report["packets_offered"] and not report["packets_wrong"]
    assert {"1/5", "1/3"} & {grant.code_rate for grant in run.grants} and max(map(len, run.packets)) > 1


def test_the_store_is_bounded_and_gives_only_the_same_packets_bits():
    store = SoftBitStore(max_bytes=250)

    def earlier(slot, offset, **fields):
        grant = Grant(1, slot, 1, 0, offset=offset, length=10, keep=True, **fields)
        return store.begin(slot, {1: grant}, ())[0].earlier

    for slot in range(5):
        assert earlier(slot, 10 * slot) is None
        store.accept(slot, {0: np.full(100, slot, np.int8)})
    assert store.size_bytes == 200 and earlier(5, 40, retry=1)[0] == 4
    assert earlier(6, 20, retry=1) is None and earlier(7, 40, retry=1, code_rate="1/3") is None
    store.accept(7, {})  # slots 5 and 6 had no result
    assert store.size_bytes == 100
    store.begin(MAX_AGE_SLOTS + 4, {}, ())
    store.accept(MAX_AGE_SLOTS + 4, {})
    assert store.size_bytes == 0


def test_a_convolutional_cell_has_no_such_grants():
    cell = CELL.replace(code="convolutional")
    run = Run(cell, pin=TOO_FAST)
    run.go()
    assert run.grants and not any({"retry", "keep"} & grant.fields().keys() for grant in run.grants)
    with pytest.raises(InputError, match="ldpc"):
        parse_grant(cell, {"ue_id": 1, "first_slot": 0, "retry": 1})
