"""The MAC on the air, with no radio signal: joining, loss, fades, restarts and forgeries."""

import pickle
import random
from itertools import pairwise

import pytest
from air_mac import LEAD, PaperCell, slot_result
from gnuradio.cpscm import Cell, InputError, Ue
from gnuradio.cpscm.mac import control
from gnuradio.cpscm.mac.air.reports import Feedback
from gnuradio.cpscm.mac.air.station import AirStation
from gnuradio.cpscm.mac.scheduler import Scheduler
from gnuradio.cpscm.modem.downlink.format import max_control_bytes

CELL = Cell(
    4, 256, 32, 4, [Ue(k, 2) for k in (1, 2, 3)], chip_rate=240e3, live=True, downlink=True, code="ldpc"
)
MMTC = Cell.load("mmtc").replace(downlink=True)


def numbered(rng, first, count, most=1500):
    return [n.to_bytes(4, "big") + rng.randbytes(rng.randrange(most)) for n in range(first, first + count)]


def offer(air, ue_id, messages):
    for payload in messages:
        assert air.queues[ue_id].put(payload) and air.station.send(ue_id, payload)


def drain(air):
    def done():
        return not any(
            air.station.queued_bytes(key) or air.queues[key].queued_messages or ue.report()["queued_messages"]
            for key, ue in air.ues.items()
        )

    air.run_until(done)


def row(air, ue_id):
    return next(each for each in air.station.status()["ues"] if each["id"] == ue_id)


def assert_in_order_and_once(got, sent):
    kept = set(got)
    assert got == [payload for payload in sent if payload in kept]


@pytest.mark.parametrize("code", ["ldpc", "convolutional"])
def test_everything_arrives_once_and_in_order_through_loss_both_ways(code):
    air = PaperCell(CELL.replace(code=code), [1, 2, 3], downlink_loss=0.1, uplink_loss=0.05)
    sent = {1: numbered(air.random, 0, 60), 2: [b"", b"x"] * 700, 3: [air.random.randbytes(70_000), b""]}
    for ue_id, messages in sent.items():
        offer(air, ue_id, messages)
        air.queues[ue_id].closed = True
        air.station.close(ue_id)
    air.run_until(lambda: all(ue.ended and ue.downlink_ended for ue in air.ues.values()))
    assert air.up == sent and air.down == sent
    air.run_until(lambda: all(row(air, key)["downlink"]["complete"] for key in sent))
    assert all(each.report(0)["complete"] for each in air.station.scheduler.roster.progress.values())
    assert row(air, 3)["retries"] and row(air, 3)["downlink"]["retries"]


def test_messages_that_are_given_up_are_counted_at_both_ends():
    air = PaperCell(CELL, [1], uplink_loss=0.6)
    offer(air, 1, sent := numbered(air.random, 0, 40, 300))
    drain(air)
    assert_in_order_and_once(air.up[1], sent)
    assert 0 < len(sent) - len(air.up[1]) == air.ues[1].report()["abandoned"] == row(air, 1)["abandoned"]


@pytest.mark.parametrize("seed", range(4))
def test_a_base_station_restart_doubles_nothing_and_counts_what_may_be_lost(seed):
    air = PaperCell(CELL, [1, 2], seed, downlink_loss=0.1, uplink_loss=0.02)
    offer(air, 1, sent := numbered(air.random, 0, 100))
    air.run_until(lambda: len(air.up[1]) > 10 + 5 * seed)
    before = len(air.down[1])
    air.restart_station()
    for payload in (later := numbered(air.random, 100, 10)):
        air.station.send(1, payload)
    drain(air)
    report = air.ues[1].report()
    assert_in_order_and_once(air.up[1], sent)
    assert len(sent) - len(air.up[1]) <= report["unconfirmed"] < 15
    assert report["delivered"] + report["unconfirmed"] == len(sent) and report["station_restarts"] == 1
    assert air.down[1] == sent[:before] + later


