"""The ZeroMQ air's lock step, timing, membership and frames, with threads for processes."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq
from gnuradio.cpscm import Cell
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.modem.bursts import Burst
from gnuradio.cpscm.radio.settings import ZmqSettings
from gnuradio.cpscm.radio.zmq import frames, peer
from gnuradio.cpscm.radio.zmq.air import AirSettings, serve
from gnuradio.cpscm.radio.zmq.frames import Kind
from gnuradio.cpscm.sim.channel import Channel
from processes import PATIENCE, free_endpoints, until

CELL = Cell.load("small")
SIZE = CELL.slot_samples


class Sink:
    def __init__(self):
        self.blocks, self.events = [], []

    def begin(self, sample):
        self.events.append(("begin", sample))

    def feed(self, antennas):
        self.blocks.append(np.array(antennas))

    def skip(self, count):
        self.events.append(("skip", count))

    def drain(self):
        self.drained = len(self.blocks)

    def finish(self):
        self.events.append(("finish", 0))


class Source:
    def __init__(self, ue_id, make=lambda slot: None, count=None):
        self.ue_ids, self.make, self.count, self.slots = [ue_id], make, count, []

    @property
    def ended(self):
        return len(self.slots) == self.count

    def burst(self, slot):
        self.slots.append(slot)
        return self.make(slot)


class Rig:
    def __init__(self, pool, context):
        self.pool, self.context, self.over, self.log = pool, context, threading.Event(), []
        self.radio = ZmqSettings(free_endpoints(1)[0])

    def poll(self):
        return not self.over.is_set()

    def channel(self, poll=lambda: True, **settings):
        simulator, settings = Channel(CELL, "flat", np.inf), AirSettings(self.radio.endpoint, **settings)
        return self.pool.submit(serve, simulator, settings, lambda: self.poll() and poll(), self.log.append)

    def station(self, sink):
        return self.pool.submit(peer.receive, CELL, self.radio, sink, self.poll)

    def ue(self, source, cell=CELL):
        return self.pool.submit(peer.transmit, cell, self.radio, source, self.poll)

    def raw(self, ue_ids):
        socket = self.context.socket(zmq.DEALER)
        socket.rcvtimeo = 1000 * PATIENCE
        socket.connect(self.radio.endpoint)
        socket.send(frames.pack(Kind.HELLO, 0, 0, frames.hello_body(CELL, ue_ids)))
        return socket


def next_frame(socket, kind):
    while (frame := frames.unpack([socket.recv()])).kind != kind:
        pass
    return frame


@pytest.fixture
def rig():
    context = zmq.Context()
    with ThreadPoolExecutor(8) as pool, contextlib.ExitStack() as stack:
        rig = Rig(pool, context)
        stack.callback(rig.over.set)
        yield rig
    context.destroy(linger=0)


@pytest.mark.parametrize("advance", [0, 37, -37, SIZE, -SIZE])
def test_a_burst_lands_where_its_advance_says(rig, advance):
    row, sink = np.exp(1j * np.arange(SIZE) ** 2).astype(np.complex64), Sink()
    rig.ue(Source(3, lambda slot: Burst([row], advance), 1))
    station = rig.station(sink)
    totals = rig.channel(ues=1, until_done=True).result(PATIENCE)
    assert station.result(PATIENCE)["air_ended"] and totals["bursts"] == 1
    sent = np.zeros(len(sink.blocks) * SIZE, np.complex64)
    sent[SIZE - advance : 2 * SIZE - advance] = row
    reference = Channel(CELL, "flat", np.inf)
    expected = np.hstack([reference.apply({2: slot}) for slot in sent.reshape(-1, SIZE)])
    assert abs(expected).max() > 0.1
    np.testing.assert_allclose(np.hstack(sink.blocks), expected, atol=1e-5)


def test_ues_stay_within_the_window_and_the_clock_within_its_speed(rig):
    sink, leads = Sink(), []
    source = Source(1, lambda slot: leads.append(slot - (len(sink.blocks) - 1)))
    rig.ue(source), rig.station(sink)
    totals = rig.channel(ues=1, slots=30, window=3, speed=0.1).result(PATIENCE)
    assert source.slots == list(range(1, 31)) and max(leads) == 3
    assert totals["seconds"] > 33 * SIZE / CELL.sample_rate / 0.1


def test_bad_frames_are_counted_and_a_vanished_ue_is_dropped(rig):
    sink = Sink()
    channel, raw = rig.channel(ues=1, slots=40), rig.raw([1])
    rig.station(sink)
    next_frame(raw, Kind.ASK)
    good = frames.pack_burst(1, Burst([np.ones(SIZE)]))
    bad = [
        b"",
        b"x" * 99,
        good[:4] + b"\x09" + good[5:],
        frames.pack(Kind.HELLO, 0, 0, b"[" * 9999),
        frames.pack_burst(999, None),
        good[:-9] + b"\x01",
        frames.pack_burst(2, Burst([np.full(SIZE, np.nan)])),
        frames.pack_burst(3, Burst([np.ones(SIZE)], SIZE + 1)),
    ]
    for data in bad:
        raw.send(data)
    until(lambda: getattr(sink, "drained", 0) == 3)  # starved, as the air waits for slot 4
    witness = Source(2)
    rig.ue(witness)
    until(lambda: witness.slots)
    raw.close(linger=0)
    totals = channel.result(PATIENCE)
    assert (totals["malformed"], totals["dropped"], totals["bursts"]) == (len(bad), 1, 0)
    assert witness.slots == list(range(4, 41)) and not np.hstack(sink.blocks).any()


def test_a_vanished_base_station_is_dropped_and_replaced(rig):
    source, sink = Source(1), Sink()
    rig.channel(ues=1), rig.ue(source)
    raw = rig.raw([])
    next_frame(raw, Kind.SAMPLES)
    raw.close(linger=0)
    until(lambda: len(source.slots) > 20)
    rig.station(sink)
    until(lambda: sink.blocks)
    assert sink.events[0][1] > 10 * SIZE and "the base station vanished" in rig.log


def test_peers_outlive_a_channel_and_see_a_gap(rig):
    source, sink = Source(1), Sink()
    ue, station = rig.ue(source), rig.station(sink)
    assert not rig.channel(lambda: len(sink.blocks) < 10, ues=1).result(PATIENCE)["ended"]
    rig.channel(ues=1, slots=10).result(PATIENCE)
    assert ue.result(PATIENCE)["air_ended"] and station.result(PATIENCE)["air_ended"]
    assert [name for name, _ in sink.events] == ["begin", "skip", "finish"]
    assert (np.diff(source.slots) > 0).all() and np.diff(source.slots).max() > 1


def test_a_peer_says_when_its_channel_has_gone(rig, capsys):
    sink = Sink()
    rig.station(sink)
    rig.channel(lambda: not sink.blocks).result(PATIENCE)
    until(lambda: "has gone" in capsys.readouterr().err)


def test_refusals_name_their_cause(rig):
    rig.channel(timeout=1), rig.ue(Source(1))
    until(lambda: "UE 1 joined" in rig.log)
    cases = {
        "already attached": rig.ue(Source(1)),
        "no UE 77": rig.ue(Source(77)),
        "differs": rig.ue(Source(2), Cell.load("lab")),
        "in use": rig.channel(),
    }
    for words, future in cases.items():
        with pytest.raises(InputError, match=words):
            future.result(PATIENCE)
