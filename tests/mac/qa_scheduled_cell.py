"""Grants that change, the scheduler, retransmission and the closed loops."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, cpscm, gr
from gnuradio.cpscm import Cell, InputError, Ue
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.coding.packet import payload_size
from gnuradio.cpscm.flowgraphs.scheduled_loopback import ScheduledLoopback
from gnuradio.cpscm.mac import control
from gnuradio.cpscm.mac.arq import ArqReceiver, ArqSender
from gnuradio.cpscm.mac.scheduler import Scheduler
from gnuradio.cpscm.modem.grants import Grant, GrantTable, parse_grant
from gnuradio.cpscm.modem.receiver import Receiver
from gnuradio.cpscm.modem.traffic import MessageQueue, random_payload
from gnuradio.cpscm.sim.channel import Channel
from gnuradio.cpscm.sim.scheduled_cell import ScheduledScore, ScheduledSimulation
from helpers import finish
from hypothesis import given, settings
from hypothesis import strategies as st

SCHEDULED = Cell(4, 256, 32, 4, [Ue(k, 2) for k in range(6)], chip_rate=3.84e6, oversampling=2, live=True)
FAST = SCHEDULED.replace(oversampling=1, cp_length=16)


def test_a_thousand_grant_changes_lose_no_packet():
    cell, slots, rng = Cell.load("small").replace(oversampling=1), 250, np.random.default_rng(0)
    grants, current, expected = [], dict(enumerate(cell.ues)), {ue.id: [] for ue in cell.ues}
    pilots = list(range(16))
    for slot in range(slots):
        # Four UEs change in every slot, and take pilots that the other two do not hold.
        changing = rng.permutation(6)[:4].tolist()
        free = changing + list(range(6, 16))
        for place, pilot in zip(free, rng.permutation([pilots[n] for n in free]).tolist(), strict=True):
            pilots[place] = pilot
        for k in changing:
            streams, modulation = int(rng.integers(0, 3)), str(rng.choice(["bpsk", "qpsk", "16qam", "64qam"]))
            rate = str(rng.choice(["1/2", "2/3", "3/4"]))
            grants.append(
                {
                    "ue_id": k + 1,
                    "first_slot": slot,
                    "streams": streams,
                    "pilot": pilots[k],
                    "modulation": modulation,
                    "code_rate": rate,
                }
            )
            current[k] = Ue(k + 1, streams, modulation, rate) if streams else None
        for ue in filter(None, current.values()):
            expected[ue.id].append(
                (slot, random_payload(0, ue.id, len(expected[ue.id]), payload_size(cell, ue)))
            )
    top, channel, station = (
        gr.top_block(),
        cpscm.channel_model(cell, esn0_db=35, slots=slots),
        cpscm.base_station(cell),
    )
    transmitters = [cpscm.ue_transmitter(cell, ue.id, "random", slots=slots) for ue in cell.ues]
    for grant in grants:
        for block in (station, transmitters[grant["ue_id"] - 1]):
            block._post(pmt.intern("grants"), pmt.to_pmt(grant))
    got = {ue.id: [] for ue in cell.ues}
    station.watch(lambda _, messages: [got[m.ue_id].append((m.slot, m.payload)) for m in messages])
    for k, transmitter in enumerate(transmitters):
        top.connect(transmitter, (channel, k))
    for antenna in range(cell.antennas):
        top.connect((channel, antenna), (station, antenna))
    finish(top)
    assert len(grants) == 1000 and got == expected
    assert not any(ue["packets_lost"] for ue in station.report()["ues"])


def test_grants_begin_and_end_on_their_slots_and_conflicts_are_refused():
    table = GrantTable(SCHEDULED)
    for grant in (
        Grant(1, 5, 1, 0, slots=2),
        Grant(2, 6, 2, 1),
        Grant(2, 9, 0, 0),
        Grant(3, 11, 1, 4),
        Grant(4, 11, 1, 4),
    ):
        table.add(grant)
    assert [sorted(table.at(slot)) for slot in range(4, 11)] == [[], [1], [1, 2], [2], [2], [], []]
    with pytest.raises(InputError, match=r"slot 11.*both have pilot 4"):
        table.cell_at(11)
    for fields, words in (
        ({"streams": 5}, "streams"),
        ({"pilot": 16}, "pilot"),
        ({"steams": 1}, "'streams'"),
        ({"ue_id": 9}, "no UE 9"),
    ):
        with pytest.raises(InputError, match=words):
            parse_grant(SCHEDULED, {"ue_id": 1, "first_slot": 0, **fields})


class Run:
    """A scheduled cell without GNU Radio. `spoil(result)` may damage a slot before the scheduler sees it."""

    def __init__(self, cell, esn0_db, slots, load=1.0, impairments=None, spoil=None, **options):
        self.simulation = ScheduledSimulation(
            Channel(cell, "rayleigh", esn0_db, impairments=impairments), slots, load
        )
        self.scheduler, self.score = (
            Scheduler(cell, target_esn0_db=esn0_db, **options),
            ScheduledScore(self.simulation),
        )
        self.results, self.grants, self.spoil = [], [], spoil
        self.receiver = Receiver(cell, self.deliver, detail=True, workers=1)
        for slot in range(5):
            self.plan(slot)

    def plan(self, slot):
        grants, schedule = self.scheduler.plan(slot)
        for grant in grants:
            self.receiver.grants.add(grant)
        self.grants += [grant for grant in grants if not grant.ranging]
        self.simulation.ues.handle(control.decode(control.encode(schedule)))

    def deliver(self, result, _):
        if self.spoil:
            self.spoil(result)
        self.results += [result] if result.passes else []
        self.score.add_slot(result, [])
        self.scheduler.observe(control.slot_report(result))
        for message in self.scheduler.messages():
            self.score.add_message(message)
        self.plan(result.slot + 5)

    def go(self, slots=10**9):
        for _ in range(slots):
            if self.simulation.ended:
                break
            samples = self.simulation.step()
            assert not any(map(self.scheduler.handle, self.simulation.ues.outgoing()))
            self.receiver.feed(list(samples))
        return self.score.report()


def pinned(run):
    for ue in run.simulation.cell.ues:
        run.scheduler.handle(control.message("set", ue_id=ue.id, streams=1, modulation="qpsk"))
    return run


@pytest.mark.parametrize("esn0_db", [8, 18])
def test_loops_pull_far_ues_to_the_ideal_cell(esn0_db):
    far = {
        "ue_cfo_hz": [7000, -7000, 14900, -14900, 3700, 0],
        "ue_power_db": [-10, 10, 0, -9, 7, -3],
        "ue_delay_chips": [1008, 0, 500.3, 1007.6, 33.5, 251],
        "dc_offset": 0.05,
    }
    sinrs = []
    for impairments in (None, far):
        run = pinned(Run(SCHEDULED, esn0_db, 0, impairments=impairments))
        run.go(120)
        assert all(len(result.packets) == 6 for result in run.results[20:])
        errors = [1 / result.sinr for result in run.results[40:]]
        sinrs.append(-10 * np.log10(np.mean(errors, axis=0)))
    print(f"Es/N0 {esn0_db} dB: SINR less the ideal cell's", np.round(sinrs[1] - sinrs[0], 2))
    assert abs(sinrs[1] - sinrs[0]).max() < 1 and abs(run.results[-1].cfo_hz).max() < 50


def test_a_ue_that_is_early_joins_too():
    run = Run(FAST, 15, 30, load=0.3)
    # A channel that does not change between slots, heard on a clock that is a quarter of a slot late.
    channel = run.simulation.channel = Channel(FAST, "flat", 15, impairments={"doppler_hz": 1e-3})
    apply = channel.apply
    channel.apply = lambda rows: apply(rows)[:, (channel.slot == 1) * FAST.slot_samples // 4 :]
    report = run.go()
    assert report["packets_ok"] == report["packets_offered"] > 20
    assert all(abs(grant.advance + FAST.slot_samples // 4) < 8 for grant in run.grants)


def test_lost_packets_are_sent_again_a_bounded_number_of_times():
    rng = np.random.default_rng(1)

    def spoil(result):
        for k in [k for k in result.packets if result.cell.ues[k].id == 0 or rng.random() < 0.2]:
            del result.packets[k]

    run = Run(FAST, 20, 60, load=0.15, spoil=spoil, max_attempts=8)
    report, status = run.go(), run.scheduler.status()["ues"]
    assert report["packets_wrong"] == 0 and report["drain_slots"] < 1000
    assert report["ues"][0]["packets_ok"] == 0 < status[0]["abandoned"] == report["ues"][0]["packets_offered"]
    assert (
        all(ue["packets_lost"] == 0 for ue in report["ues"][1:])
        and sum(ue["retries"] for ue in status[1:]) > 5
    )
    assert sum(grant.offset == 0 for grant in run.grants if grant.ue_id == 0) == 8


@settings(derandomize=True, database=None)
@given(st.lists(st.binary(max_size=40), max_size=10), st.randoms(use_true_random=False))
def test_ranges_in_any_order_and_size_give_each_message_once_in_order(messages, random):
    queue, arq_receiver, flying, got, holes = MessageQueue(), ArqReceiver(), [], [], set()
    assert all(map(queue.put, messages))
    arq_sender = ArqSender(queue)
    arq_sender.fill()
    arq_receiver.expect(list(arq_sender.sizes))
    while arq_receiver.waiting or flying:
        flying += [arq_receiver.take(random.randint(1, 25)) for _ in range(3) if arq_receiver.waiting]
        sent, fate = flying.pop(random.randrange(len(flying))), random.randrange(8)
        if fate >= 5 and sent.attempts < 3:
            arq_receiver.retry(sent._replace(attempts=sent.attempts + 1))
        else:
            arq_receiver.settle(sent, None if fate == 4 else arq_sender.read(sent.offset, sent.length))
            holes |= set(range(sent.offset, sent.offset + sent.length)) if fate == 4 else set()
        got += arq_receiver.messages()
        arq_sender.release(arq_receiver.finished)
    ends = np.cumsum([len(message) for message in messages])
    intact = [(n, m) for n, m in enumerate(messages) if not holes & set(range(ends[n] - len(m), ends[n]))]
    assert got + arq_receiver.messages() == intact and arq_receiver.abandoned == len(messages) - len(intact)


@pytest.mark.parametrize("policy", ["round-robin", "proportional-fair", lambda demand: -demand.ue_id])
def test_policies_under_overload_respect_pilots_and_load(policy):
    cell = FAST.replace(cp_length=64, ues=[Ue(k, 2) for k in range(12)])
    run = Run(cell, 15, 0, policy=policy)
    run.go(120)
    assert max(len(result.cell.ues) for result in run.results) == 7
    assert 8 <= max(result.cell.total_streams for result in run.results) < 16
    turns = np.bincount([grant.ue_id for grant in run.grants[-560:]], minlength=12)
    assert not turns[7:].any() if callable(policy) else turns.min() > 0.7 * turns.max()


def test_load_is_limited_by_predicted_sinr():
    run = Run(FAST, 10, 0, min_sinr_db=14)
    run.go(80)
    assert 2 <= max(result.cell.total_streams for result in run.results[20:]) <= 6
    assert 10 * np.log10(np.mean([result.sinr.mean() for result in run.results[20:]])) > 13.5


def test_rates_follow_the_sinr_and_the_target_loss():
    cell = FAST.replace(data_frames=4)  # small enough for the traffic to fill it at any rate
    reports = [
        Run(cell, esn0, 0, target_loss=loss).go(400) for esn0, loss in ((8, 0.01), (20, 0.01), (20, 0.15))
    ]
    assert reports[1]["throughput_bits_per_s"] > 2 * reports[0]["throughput_bits_per_s"]
    assert (
        reports[0]["air_loss"] < 0.03
        and reports[1]["air_loss"] < 0.03
        and 0.08 < reports[2]["air_loss"] < 0.2
    )


def test_grants_survive_the_wire_whatever_the_ues_own_settings():
    cell = SCHEDULED.replace(ues=[Ue(0, 2), Ue(1, 2, "16qam", "3/4")])
    for grant in (Grant(1, 0, 0, 0), Grant(1, 7, 1, 0, "qpsk", "1/2", 1, 9, 5, False, -3, 1.5, -2)):
        assert parse_grant(cell, json.loads(json.dumps(grant.fields()))) == grant


def test_power_control_follows_the_noise_in_a_busy_cell():
    run = pinned(Run(FAST.replace(data_frames=4), 15, 0))
    run.go(50)
    run.simulation.channel.set_esn0_db(10)
    run.go(620)
    assert run.grants[-1].gain_db == pytest.approx(5, abs=1)


def test_ues_without_a_grant_are_silent():
    simulation = ScheduledSimulation(Channel(FAST, "flat", float("inf")), load=1)
    assert not any(simulation.step().any() for _ in range(230)) and simulation.offered


def test_blocks_survive_overflows_and_give_pdus():
    top, store = ScheduledLoopback(FAST, 15, 150, load=0.1), blocks.message_debug()
    top.msg_connect(top.scheduler, "pdus", store, "store")
    gaps = {30: 5, 60: 3 * FAST.slot_samples + 77, 100: 20 * FAST.slot_samples}
    top.receiver.watch(lambda result, _: result.slot in gaps and top.source.overflow(gaps[result.slot]))
    finish(top)
    report = top.report()
    assert top.receiver.report()["gaps"] == 3 and report["packets_wrong"] == 0
    assert store.num_messages() == report["packets_ok"] == report["packets_offered"] > 50


def test_mmtc(capsys):
    assert main(["loopback", "mmtc", "--slots", "80", "--esn0", "12", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["ues_served"] >= 200 and report["packets_ok"] >= 0.99 * report["packets_offered"]
    assert 20 <= report["ues_on_air"]["p50"] <= 32 and report["packets_wrong"] == 0


def test_fixed_only_parts_refuse_a_live_cell():
    for make in (cpscm.simulated_cell, cpscm.packet_decoder, lambda cell: cpscm.Detector(cell, [], 1)):
        with pytest.raises(InputError, match="live = true"):
            make(SCHEDULED)
    with pytest.raises(InputError, match="live = true"):
        cpscm.scheduler("small")
