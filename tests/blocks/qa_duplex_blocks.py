"""Both ends of a cell with a downlink as blocks, and the simulated cell between them."""

import random
import time
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, cpscm, gr
from gnuradio.cpscm.blocks.base import WORK_DONE, GuardedBlock
from gnuradio.cpscm.blocks.control_messages import control_pdu, read_control
from gnuradio.cpscm.blocks.timed_sink import RX_TIME, seconds_of, time_stamp
from gnuradio.cpscm.mac import control
from gnuradio.cpscm.modem.traffic import random_payload
from processes import until

FIELD = cpscm.Cell.load("field")
CELL = FIELD.replace(antennas=2, ues=FIELD.ues[:2])
SIZE = CELL.slot_samples


def pdu(payload, **meta):
    return pmt.cons(pmt.to_pmt(meta), pmt.init_u8vector(len(payload), list(payload)))


class Sender(GuardedBlock):
    def __init__(self, *messages):
        super().__init__([], [])
        self.message_port_register_out(pmt.intern("out"))
        self.messages = messages

    def prepare(self):
        for message in self.messages:
            self.message_port_pub(pmt.intern("out"), message)
        self._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))


def kept(top, block, port):
    store = blocks.message_debug()
    top.msg_connect(block, port, store, "store")
    return lambda: [store.get_message(n) for n in range(store.num_messages())]


def payloads(messages, ue_id):
    mine = [m for m in messages if pmt.to_python(pmt.car(m))["ue_id"] == ue_id]
    return [bytes(pmt.u8vector_elements(pmt.cdr(m))) for m in mine]


@contextmanager
def running(top):
    top.start()
    try:
        yield
    finally:
        top.stop()
        top.wait()


def simulated(*sent, port="send", queue_bytes=2**20, **options):
    top, air = gr.top_block(), cpscm.simulated_duplex_cell(CELL, seed=1, real_ues=1, **options)
    station = cpscm.duplex_base_station(CELL, "messages", queue_bytes=queue_bytes, workers=1)
    for antenna in range(CELL.antennas):
        top.connect((air, antenna), (station, antenna))
    top.msg_connect(station, "downlink", air, "downlink")
    top.msg_connect(Sender(*sent), "out", station, port)
    return top, air, station


def test_messages_cross_the_simulated_cell_both_ways():
    down = {1: [b"one", random.Random(1).randbytes(3000)], 2: [b"two"]}
    top, air, station = simulated(*(pdu(data, ue_id=key) for key in down for data in down[key]), load=0.1)
    received, delivered, stats = (
        kept(top, air, "pdus"),
        kept(top, station, "pdus"),
        kept(top, station, "stats"),
    )

    def confirmed():
        return [ue["downlink"]["delivered"] for ue in station.report()["ues"]] == [2, 1]

    with running(top):
        until(lambda: station.error or air.error or (confirmed() and len(received()) == 3))
        until(lambda: station.error or air.error or all(payloads(delivered(), key) for key in down))
    assert (station.error, air.error) == (None, None)
    assert {key: payloads(received(), key) for key in down} == down
    for key in down:
        got = payloads(delivered(), key)
        assert got == [random_payload(1, key, number, len(data)) for number, data in enumerate(got)]
    assert [ue["state"] for ue in station.report()["ues"]] == ["active", "active"]
    assert {"state", "downlink", "sinr_db"} <= pmt.to_python(stats()[0])["ues"][0].keys()
    assert [ue["receiver"] for ue in air.report()["ues"]] == ["real", "modelled"]


def test_a_finite_simulation_ends_by_itself_and_repeats():
    runs = []
    for _ in range(2):
        top, air, station = simulated(load=0.2, slots=10)
        delivered = []
        station.watch(lambda _, messages, delivered=delivered: delivered.extend(messages))
        top.run()
        assert len(delivered) == air.simulation.offered.total() > 0
        runs.append([(message.ue_id, message.slot, message.payload) for message in delivered])
    assert runs[0] == runs[1]


def test_a_full_queue_drops_and_counts(capfd):
    top, _, station = simulated(*[pdu(bytes(600), ue_id=2)] * 3, queue_bytes=1000, downlink_loss=1)
    with running(top):
        until(lambda: station.report()["ues"][1]["downlink"]["refused"] == 2)
    assert "downlink queue of UE 2 is full, 2 PDUs dropped" in capfd.readouterr().err


def test_an_operator_is_answered():
    top, _, station = simulated(control_pdu(control.message("status")), pmt.PMT_T, port="control", load=0)
    sent = kept(top, station, "schedules")
    with running(top):
        until(
            lambda: {read_control(message)["type"] for message in sent()} == {"schedule", "status", "error"}
        )


@pytest.mark.parametrize(
    ("message", "text"),
    [(pdu(b"x"), "names no UE"), (pdu(b"x", ue_id=9), "9"), (pmt.intern("x"), "not a PDU of bytes")],
)
def test_a_bad_pdu_ends_the_flowgraph(message, text):
    top, _, station = simulated(message)
    top.run()
    assert isinstance(station.error, cpscm.InputError) and text in str(station.error)


class Radio:
    """One end's receiver, transmitter and clock. Time moves when both ends wait for it."""

    def __init__(self, air, end, antennas, offset):
        self.air, self.end, self.offset, self.waiting_at = air, end, offset, None
        self.source, self.sink = RadioSource(self, antennas), RadioSink(self)
        self.sent = {}  # by slot of true time

    def now(self):
        self.seen = self.air.sample
        return Fraction(self.seen + self.offset) / Fraction(CELL.sample_rate)

    def sleep(self, _):
        self.waiting_at = self.seen
        time.sleep(0.0005)

    @property
    def idle(self):
        """The end has decoded up to now, and the air has all that it has sent."""
        receiver, sender = self.end._receiver, self.end._sender
        return (
            self.waiting_at == self.air.sample
            and receiver.nitems_read(0) == self.air.sample
            and self.sink.nitems_read(0) == sender.nitems_written(0)
        )