@pytest.mark.parametrize("seed", range(4))
def test_a_ue_restart_doubles_nothing_and_counts_what_may_be_lost(seed):
    air = PaperCell(CELL, [1, 2], seed, downlink_loss=0.1, uplink_loss=0.02)
    offer(air, 1, sent := numbered(air.random, 0, 100))
    air.station.close(1)
    air.run_until(lambda: len(air.down[1]) > 10 + 5 * seed)
    before = len(air.up[1])
    air.restart_ue(1)
    for payload in (later := numbered(air.random, 100, 10)):
        air.queues[1].put(payload)
    drain(air)
    air.run_until(lambda: air.ues[1].downlink_ended)
    counts = row(air, 1)["downlink"]
    assert_in_order_and_once(air.down[1], sent)
    assert len(sent) - len(air.down[1]) <= counts["unconfirmed"] == len(sent) - counts["delivered"]
    assert air.up[1] == sent[:before] + later
    assert air.station.scheduler.roster.progress[1].report(0)["unfinished"]


@pytest.mark.parametrize(("slots", "timeouts"), [(30, 0), (500, 1)])
def test_a_fade_loses_nothing_even_if_the_ue_is_timed_out(slots, timeouts):
    air = PaperCell(CELL, [1, 2], downlink_loss=0.1)
    offer(air, 1, sent := numbered(air.random, 0, 60))
    air.run_until(lambda: len(air.up[1]) > 10)
    air.faded = {1}
    air.run(slots)
    assert air.ues[1].state == "searching" and row(air, 1)["state"] == ("absent" if timeouts else "ranging")
    air.faded = set()
    drain(air)
    assert air.up[1] == sent and air.down[1] == sent
    assert (row(air, 1)["timeouts"], row(air, 2)["timeouts"]) == (timeouts, 0)


@pytest.mark.parametrize("jump", [-1000, 50, 100_000])
def test_a_jump_in_the_base_stations_time_loses_nothing(jump):
    air = PaperCell(CELL, [1], downlink_loss=0.1)
    air.slot = 1000
    offer(air, 1, sent := numbered(air.random, 0, 60))
    air.run_until(lambda: len(air.up[1]) > 10)
    air.slot, air.grants = air.slot + jump, {}
    drain(air)
    assert air.up[1] == sent and air.down[1] == sent


def test_a_ue_is_silent_without_a_beacon():
    air = PaperCell(CELL, [1])
    ue = air.ues[1]
    assert ue.state == "searching" and all(ue.burst(slot) is None for slot in range(20))
    offer(air, 1, numbered(air.random, 0, 60))
    air.run_until(lambda: air.up[1])
    assert ue.burst(air.slot) is not None
    ue.beacon_lost()
    assert all(ue.burst(air.slot + more) is None for more in range(20))


def test_unanswered_calls_back_off_and_grow_louder():
    ue = PaperCell(CELL, [1]).ues[1]
    station, calls = AirStation(CELL, Scheduler(CELL), LEAD), []
    for slot in range(600):
        ue.hear(slot, station.plan(slot)[1].control, (), 10.0)
        calls += [sent[0]] if (sent := ue.transmission(slot)) else []
    gaps = [b.first_slot - a.first_slot for a, b in pairwise(calls)]
    assert [call.gain_db for call in calls[:7]] == [-10, -7, -4, -1, 2, 5, 5]
    assert min(gaps) == gaps[0] == 2 * LEAD + 8 and len(set(gaps)) > 5 and max(gaps) <= 4.5 * gaps[0]


def test_an_idle_ue_is_served_quickly_beside_a_bulk_transfer():
    air = PaperCell(CELL, [1, 2])
    air.run_until(air.joined)
    air.run(30)
    air.queues[1].put(b"ping")
    assert air.run_until(lambda: air.up[1]) <= 2 * LEAD + 3
    offer(air, 2, [bytes(200_000)])
    air.run(50)
    air.queues[1].put(b"ping")
    assert air.run_until(lambda: len(air.up[1]) == 2) <= 2 * LEAD + 3 + 16
    air.station.send(1, b"pong")
    assert air.run_until(lambda: air.down[1]) <= 2 and not air.up[2] and not air.down[2]


def test_queues_can_be_kept_short():
    air = PaperCell(CELL, [1], queue_bytes=3000)
    assert [air.station.send(1, bytes(1000)) for _ in range(4)] == [True, True, False, False]
    for _ in range(20):
        air.queues[1].put(bytes(1000))
    while len(air.up[1]) < 20 and air.slot < 1000:
        air.step()
        assert air.ues[1].report()["queued_bytes"] <= 3000
    assert len(air.up[1]) == 20 and row(air, 1)["downlink"]["refused"] == 2


