"""Both directions on one USRP, between a plain sink and source: on the mock, and on the real UHD."""

import argparse
import dataclasses
import json
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import virtual
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.cli.flags.radio import radio_settings
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.radio import mock, recorded, usrp
from gnuradio.cpscm.radio.duplex import slots_ahead
from gnuradio.cpscm.radio.settings import RecordingSettings, UsrpSettings
from gnuradio.cpscm.recording.writer import Writer
from plain_ends import Sink, Source, pulse

UES = (Ue(1, 1), Ue(2, 1))
CELL = Cell(2, 64, 16, 4, UES, chip_rate=120e3, oversampling=2, data_frames=6, live=True, downlink=True)
SIZE = CELL.slot_samples
MOCK = UsrpSettings(("type=mock",), 1e9, gains_db=(3,), downlink_freq_hz=1.1e9, downlink_gain_db=7)


class Watched(mock.MockUhd):
    """Keeps what is sent, under the radio's own sample numbers."""

    latest = None

    def usrp_sink(self, *args, **kwargs):
        sink, self.sent, Watched.latest = super().usrp_sink(*args, **kwargs), [], self
        sink.on_air = lambda sample, rows: self.sent.append((sample + round(sink.offset * sink.rate), rows))
        return sink


@pytest.fixture(autouse=True)
def watched(monkeypatch):
    monkeypatch.setattr(mock, "MockUhd", Watched)


def run(settings=MOCK, station=True, advance=0, slots=60):
    """Sends in two slots of every three, from when the first samples come."""
    sink, early = Sink(), []

    def make(slot):
        now = Watched.latest.sources[0].get_time_now().exact
        early.append(float(slot * SIZE - now * int(CELL.sample_rate)))
        if sink.next is None or not slot % 3:
            return None
        source.sent.append(slot)
        source.count = len(source.slots) if len(source.sent) == slots else None
        return pulse(SIZE, advance)

    source = Source(1, make, sink)
    source.sent, source.early = [], early
    report = usrp.duplex(CELL, settings, sink, source, lambda: True, station=station)
    assert sink.finished == 1
    return sink, source, report


@pytest.mark.parametrize(
    ("station", "product", "advance", "channels"),
    [(True, "b210", 0, 2), (False, "b210", 500, 1), (False, "b210", -500, 1)],
)
def test_slots_leave_on_the_receivers_time(station, product, advance, channels):
    settings = dataclasses.replace(MOCK, addresses=(f"type=mock,product={product}",))
    sink, source, report = run(settings, station, advance)
    (receiver,), (transmitter,) = Watched.latest.sources, Watched.latest.sinks
    uplink, downlink = (receiver, transmitter) if station else (transmitter, receiver)
    assert (uplink.freqs[0], uplink.gains[0], downlink.freqs[0], downlink.gains[0]) == (1e9, 3, 1.1e9, 7)
    assert (
        (receiver.channels, transmitter.channels) == (channels, channels) == (len(sink.samples()), channels)
    )
    assert receiver.offset == transmitter.offset

    peaks = [at + n for at, rows in Watched.latest.sent for n in np.flatnonzero(abs(rows[0]) > 0.4999)]
    assert peaks == [slot * SIZE + SIZE // 2 - advance for slot in source.sent]
    assert not any(rows[1:].any() for _, rows in Watched.latest.sent)
    assert sink.first < peaks[0] and peaks[-1] < sink.next
    lead = settings.duplex_lead_s * CELL.sample_rate
    assert (
        lead <= min(source.early) and max(source.early) <= lead + SIZE <= slots_ahead(CELL, settings) * SIZE
    )
    assert (report["slots"], report["samples"], report["notes"]) == (60, sink.next - sink.first, [])


def test_faults_do_not_end_the_run():
    address = "type=mock,overflow_every=10,underflow_every=1,late_every=7"
    sink, source, report = run(dataclasses.replace(MOCK, addresses=(address,)))
    assert len(source.sent) == 60 and report["overflows"] == len(sink.skips) > 2
    assert report["underflows"] and report["late"] and len(report["notes"]) >= 3


def test_the_first_of_several_radios_transmits():
    shared = {"clock_source": "external", "time_source": "external"}
    sink, _, report = run(dataclasses.replace(MOCK, addresses=("type=mock",) * 2, **shared), slots=5)
    assert [radio.channels for radio in Watched.latest.sources + Watched.latest.sinks] == [1, 1, 1]
    assert len(sink.samples()) == 2 and (report["slots"], report["late"]) == (5, 0)


def test_a_failing_source_ends_the_run():
    with pytest.raises(ZeroDivisionError):
        usrp.duplex(CELL, MOCK, Sink(), Source(1, lambda slot: 1 / 0), lambda: True, station=False)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"downlink_freq_hz": 1.0004e9}, "at least 0.48 MHz apart"),
        ({"downlink_freq_hz": 1.001e9, "lo_offset_hz": -1e6}, "at least 1.48 MHz apart"),
        ({"downlink_freq_hz": -1.0}, "give a carrier in Hz"),
        ({"downlink_freq_hz": None, "addresses": ("type=virtual",)}, "add --downlink-freq"),
        ({"antennas": ("TX/RX",), "downlink_antenna": "TX/RX"}, "give each its own"),
        ({"addresses": ("type=mock",) * 2}, "give one --args"),
        ({"duplex_lead_s": 0}, "the lead is 0"),
    ],
)
def test_refusals(changes, reason):
    with pytest.raises(InputError, match=reason):
        run(dataclasses.replace(MOCK, **changes), station=False)


