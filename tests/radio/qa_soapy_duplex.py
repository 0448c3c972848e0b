"""Both directions on one SoapySDR device: on a stand-in, and through the real library."""

import importlib.util
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import fake_soapy
import numpy as np
import pytest
from fake_soapy import HAS_TIME, NS, RX, TX, Radio
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.radio import soapy
from gnuradio.cpscm.radio.settings import SoapySettings
from plain_ends import Sink, Source, pulse
from qa_usrp_duplex import CELL, SIZE, hears_itself


class TwoWay(Radio):
    """`Radio`'s transmitter, and a receiver that loses samples once. Only the transmitter moves the clock."""

    full_duplex, stamps, reads = True, HAS_TIME, 0

    def getFullDuplex(self, *_):
        return self.full_duplex

    def setFrequency(self, direction, channel, hertz, _):
        self.set["Frequency", channel] = self.set["Carrier", direction] = hertz

    def setupStream(self, direction, kind, channels):
        return "rx" if direction == RX else super().setupStream(direction, kind, channels)

    def activateStream(self, stream, *args):
        return 0 if stream == "rx" else super().activateStream(stream, *args)

    def readStream(self, _, buffers, count, flags, timeout_us):
        time.sleep(0.001)
        self.reads += 1
        self.position += count + 77 * (self.reads == 3)
        return SimpleNamespace(
            ret=count, flags=self.stamps, timeNs=round((self.position - count) * NS / self.rate)
        )


def run(monkeypatch, radio, source, station=True):
    monkeypatch.setitem(sys.modules, "SoapySDR", fake_soapy.library(fake=radio))
    settings, sink = SoapySettings(("driver=fake",), 1e9, downlink_freq_hz=1.1e9), Sink()
    try:
        return sink, soapy.duplex(CELL, settings, sink, source, lambda: True, station=station)
    finally:
        assert not radio.open


@pytest.mark.parametrize("station", [True, False])
def test_a_scheduled_cell_runs_without_a_pps_and_through_faults(monkeypatch, station):
    radio, early = TwoWay(), []

    def make(slot):
        while radio.reads < 4:
            time.sleep(0.001)
        early.append(slot * SIZE - radio._now())
        if len(source.slots) == 10:
            radio.events.append(fake_soapy.UNDERFLOW)
        return pulse(SIZE, 30)

    source = Source(1, make, count=40)
    sink, report = run(monkeypatch, radio, source, station)
    carriers = radio.set["Carrier", RX], radio.set["Carrier", TX]
    assert carriers == ((1e9, 1.1e9) if station else (1.1e9, 1e9))
    assert (len(sink.samples()), sink.first, sink.skips, sink.finished) == (1 + station, 0, [77], 1)
    peaks = [at + n for at, rows in radio.air for n in np.flatnonzero(abs(rows[0]) > 0.4999)]
    assert peaks == [slot * SIZE + SIZE // 2 - 30 for slot in source.slots]
    assert max(early) <= 0.02 * CELL.sample_rate + SIZE + 1
    assert (report["overflows"], report["underflows"], report["slots"]) == (1, 1, 40)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"full_duplex": False}, "cannot receive and transmit at once"),
        ({"channels": (0, 2)}, "cannot receive and transmit at once"),
        ({"clock": "none"}, "gives no time stamps"),
        ({"stamps": 0}, "gives no time stamps"),
        ({"clock": "stopped"}, "clock stands still"),
    ],
)
def test_an_unable_radio_is_refused_and_sends_nothing(monkeypatch, changes, reason):
    radio = TwoWay()
    vars(radio).update(changes)
    with pytest.raises(InputError, match=reason):
        run(monkeypatch, radio, Source(1, lambda slot: pulse(SIZE)))
    assert not radio.air


def test_a_failing_source_ends_the_run(monkeypatch):
    with pytest.raises(ZeroDivisionError):
        run(monkeypatch, TwoWay(), Source(1, lambda slot: 1 / 0))


def test_the_real_library_sends_on_the_receivers_time():
    modules = [*Path("/usr").glob("lib/*/SoapySDR/*/libuhdSupport.so")]
    if not (importlib.util.find_spec("SoapySDR") and modules):
        pytest.skip("needs python3-soapysdr and soapysdr0.8-module-uhd")
    hears_itself("SoapySettings", "driver=uhd,type=virtual,name=a,ppm=2,noise_dbfs=-70,path_db=0")