def test_256_ues_join_together_and_fill_every_pilot():
    air, most = PaperCell(MMTC, [ue.id for ue in MMTC.ues]), []

    def watch(sent):
        assert len(sent.control) <= max_control_bytes(MMTC)
        most.append(len(air.station.schedule["grants"]))
        return sent

    air.tamper_down = watch
    assert air.run_until(air.joined) < 1200
    for queue in air.queues.values():
        queue.put(bytes(3000))
    air.run(40)
    assert max(most) >= 32


def test_operators_are_served_and_wired_ues_are_turned_away():
    air = PaperCell(CELL, [1])
    pin = control.message("set", ue_id=1, modulation="bpsk", code_rate="1/5")  # too small for a hello
    assert "air" in air.station.handle(pin)
    assert air.station.handle(control.message("join", ue_id=1, session="a"))["type"] == "error"
    offer(air, 1, [b"data"])
    air.run_until(lambda: air.up[1])
    with pytest.raises(InputError, match="no downlink"):
        AirStation(wired := CELL.replace(downlink=False), Scheduler(wired), LEAD)


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.randrange(1, 4) if data else 0):
        data[rng.randrange(min(len(data), 40))] ^= 1 << rng.randrange(8)
    return bytes(data[: rng.choice([None, None, None, rng.randrange(40)])])


def size_bytes(air):
    station = air.station._links, air.station._acks
    members = air.station.scheduler.roster.members
    ues = [(ue._planned, ue._downlink, ue._uplink._kept) for ue in air.ues.values()]
    return len(pickle.dumps((station, members, ues)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("forged", [False, True], ids=["replayed", "forged"])
def test_frames_from_a_stranger_neither_end_nor_swell_a_cell(seed, forged):
    air, rng = PaperCell(CELL, [1, 2], seed, queue_bytes=4000), random.Random(seed)
    old_slots, old_packets = [], []

    def down(sent):
        old_slots.append(sent)
        if rng.random() > 0.2:
            return sent
        if not forged:
            return rng.choice(old_slots)
        data = tuple(block._replace(payload=mutated(rng, block.payload)) for block in sent.data)
        return sent._replace(control=mutated(rng, sent.control), data=data)

    def up(payload):
        old_packets.append(payload)
        return payload if rng.random() > 0.2 else mutated(rng, payload) if forged else rng.choice(old_packets)

    air.tamper_down, air.tamper_up = down, up
    for slot in range(600):
        for ue_id, queue in air.queues.items():
            air.station.send(ue_id, bytes(300))
            if not queue.queued_messages:
                queue.put(bytes(300))
        air.step()
        assert slot % 50 or size_bytes(air) < 150_000
    # Once the stranger has gone, the cell works again.
    air.tamper_down = air.tamper_up = lambda value: value
    if forged:  # forged sizes can leave a session cutting its messages in the wrong places
        air.restart_ue(1)
    air.run(500)
    offer(air, 1, [b"after"])
    air.run_until(lambda: air.up[1][-1] == air.down[1][-1] == b"after")


@pytest.mark.parametrize("way", ["up", "down"])
def test_ends_that_a_forgery_puts_out_of_step_begin_a_new_session(way):
    air = PaperCell(CELL, [1])
    air.run_until(air.joined)
    air.run(20)
    if way == "up":  # the base station is told of messages that do not exist
        air.station.scheduler.roster.members[1].arq.expect([10] * 50)
    else:  # it is told that a block has come, which has not
        air.station.send(1, b"lost")
        air.station.plan(air.slot)
        air.station._links[1].downlink.acknowledge(Feedback(5, air.slot, 1), air.slot)
        air.slot += 1
    offer(air, 1, [b"first"])
    air.run_until(lambda: row(air, 1)["joins"] == 2)
    offer(air, 1, [b"after"] * 60)  # the first take the numbers of the forged ones, and count as duplicates
    air.run_until(lambda: air.up[1][-1:] == air.down[1][-1:] == [b"after"])


def test_forged_calls_leave_no_members_behind():
    station = AirStation(CELL, Scheduler(CELL), LEAD)
    grants = {}
    for slot in range(500):
        grants[slot + LEAD] = station.plan(slot)[0]
        calls = (1, 2, 3) if slot < 50 else ()
        station.observe(slot_result(CELL, slot, grants.pop(slot, []), (), {}, calls))
    assert not station.scheduler.roster.members and not any(grants.values()) and not station.joined
