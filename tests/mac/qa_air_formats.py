"""The control formats of the air against their page, and their parsers against anything at all."""

import contextlib
import dataclasses
import random
from pathlib import Path

import numpy as np
import pytest
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.mac.air import reports
from gnuradio.cpscm.mac.air.bits import Malformed
from gnuradio.cpscm.mac.air.broadcast import Ack, AirGrant, Control, ControlFormat
from gnuradio.cpscm.mac.air.downlink_arq import WINDOW_BYTES, DownlinkReassembler, DownlinkSender
from gnuradio.cpscm.mac.air.reports import Feedback, Hello, Report
from gnuradio.cpscm.mac.air.station import AirStation
from gnuradio.cpscm.mac.air.ue import AirUe
from gnuradio.cpscm.mac.scheduler import Scheduler
from gnuradio.cpscm.modem.downlink.format import DataBlock, max_control_bytes
from gnuradio.cpscm.modem.grants import Grant
from gnuradio.cpscm.modem.receiver import Receiver
from gnuradio.cpscm.modem.traffic import MessageQueue
from gnuradio.cpscm.phy.estimate.access import call_samples, find_calls, tones
from gnuradio.cpscm.sim.channel import Channel
from hypothesis import given, settings
from hypothesis import strategies as st

FIELD, MMTC = Cell.load("field"), Cell.load("mmtc").replace(downlink=True)
PAGE = Path(__file__).parents[2] / "docs/reference/air-control.md"
seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)

GRANT = Grant(3, 112, 2, 0, "16qam", "3/4", 1, 1000, 200, False, 141, -58.59375, -2.25, 1, True)
CONTROL = Control(0x12345678, 12, False, [AirGrant(GRANT, False, True)], [Ack(3, 0xBEEF, 7, 2, 1, False)])


def packed(*fields):
    """Written from the page's tables, with none of the product's code."""
    bits = "".join(format(value % 2**width, f"0{width}b") for value, width in fields)
    return bytes(int(bits[n : n + 8].ljust(8, "0"), 2) for n in range(0, len(bits), 8))


def test_the_control_part_is_as_its_page_says():
    header = (1, 4), (0, 1), (12, 13), (0x12345678, 32), (5, 6), (1, 8), (1, 8)
    grant = (3, 5), (0b0011, 4), (1, 3), (2, 3), (4, 3), (1, 2), (1000, 22), (200, 12), (141, 14), (-16, 13)
    expected = packed(*header, *grant, (151, 8), (3, 5), (0xBEEF, 16), (7, 16), (2, 11), (1, 16), (0, 1))
    assert ControlFormat(FIELD).encode(CONTROL) == expected
    assert ControlFormat(FIELD).decode(expected, 100, 3) == CONTROL
    assert expected.hex() in PAGE.read_text()


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        (Hello(0xCAFEBEEF, 0x01020304, 112, 7, 1000, 0), "18cafebeef01020304007007e80700"),
        (
            Report(0xBEEF, 14.5, 9, [40, 1000], 0, False, Feedback(300, 101, 5), b"hi"),
            "11beef1d0009020028e80700012c0065000000056869",
        ),
    ],
)
def test_packet_heads_are_as_their_page_says(head, expected):
    assert reports.encode(head).hex() == expected and expected in PAGE.read_text()
    assert reports.decode(bytes.fromhex(expected)) == head


def test_a_data_block_is_as_its_page_says():
    sender = DownlinkSender(100)
    sender.put(b"hi")
    sender.close()
    block = sender.block(0, 0xBEEF, 100)
    assert block.hex() == "beef0000000368690000000001" and block.hex() in PAGE.read_text()
    assert DownlinkReassembler(0xBEEF).add(block) == [b"hi", None]
    assert DownlinkReassembler(0xBEEE).add(block) == []


def test_a_full_slot_of_mmtc_survives_the_trip():
    rng, layout = random.Random(0), ControlFormat(MMTC)
    grants = [
        Grant(ue_id, 16, rng.randint(1, 8), pilot, "qpsk", "1/2", 1, rng.getrandbits(22), rng.randrange(150))
        for pilot, ue_id in enumerate(rng.sample(range(1, 257), 32))
    ]
    grants = [
        dataclasses.replace(g, advance=rng.randint(-9000, 9000), cfo_hz=rng.uniform(-3e4, 3e4), gain_db=-3.1)
        for g in grants
    ]
    acks = [Ack(g.ue_id, 1, 2, 1024, 4, True) for g in grants]
    data = layout.encode(Control(1, 6, False, [AirGrant(g) for g in grants], acks))
    assert len(data) <= max_control_bytes(MMTC)
    for grant, ack in zip(grants, acks, strict=True):
        heard = layout.decode(data, 10, grant.ue_id)
        got = heard.grants[0].grant
        assert abs(got.cfo_hz - grant.cfo_hz) < 15 and abs(got.gain_db - grant.gain_db) <= 0.125
        assert dataclasses.replace(got, cfo_hz=grant.cfo_hz, gain_db=grant.gain_db) == grant
        assert heard.acks == [ack]