class RadioSink(GuardedBlock):
    def __init__(self, radio):
        super().__init__([np.complex64], [])
        self.radio, self.sample = radio, 0

    def process(self, inputs, outputs):
        first, row = self.nitems_read(0), inputs[0]
        for tag in self.get_tags_in_window(0, 0, len(row), pmt.intern("tx_time")):
            if tag.offset > first:
                row = row[: tag.offset - first]
                break
            self.sample = round(seconds_of(tag.value) * Fraction(CELL.sample_rate)) - self.radio.offset
        slot, at = divmod(self.sample, SIZE)
        row = row[: SIZE - at]
        self.radio.sent.setdefault(slot, np.zeros(SIZE, np.complex64))[at : at + len(row)] = row
        self.sample += len(row)
        self.consume(0, len(row))
        return 0


class RadioSource(GuardedBlock):
    def __init__(self, radio, antennas):
        super().__init__([], [np.complex64] * antennas)
        self.radio, self.random = radio, np.random.default_rng(antennas)
        self.set_output_multiple(SIZE)

    def process(self, inputs, outputs):
        radio, first = self.radio, self.nitems_written(0)
        while first == radio.air.sample and not radio.air.ended:
            time.sleep(0.0005)
        if radio.air.ended:
            return WORK_DONE
        for port, out in enumerate(outputs):
            if not first:
                self.add_item_tag(port, 0, RX_TIME, time_stamp(radio.offset / Fraction(CELL.sample_rate)))
            noise = 0.003 * self.random.standard_normal(2 * SIZE).view(complex)
            out[:SIZE] = noise + 0.5 * 1j**port * radio.other.sent.get(first // SIZE, 0)
        return SIZE


class Air:
    sample, ended = 0, False


def test_a_ue_block_joins_a_base_station_block_by_streams():
    """The two radios' times differ by 1234 samples and 1000 slots, and only the beacon tells the UE."""
    top, air = gr.top_block(), Air()
    station = cpscm.duplex_base_station(CELL, workers=1)
    ue = cpscm.duplex_ue(CELL, 2, 2.41e9, 2.47e9)
    radios = Radio(air, station, CELL.antennas, 50 * SIZE), Radio(air, ue, 1, 1050 * SIZE + 1234)
    radios[0].other, radios[1].other = radios[::-1]
    for radio in radios:
        for port in range(radio.end.input_signature().min_streams()):
            top.connect((radio.source, port), (radio.end, port))
        top.connect(radio.end, radio.sink)
        radio.end.follow(radio)
    up, down = random.Random(1).randbytes(2000), random.Random(2).randbytes(2000)
    top.msg_connect(Sender(pdu(up)), "out", ue, "send")
    top.msg_connect(Sender(pdu(down, ue_id=2)), "out", station, "send")
    at_station, at_ue, stats = kept(top, station, "pdus"), kept(top, ue, "pdus"), kept(top, ue, "stats")

    def arrived():
        return station.error or ue.error or (at_station() and at_ue())

    top.start()
    try:
        while not arrived():
            assert air.sample < 2000 * SIZE, (station.report(), ue.report())
            while not (arrived() or all(radio.waiting_at is not None and radio.idle for radio in radios)):
                time.sleep(0.0005)
            air.sample += SIZE
        state = ue.state
    finally:
        air.ended = True
        top.wait()  # each end's transmitter stops when its received stream ends
    assert (station.error, ue.error, state) == (None, None, "active")
    assert (payloads(at_station(), 2), payloads(at_ue(), 2)) == ([up], [down])
    assert min(radios[1].sent) > min(radios[0].sent)
    assert station.report()["sent"]["slots_skipped"] == 0 and "state" in pmt.to_python(stats()[0])


def test_a_ue_that_hears_only_noise_is_silent():
    noise = np.random.default_rng(0).standard_normal(40 * SIZE).view(complex) / 100
    top, ue, sink = gr.top_block(), cpscm.duplex_ue(CELL, 1, 1e9, 1.1e9, "random"), blocks.vector_sink_c()
    top.connect(blocks.vector_source_c(noise), ue, sink)
    top.run()
    assert (ue.error, ue.state, len(sink.data())) == (None, "searching", 0)


@pytest.mark.parametrize(
    ("name", "arguments", "remedy"),
    [
        ("base_station", ["field"], "use duplex_base_station"),
        ("scheduler", ["field"], "use duplex_base_station"),
        ("ue_transmitter", ["field", 1], "use duplex_ue"),
        ("burst_transmitter", ["field", [1]], "use duplex_ue"),
        ("simulated_live_cell", ["field"], "use simulated_duplex_cell"),
        ("simulated_cell", ["field"], "use simulated_duplex_cell"),
        ("duplex_base_station", ["mmtc"], "downlink = true"),
        ("duplex_ue", ["small", 1, 1e9, 2e9], "downlink = true"),
        ("simulated_duplex_cell", ["mmtc"], "downlink = true"),
        ("duplex_ue", ["field", 1, 0, 2e9], "uplink_hz"),
        ("duplex_base_station", ["field", "messages", "fc32", True], "set live to False"),
        ("simulated_duplex_cell", ["field", "flat", 20, 0, {"drift_ppm": 1}], "oscillator_ppm"),
    ],
)
def test_the_wrong_block_or_setting_is_refused_with_the_remedy(name, arguments, remedy):
    with pytest.raises(cpscm.InputError, match=remedy):
        getattr(cpscm, name)(*arguments)
