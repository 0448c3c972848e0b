"""The USRP code, on the mock."""

import argparse
import ast
import inspect
import json
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, uhd
from gnuradio.cpscm import Cell, InputError, burst_transmitter
from gnuradio.cpscm.blocks.tx.burst_streamer import BurstStreamer
from gnuradio.cpscm.cli.flags.radio import add_radio, radio_settings
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.coding.packet import payload_size
from gnuradio.cpscm.modem.bursts import Burst, FixedBursts
from gnuradio.cpscm.modem.receiver import Receiver
from gnuradio.cpscm.modem.traffic import FileTraffic, random_payload
from gnuradio.cpscm.radio import mock, usrp
from gnuradio.cpscm.radio.mock import device as mock_device
from gnuradio.cpscm.radio.mock import sink as mock_sink
from gnuradio.cpscm.radio.mock import source as mock_source
from gnuradio.cpscm.radio.usrp import readback
from helpers import finish, tags_of
from usrp_bench import Listener, bar_radios

CELL = Cell.load("small")
SIZE = CELL.slot_samples
SHARED = "--clock-source external --time-source external"
BINDINGS = {name: getattr(uhd, name) for name in dir(uhd)}  # to read, never to call


@pytest.fixture(autouse=True)
def no_radio(monkeypatch):
    bar_radios(monkeypatch.setattr)


@pytest.fixture
def rig(monkeypatch):
    """The mock that the next run gets, with a listener on its sinks."""
    made = mock.MockUhd(CELL)
    made.heard = Listener(CELL, [1, 3])

    def sink(*args):
        radio = type(made).usrp_sink(made, *args)
        radio.on_air = made.heard
        return radio

    made.usrp_sink = sink
    monkeypatch.setattr(mock, "MockUhd", lambda cell: made)
    return made


def options(text, transmit=False):
    parser = argparse.ArgumentParser()
    add_radio(parser, transmit)
    return radio_settings(parser.parse_args(["--radio", "uhd", *text.split()]))


def receive(text, poll=lambda: True):
    messages = []
    receiver = Receiver(CELL, lambda _, new: messages.extend(new))
    counters = usrp.receive(CELL, options(text), receiver, poll)
    for message in messages:
        size = payload_size(CELL, CELL.ue(message.ue_id))
        assert message.payload == random_payload(0, message.ue_id, message.sequence, size)
    return counters, receiver.report()


@pytest.mark.parametrize("source", ["external", "gpsdo"])
def test_separate_radios_share_a_grid(rig, source):
    counters, report = receive(
        "--args type=mock,slots=20 --args type=mock,slots=20,skew=1234 --channels 1,3 --gain 0,1,2,3 "
        f"--antenna RX2 --subdev A:A,A:B --lo-offset 5e6 --clock-source {source} --time-source {source}"
    )
    assert counters["samples"] == 20 * SIZE - 1234 and not counters["overflows"]
    assert all(ue["packets_ok"] >= 17 and not ue["packets_lost"] for ue in report["ues"])
    first, second = rig.sources
    assert first.offset == second.offset == 0, "the radios are not on the host's second"
    assert first.tune_times[0] and set(second.tune_times) == {first.tune_times[0]}
    assert (second.gains, second.subdev, second.antennas) == ([1, 2, 3], "A:B", ["RX2"] * 3)
    assert second.lo_offsets == [5e6] * 3


def test_overflows_are_counted(rig):
    counters, report = receive("--args type=mock,slots=65,overflow_every=10")
    assert counters["overflows"] >= 4 and rig.sources[0].gaps - counters["overflows"] in (0, 1)
    assert "Lower chip_rate" in counters["notes"][0] and "983 Mbit/s" in counters["notes"][0]
    assert all(ue["packets_ok"] > 35 and ue["packets_lost"] >= 4 for ue in report["ues"])


