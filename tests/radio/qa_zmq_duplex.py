"""The ZeroMQ air's downlink, between plain sinks and sources, with threads for processes."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.phy.waveform.shaping import LEVEL
from gnuradio.cpscm.radio.duplex import slots_ahead
from gnuradio.cpscm.radio.settings import ZmqSettings
from gnuradio.cpscm.radio.zmq import frames, peer
from gnuradio.cpscm.radio.zmq.air import AirSettings, serve
from gnuradio.cpscm.radio.zmq.ue_link import DownlinkSettings, UeLink
from gnuradio.cpscm.sim.channel import Channel
from plain_ends import Sink, Source, centres, pulse
from processes import PATIENCE, free_endpoints, until

UES = (Ue(1, 1), Ue(2, 1))
CELL = Cell(2, 64, 16, 4, UES, chip_rate=480e3, oversampling=2, data_frames=6, live=True, downlink=True)
SIZE = CELL.slot_samples
PPM = (20.0, -15.0)


class Rig:
    def __init__(self, pool, taps):
        self.pool, self.taps, self.over, self.log = pool, taps, threading.Event(), []
        self.radio = ZmqSettings(free_endpoints(1)[0], 1e9, 1.2e9)

    def poll(self):
        return not self.over.is_set()

    def channel(self, poll=lambda: True, impairments=None, **settings):
        uplink = Channel(CELL, self.taps, np.inf, impairments=impairments)
        settings = AirSettings(self.radio.endpoint, speed=np.inf, **settings)
        downlink = DownlinkSettings(np.inf, PPM, self.taps)
        return self.pool.submit(
            serve, uplink, settings, lambda: self.poll() and poll(), self.log.append, downlink
        )

    def end(self, sink, source, station=False, radio=None):
        radio = radio or self.radio
        return self.pool.submit(peer.duplex, CELL, radio, sink, source, self.poll, station=station)


@pytest.fixture
def rig(tmp_path):
    np.save(tmp_path / "taps.npy", np.ones((2, 2, 1), complex))
    with ThreadPoolExecutor(5) as pool:
        rig = Rig(pool, str(tmp_path / "taps.npy"))
        yield rig
        rig.over.set()


def hertz(samples):
    return np.angle(np.vdot(samples[:-1], samples[1:])) / (2 * np.pi) * CELL.sample_rate


@pytest.mark.parametrize("ue_id", [1, 2])
def test_one_oscillator_moves_the_clock_and_both_carriers(rig, ue_id):
    error, delay = 1e-6 * PPM[ue_id - 1], 14
    air = rig.channel(ues=1, slots=200, impairments={"ue_delay_chips": (delay / 2, delay / 2)})
    at_station, at_ue = Sink(), Sink()
    down = Source(0, lambda slot: pulse(SIZE) if slot in (10, 190) else None, at_station)
    up = Source(ue_id, lambda slot: pulse(SIZE, 5) if len(up.slots) in (20, 170) else None, at_ue)
    ends = [rig.end(at_station, down, station=True), rig.end(at_ue, up)]
    report = air.result(PATIENCE)
    assert [end.result(PATIENCE)["malformed"] for end in ends] == [0, 0]
    assert report["downlink"] == {"slots": 2, "ues": [{"id": ue_id, "oscillator_ppm": PPM[ue_id - 1]}]}

    heard, answers = centres(at_ue), centres(at_station)
    assert at_station.first == 0 and at_ue.first > 1000 * SIZE
    assert heard[1] - heard[0] == pytest.approx(180 * SIZE * (1 + error), abs=0.05)
    # By the UE's one clock, each answer left this long after it heard the first pulse.
    waits = np.array([up.slots[19], up.slots[169]]) * SIZE - 5 + SIZE / 2 - heard[0]
    assert answers == pytest.approx(10.5 * SIZE + 2 * delay + waits / (1 + error), abs=0.05)
    assert hertz(at_ue.samples()[0]) == pytest.approx(-error * 1.2e9, abs=5)
    assert hertz(at_station.samples()[0]) == pytest.approx(error * 1e9, abs=5)
    for source in (down, up):
        assert set(np.diff(source.slots)) == {1}
        assert max(source.ahead) <= slots_ahead(CELL, rig.radio) * SIZE


def test_a_ue_that_only_sends_shares_the_air_and_last_bursts_arrive(rig):
    air, sink = rig.channel(ues=2, until_done=True), Sink()
    rig.end(sink, Source(0), station=True)
    wired = Source(1, lambda slot: pulse(SIZE) if slot == 2 else None, count=3)
    rig.pool.submit(peer.transmit, CELL, rig.radio, wired, rig.poll)
    last = Source(2, lambda slot: pulse(SIZE, 1 - SIZE) if last.ended else None, count=9)
    rig.end(Sink(), last)
    assert air.result(PATIENCE)["bursts"] == 2
    until(lambda: sink.finished)
    assert len(centres(sink)) == 2
    assert np.sum(abs(sink.samples()[0]) ** 2) == pytest.approx(
        2 * np.sum(pulse(SIZE).rows[0].real ** 2), 0.02
    )


def test_time_never_goes_back_when_the_channel_restarts(rig):
    sinks = Sink(), Sink()
    sources = Source(0), Source(1)
    rig.end(sinks[0], sources[0], station=True)
    rig.end(sinks[1], sources[1])
    rig.channel(lambda: len(sources[1].slots) < 10, ues=1).result(PATIENCE)
    rig.channel(ues=1, slots=10).result(PATIENCE)
    for sink, source in zip(sinks, sources, strict=True):
        assert (sink.begins, len(sink.skips)) == (1, 1)
        assert min(np.diff(source.slots)) == 1


def test_other_carriers_and_a_drifting_base_station_are_refused(rig):
    air = rig.channel(lambda: "stop" not in rig.log)
    rig.end(Sink(), Source(1))
    until(lambda: "UE 1 joined" in rig.log)
    with pytest.raises(InputError, match="UE 1 has --freq 1000000000 and --downlink-freq 1200000000"):
        rig.end(Sink(), Source(2), radio=ZmqSettings(rig.radio.endpoint)).result(PATIENCE)
    with pytest.raises(InputError, match=r"at least 1\.92 MHz apart"):
        rig.end(Sink(), Source(2), radio=ZmqSettings(rig.radio.endpoint, 1e9, 1.001e9)).result(PATIENCE)
    rig.log.append("stop")
    air.result(PATIENCE)
    rig.channel(impairments={"drift_ppm": 3})
    with pytest.raises(InputError, match="--oscillator-ppm instead"):
        rig.end(Sink(), Source(0), station=True).result(PATIENCE)


@pytest.mark.parametrize("carriers", [3, [1e9], [1e9, "2"], [1e9, float("nan")], [0, 1e9], [1, 10**400]])
def test_bad_carriers_in_a_hello_are_malformed(carriers):
    body = json.dumps({"cell": {}, "ues": [], "carriers_hz": carriers}).encode()
    with pytest.raises(frames.Malformed):
        frames.read_carriers(frames.unpack([frames.pack(frames.Kind.HELLO, 0, 0, body)]))


@pytest.mark.parametrize(("preset", "channel"), [("field", "rayleigh"), ("mmtc", "tdl-a")])
def test_each_ue_has_its_own_noise_and_oscillator(preset, channel):
    cell = Cell.load(preset)
    uplink, settings = Channel(cell, channel, 30), DownlinkSettings(7, 20, channel)
    links = [UeLink(uplink, settings, ue.id, (1e9, 2e9), 0, 0) for ue in cell.ues[:2]]
    noise = [link.hear(None)[0, 20:4000] for link in links]
    assert np.var(noise[0]) == pytest.approx(cell.oversampling * LEVEL**2 * 10**-0.7, rel=0.2)
    assert abs(np.corrcoef(*noise)[0, 1]) < 0.1
    assert links[0].ppm != links[1].ppm and max(abs(link.ppm) for link in links) <= 20


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("small --downlink-esn0 10", "has no downlink"),
        ("field --oscillator-ppm 1,2", "one for each of the 16 UEs"),
        ("field --oscillator-ppm 500", "at most 100"),
        ("field --drift-ppm 2", "--oscillator-ppm instead"),
    ],
)
def test_the_command_refuses(words, reason, capsys):
    assert main(["channel", *words.split(), "--air", free_endpoints(1)[0]]) == 2
    assert reason in capsys.readouterr().err