@seeded
@given(st.binary(max_size=60), st.integers(0x10, 0x1F))
def test_any_bytes_are_a_packet_head_or_malformed(data, first):
    for payload in (data, bytes([first]) + data):
        with contextlib.suppress(Malformed):
            head = reports.decode(payload)
            assert reports.decode(reports.encode(head)) == head


@seeded
@given(st.lists(st.integers(72, 8 * 29 - 1), max_size=12), st.binary(max_size=40), st.floats())
def test_a_ue_outlives_any_control_part_and_sends_within_full_scale(flips, noise, sinr_db):
    data = bytearray(ControlFormat(FIELD).encode(CONTROL))
    for bit in flips:
        data[bit // 8] ^= 0x80 >> bit % 8
    queue = MessageQueue()
    queue.put(bytes(2000))
    ue = AirUe(FIELD, 3, queue, seed=0)
    ue.hear(99, ControlFormat(FIELD).encode(CONTROL._replace(acks=[Ack(3, ue._tag, 0, 0, 0, False)])), (), 9)
    for control in (noise, bytes(data)):
        ue.hear(100, control, [DataBlock(3, 0, ue._tag.to_bytes(2, "big") + noise)], sinr_db)
    if burst := ue.burst(112):
        assert abs(burst.rows[0].view(np.float32)).max() <= 1 and abs(burst.advance) < FIELD.slot_samples


def test_blocks_behind_a_hole_are_bounded():
    receiver, rng = DownlinkReassembler(0), random.Random(0)
    for _ in range(3000):
        assert receiver.add(rng.randrange(1, 2**20).to_bytes(5, "big") + bytes(1000)) == []
    assert sum(map(len, receiver._early.values())) <= WINDOW_BYTES + 1000


def test_calls_are_found_at_any_delay_and_level_and_noise_is_not():
    rng, callers = np.random.default_rng(0), list(range(1, 257, 2))
    shape = MMTC.antennas, MMTC.slot_length
    noise = (0.01 * rng.standard_normal((*shape, 2)) @ [1, 1j]).astype(np.complex64)
    chips = noise.copy()
    for ue_id in callers:
        delay = rng.integers(0, round(2 * 30e3 / 3e8 * MMTC.chip_rate))  # out to 30 km
        turn = np.exp(2j * np.pi * rng.uniform(-3000, 3000) / MMTC.chip_rate * np.arange(shape[1]))
        gains = rng.standard_normal((MMTC.antennas, 2)) @ [1, 1j] * 10 ** (rng.uniform(-34, -20) / 20)
        chips += gains.astype(np.complex64)[:, None] * (np.roll(call_samples(MMTC, ue_id, 77), delay) * turn)
    calls = find_calls(MMTC, 77, chips)
    assert list(calls.ue_ids) == callers and np.allclose(calls.noise_var, 2e-4, rtol=0.1)
    assert find_calls(MMTC, 77, noise).ue_ids == find_calls(MMTC, 77, 0 * noise).ue_ids == ()


def test_ids_that_share_a_tone_soon_part():
    shared = [len(set(tones(FIELD, np.array([1, 193]), slot))) == 1 for slot in range(1000)]
    assert 0 < sum(shared) < 20


def test_ues_20_km_apart_join_and_send_with_real_signals():
    cell = FIELD.replace(ues=(Ue(1, 2), Ue(2, 2)))
    round_trip_chips, size = 2 * 20e3 / 3e8 * cell.chip_rate, cell.slot_samples
    impairments = {"ue_delay_chips": [0, round_trip_chips], "ue_power_db": [6, -6]}
    channel, station = (
        Channel(cell, esn0_db=15, impairments=impairments),
        AirStation(cell, Scheduler(cell), 4, seed=0),
    )
    receiver = Receiver(cell, lambda result, _: station.observe(result), workers=1)
    receiver.begin(0)
    queues, sent = [MessageQueue(), MessageQueue()], [bytes([n]) * 900 for n in (1, 2)]
    ues = [AirUe(cell, k + 1, queues[k], seed=0) for k in range(2)]
    for queue, payload in zip(queues, sent, strict=True):
        queue.put(payload)
    air = np.zeros((2, 64 * size), np.complex64)
    for slot in range(60):
        grants, downlink = station.plan(slot)
        for grant in grants:
            receiver.grants.add(grant)
        for k, ue in enumerate(ues):
            ue.hear(slot, downlink.control, (), 15.0)
            if burst := ue.burst(slot + 1):
                air[k, (slot + 1) * size - burst.advance :][:size] += burst.rows[0]
        receiver.feed(list(channel.apply(air[:, slot * size :][:, :size].copy())))
    assert sorted(message.payload for message in station.messages()) == sent
    apart_chips = (ues[1].report()["advance"] - ues[0].report()["advance"]) / cell.oversampling
    assert abs(apart_chips - round_trip_chips) < cell.cp_length / 4