def test_ctrl_c_still_gives_totals():
    def interrupt():
        raise KeyboardInterrupt

    counters, report = receive("--args type=mock", interrupt)
    assert counters["samples"] == report["samples"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "would broadcast"),
        ("--args master_clock_rate=184.32e6", "would broadcast"),
        ("--args addr=", "would broadcast"),
        ("--args type=b200", "no frequency"),
        ("--args type=mock --args type=b200", "all one or the other"),
        ("--args type=mock,master_clock_rate=4e6", r"chip_rate = 2000000.*=184\.32e6 \(X300"),
        ("--args type=mock --args type=mock", "must share 10 MHz and PPS"),
        ("--args type=mock " * 3, "--channels"),
        ("--args type=mock --gain 1,2", "one for each channel"),
        ("--args type=mock --antenna J1", "UHD says"),
        ("--args type=mock --gain 90", "nearest that channel 0 has is 76"),
        ("--args type=mock,clock_source=external --clock-source gpsdo", "give one of the two"),
        ("--args type=mock --clock-source gpsdo --time-source external", "took clock source external"),
        ("--args type=mock,master_clock_rate=4.5e6", r"122\.88e6 \(N300.*245\.76e6 \(N320"),
        ("--args type=mock --freq 9e9", "in the radio's range"),
        ("--args type=mock,skwe=1", "no argument 'skwe'"),
        (f"--args type=mock,fault=ref {SHARED}", "REF IN"),
        (f"--args type=mock,fault=pps {SHARED}", "board 0 sees no PPS"),
        (f"--args type=mock --args type=mock,fault=pps {SHARED}", "board 1 did not take the time"),
        ("--args type=mock,fault=gps --time-source gpsdo", "no GPS lock"),
        ("--args type=mock,fault=lo", "LO did not lock"),
        ("--args type=mock,fault=silent", "no samples came"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        usrp.receive(CELL, options(text), Receiver(CELL, print), lambda: True)


def test_the_mock_front_end():
    def heard(gain, lo_offset):
        fake, top, sink = mock.MockUhd(CELL), gr.top_block(), blocks.vector_sink_c()
        fake.air.hear = lambda _: np.eye(1, 100, dtype=np.complex64)
        radio = fake.usrp_source("type=mock,slots=1", fake.stream_args("fc32", [0]))
        radio.set_samp_rate(CELL.sample_rate)
        radio.set_gain(gain)
        radio.set_center_freq(fake.tune_request(1e9, lo_offset))
        top.connect(radio, sink)
        finish(top)
        assert tags_of(sink, "rx_rate") == [(0, CELL.sample_rate)] and tags_of(sink, "rx_freq") == [(0, 1e9)]
        return np.array(sink.data()[:100])

    clean = heard(0, 5e6)
    response = 20 * np.log10(4 * abs(np.fft.fft(clean)[[0, 40, 45, 50]]))
    assert response == pytest.approx([0, 0, -0.6, -6], abs=0.15)
    assert abs(np.angle(clean.sum())) > 0.1
    assert abs(heard(0, 0) - clean) == pytest.approx(0.01, rel=1e-3)
    assert abs(heard(40, 5e6).view(float)).max() == 1


def test_files_go_out_as_one_burst_on_the_grid(rig, tmp_path):
    data = {ue_id: np.random.default_rng(ue_id).bytes(1500) for ue_id in (1, 3)}
    for ue_id, content in data.items():
        (tmp_path / str(ue_id)).write_bytes(content)
    source = FixedBursts(CELL, {ue_id: FileTraffic(tmp_path / str(ue_id)) for ue_id in data})
    counters = usrp.transmit(CELL, options(f"--args type=mock {SHARED}", True), source, lambda: True)
    assert (counters["bursts"], counters["slots"], counters["notes"]) == (1, source.packets[3].sent, [])
    assert rig.heard.pieces[0][0] % SIZE == 0
    assert {ue_id: b"".join(parts) for ue_id, parts in rig.heard.decode().items()} == data


class Script:
    """Both a source of ramps, one for each advance that is not None, and the clock."""

    def __init__(self, advances, stall_at=None):
        self.ue_ids, self.advances, self.stall_at = [1], list(advances), stall_at
        self.time, self.asked = Fraction(1_800_000_000), []

    @property
    def ended(self):
        return not self.advances

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += Fraction(seconds)

    def burst(self, slot):
        self.asked.append(slot)
        assert 0.002 < slot * SIZE / Fraction(CELL.sample_rate) - self.time < 0.015
        self.time += len(self.asked) == self.stall_at
        advance = self.advances.pop(0)
        return None if advance is None else Burst([np.arange(1, SIZE + 1, dtype=np.complex64)], advance)

    def play(self):
        top, block, sink = gr.top_block(), BurstStreamer(CELL, self, 0.01), blocks.vector_sink_c()
        block.follow(self)
        block.set_max_noutput_items(3001)
        top.connect(block, sink)
        finish(top)
        times = [
            (at, round((whole + Fraction(part)) * Fraction(CELL.sample_rate)) - self.asked[0] * SIZE)
            for at, (whole, part) in tags_of(sink, "tx_time")
        ]
        assert [at for at, _ in tags_of(sink, "tx_sob")] == [at for at, _ in times]
        return block.report(), sink.data(), times, [at for at, _ in tags_of(sink, "tx_eob")]


def test_advance_trims_and_pads_within_a_burst():
    _, data, times, ends = Script([5, 12, 9, None, -4]).play()
    ramp = list(range(1, SIZE + 1))
    assert data == ramp + ramp[7:] + [0] * 3 + ramp + ramp
    assert times == [(0, -5), (3 * SIZE - 4, 4 * SIZE + 4)]
    assert ends == [3 * SIZE - 5, 4 * SIZE - 5]


def test_a_stalled_host_skips_slots_and_loses_no_traffic():
    script = Script([0] * 4, stall_at=2)
    report, data, times, _ = script.play()
    skipped = script.asked[2] - script.asked[1] - 1
    assert report["slots_skipped"] == skipped > 900 and len(data) == 4 * SIZE
    assert times == [(0, 0), (2 * SIZE, (2 + skipped) * SIZE)]


def test_pdus_reach_their_own_ue_and_the_block_ends_after_all_senders(rig):
    top, block = gr.top_block(), burst_transmitter(CELL, [1, 3])
    radio = rig.usrp_sink("type=mock", rig.stream_args("fc32", [0, 1]))
    radio.set_samp_rate(CELL.sample_rate)
    radio.set_time_source("external")
    usrp.synchronise(rig, CELL, [radio], 1e9)
    block.follow(usrp.RadioClock(rig, radio))
    sent, done = {1: [b"a" * 900], 3: [b"b" * 700]}, pmt.cons(pmt.intern("done"), pmt.from_long(1))
    for port, (data,) in enumerate(sent.values()):
        top.connect((block, port), (radio, port))
        pdu = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))
        block._post(pmt.intern(f"pdus{port}"), pdu)
        block._post(pmt.intern("system"), done)
    finish(top)
    assert rig.heard.decode() == sent