def test_a_flowgraph_is_told_of_the_b210s_second_transmitter():
    uhd = usrp.driver(CELL, ["type=mock"])
    source = uhd.usrp_source("type=mock", uhd.stream_args("fc32", [0, 1]))
    sink = uhd.usrp_sink("type=mock", uhd.stream_args("fc32", [0]))
    with pytest.raises(InputError, match="give the USRP sink two channels"):
        usrp.synchronise_duplex(uhd, CELL, [source], sink, 1e9, 2e9)


def test_a_recording_replays_the_uplink_only(tmp_path):
    settings, sink, source = RecordingSettings(tmp_path / "air.sigmf-meta"), Sink(), Source(0)
    with Writer(settings.name, CELL.sample_rate, 2) as writer:
        writer.write([pulse(SIZE).rows[0]] * 2)
    report = recorded.duplex(CELL, settings, sink, source, lambda: True, station=True)
    assert (sink.next, source.slots) == (SIZE, []) and "uplink only" in report["notes"][-1]
    with pytest.raises(InputError, match="must hear its base station"):
        recorded.duplex(CELL, settings, sink, source, lambda: True, station=False)


# A virtual radio hears itself if its carriers are the same, which shows where its slots really leave.
HEARS_ITSELF = """
import json, sys
sys.path[:0] = sys.argv[3:]
import numpy as np
from gnuradio.cpscm.radio import choice, duplex, settings
from gnuradio.cpscm.radio.usrp import timing
from plain_ends import Sink, Source, centres, pulse
from qa_usrp_duplex import CELL, SIZE

duplex.check_carriers = timing.check_carriers = lambda *_: None
kind = getattr(settings, sys.argv[1])
radio, sink = kind((sys.argv[2],), 1e9, downlink_freq_hz=1e9, duplex_lead_s=0.2), Sink()
source = Source(1, lambda slot: pulse(SIZE, 100 * (slot % 4 == 0)) if slot % 2 == 0 else None)

loud = []

def listening():
    loud.extend(abs(rows[0]).max() > 0.03 for _, rows in sink.blocks[len(loud) :])
    return sum(loud) < 30

report = choice.radio_for(radio).duplex(CELL, radio, sink, source, listening, station=True)
slots, offsets = np.divmod(centres(sink)[1:-1], SIZE)
print(json.dumps({"slots": list(slots), "offsets": list(offsets), "report": report}))
"""


def hears_itself(kind, address):
    here = Path(__file__).parent
    done = virtual.run(sys.executable, "-c", HEARS_ITSELF, kind, address, here, here.parent)
    if "no samples came" in done.stderr:
        pytest.skip("the host stalled across the radio's start time")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout.splitlines()[-1])
    slots, offsets = np.array(result["slots"]), np.array(result["offsets"])
    # A stall may cut a pulse, so most must be right and not all. The virtual paths span four samples.
    right = (slots % 2 == 0) & (abs(offsets + 100 * (slots % 4 == 0) - SIZE / 2 - 2) < 6)
    assert len(right) >= 5 and right.mean() > 0.6, result


def test_the_real_uhd_sends_on_the_receivers_time():
    hears_itself("UsrpSettings", "type=virtual,name=a,ppm=2,noise_dbfs=-70,path_db=0")


@pytest.mark.parametrize(("command", "lead"), [("bs", "--downlink-lead"), ("ue", "--lead")])
def test_the_flags(command, lead):
    def settings(words):
        parser = argparse.ArgumentParser()
        import_module(f"gnuradio.cpscm.cli.{command}").add_arguments(parser)
        ue = ["--ue", "1", "--input", "-"] if command == "ue" else []
        return radio_settings(parser.parse_args([*words.split(), *ue]))

    usual = settings("field --radio uhd --args type=b200 --freq 1G --downlink-freq 1.1G --downlink-gain 9")
    assert (usual.carriers_hz, usual.downlink_gain_db, usual.duplex_lead_s) == ((1e9, 1.1e9), 9, 0.02)
    assert settings(f"field --radio soapy {lead} 0.05").duplex_lead_s == 0.05
    assert settings("field --freq 1G --downlink-freq 2G").carriers_hz == (1e9, 2e9)
    with pytest.raises(InputError, match="--downlink-freq has no effect, since the cell has no downlink"):
        settings("small --radio uhd --downlink-freq 2G")
    with pytest.raises(InputError, match="--downlink-gain has no effect with --radio zmq"):
        settings("field --downlink-gain 3")