def test_every_uhd_name_that_we_use_is_in_the_bindings():
    classes = [BINDINGS[name] for name in ("usrp_block", "time_spec", "sensor_value", "device_addr")]
    package, used = Path(usrp.__file__).parents[2], set()
    for path in [*package.glob("radio/usrp/*.py"), package / "cli/doctor.py"]:
        text = path.read_text()
        assert set(re.findall(r"\buhd\.(\w+)", text)) <= set(BINDINGS)
        for call in ast.walk(ast.parse(text)):
            name = getattr(getattr(call, "func", None), "attr", "")
            if re.match("(get|set|clear|to)_", name) and not re.search("string$|cpu|python|pmt", name):
                if hasattr(readback, name):
                    continue
                owner = next(kind for kind in (*classes, BINDINGS["usrp_source"]) if hasattr(kind, name))
                forms = re.findall(r"\(self: [^,)]*(.*)\) ->", getattr(owner, name).__doc__)
                assert any(f.count(": ") - f.count(" = ") <= len(call.args) <= f.count(": ") for f in forms)
                used.add(name)
    assert len(used) > 25
    assert BINDINGS["ALL_MBOARDS"] == mock.MockUhd(CELL).ALL_MBOARDS
    # Values, which touch no device.
    assert (uhd.time_spec(1_800_000_000, 0.0) + 0.25).get_frac_secs() == 0.25
    assert uhd.time_spec(1_800_000_000.5).get_full_secs() == 1_800_000_000
    assert uhd.tune_request(1e9, 5e6).rf_freq == 1.005e9
    assert uhd.stream_args(cpu_format="sc16", channels=[0, 1]).channels == [0, 1]
    assert uhd.device_addr_t("type=b200").to_string() == "type=b200"


def test_the_mock_has_the_arguments_of_the_bindings():
    kinds = {
        mock_device.MockDevice: "usrp_block",
        mock_source.MockSource: "usrp_source",
        mock_sink.MockSink: "usrp_sink",
    }
    for kind, real in kinds.items():
        for name in filter(re.compile("(get|set|clear)_").match, vars(kind)):
            forms = re.findall(r"\((self: .*)\) ->", getattr(BINDINGS[real], name).__doc__)
            ours = list(inspect.signature(getattr(kind, name)).parameters)
            assert any(re.findall(r"(\w+): ", form)[: len(ours)] == ours for form in forms), name


def doctor(capfd, *arguments):
    status = main(["doctor", "--json", *arguments])
    return status, {check["name"]: check for check in json.loads(capfd.readouterr().out)["checks"]}


def test_doctor_seeks_no_radio_unasked(capfd, monkeypatch):
    monkeypatch.setenv("GRC_BLOCKS_PATH", str(Path(__file__).parents[2] / "grc"))
    status, checks = doctor(capfd)
    assert status == 0 and list(checks) == [
        "interpreter",
        "NumPy",
        "GRC path",
        "vector width",
        "kernels",
        "UHD",
    ]
    assert checks["GRC path"]["status"] == "ok"
    assert main(["doctor", "--args", ""]) == 2


def test_doctor_says_how_to_fix(capfd, monkeypatch):
    asked = []
    monkeypatch.setattr(uhd, "find", lambda address: asked.append(address.to_string()))
    monkeypatch.setattr(uhd, "get_version_string", lambda: "3.15.0")
    monkeypatch.setattr(gr, "version", lambda: "3.8.2")
    status, checks = doctor(capfd, "--args", "type=b200")
    assert status == 1 and asked == ["type=b200"]
    assert "cable" in checks["radio type=b200"]["fix"] and "UHD 4" in checks["UHD"]["fix"]
    assert checks["interpreter"]["status"] == "failed"
