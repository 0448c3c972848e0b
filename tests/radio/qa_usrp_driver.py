"""The ways in which UHD is strict: each is shown on the mock, and then that our set-up copes with it."""

import json
import math
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.cpscm import Cell, InputError
from gnuradio.cpscm.blocks.tx.burst_losses import SlotLosses
from gnuradio.cpscm.blocks.tx.burst_streamer import BurstStreamer
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.modem.bursts import Burst
from gnuradio.cpscm.radio import usrp
from gnuradio.cpscm.radio.mock import device
from gnuradio.cpscm.radio.settings import UsrpSettings
from gnuradio.cpscm.radio.usrp.devices import open_radios
from gnuradio.cpscm.radio.usrp.opening import Driver
from helpers import finish, tags_of
from usrp_bench import bar_radios

CELL = Cell.load("small")
SIZE = CELL.slot_samples


@pytest.fixture(autouse=True)
def no_radio(monkeypatch):
    bar_radios(monkeypatch.setattr)


def opened(address="type=mock", channels=2, transmit=False, **settings):
    uhd = usrp.driver(CELL, [address])
    (radio,) = open_radios(uhd, CELL, UsrpSettings((address,), **settings), channels, transmit)
    return uhd, radio


class Backlog:
    """Sends `count` slots, in which each sample is its own place in the slot."""

    def __init__(self, count):
        self.ue_ids, self.left, self.asked = [1], count, []

    @property
    def ended(self):
        return not self.left

    def burst(self, slot):
        self.left -= 1
        self.asked.append(slot)
        return Burst([np.arange(SIZE, dtype=np.complex64) / SIZE])


def send(address, lead_s, count):
    """The block's report, and the slots that were not on the air whole. All that was is on the grid."""
    uhd, radio = opened(address, 1, True, time_source="external")
    usrp.synchronise(uhd, CELL, [radio], 1e9)
    source, pieces, top = Backlog(count), [], gr.top_block()
    radio.on_air = lambda sample, rows: pieces.append((sample, abs(rows[0])))
    block = BurstStreamer(CELL, source, lead_s)
    block.follow(usrp.RadioClock(uhd, radio))
    top.connect(block, radio)
    top.msg_connect(radio, "async_msgs", block, "async_msgs")
    finish(top)
    heard = dict.fromkeys(source.asked, 0)
    for sample, row in pieces:
        places = sample + np.arange(len(row))
        assert np.allclose(row * SIZE, places % SIZE, atol=0.01)
        for slot, samples in zip(*np.unique(places // SIZE, return_counts=True), strict=True):
            heard[slot] += samples
    return block.report(), [slot for slot, samples in heard.items() if samples != SIZE]


@pytest.mark.parametrize(("fifo", "lead_s"), [(65536, 0.02), (65536, 0.2), (131072, 0.1)])
def test_the_lead_waits_in_the_host(fifo, lead_s):
    report, damaged = send(f"type=mock,fifo={fifo}", lead_s, 250)
    assert (report["slots"], report["bursts"], report["notes"], damaged) == (250, 1, [], [])


def test_a_lead_that_the_host_cannot_hold_costs_slots(monkeypatch):
    monkeypatch.setattr(BurstStreamer, "set_min_output_buffer", lambda *_: None, raising=False)
    monkeypatch.setattr("gnuradio.cpscm.radio.mock.sink._PATIENCE_POLLS", 20)
    report, _ = send("type=mock,fifo=8064", 0.05, 30)
    assert report["slots_skipped"] > 0


def test_a_burst_goes_on_after_an_underflow():
    report, damaged = send("type=mock,underflow_every=25", 0.02, 90)
    # A restart begins the mock's count of 25 again, and comes when the report does: early or late.
    assert len(damaged) in (2, 3) and report["slots_skipped"] <= 1


class Faulty(Backlog):
    """Also the clock, and a radio that reports one fault in slot 5."""

    def __init__(self, code):
        super().__init__(40)
        self.code, self.time = code, Fraction(1_800_000_000)
        self.block = BurstStreamer(CELL, self, 0.01)

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += Fraction(seconds)

    def burst(self, slot):
        if len(self.asked) == 20:
            whole, part = divmod((self.asked[5] * SIZE + 4000) / Fraction(CELL.sample_rate), 1)
            event = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), pmt.list1(pmt.intern(self.code)))
            stamp = pmt.cons(pmt.from_long(whole), pmt.from_double(float(part)))
            event = pmt.cons(pmt.intern("uhd_async_msg"), pmt.dict_add(event, pmt.intern("time_spec"), stamp))
            for _ in range(2):  # one for each channel
                self.block._post(pmt.intern("async_msgs"), event)
        return super().burst(slot)


@pytest.mark.parametrize(
    ("code", "key", "gap"),
    [("underflow", "underflows", 0), ("time_error", "late", 1), ("seq_error", "sequence_errors", 1)],
)
def test_a_fault_costs_its_slot_and_at_most_one_more(code, key, gap):
    radio, top, sink = Faulty(code), gr.top_block(), blocks.null_sink(8)
    radio.block.follow(radio)
    top.connect(radio.block, sink)
    finish(top)
    report = radio.block.report()
    assert radio.asked[-1] - radio.asked[0] == 39 + gap
    assert [report[name] for name in (key, "slots_lost", "slots_skipped", "bursts")] == [2, 1, gap, 1 + gap]


def test_every_slot_of_a_stall_is_counted_from_one_report():
    losses = SlotLosses(1e6)
    for slot in range(100, 200):
        losses.add(slot * 1000, (slot + 1) * 1000)
    losses.advance(90_000, 10_000)  # slots 100 to 109 are in the radio
    losses.advance(150_500, 60_000)  # the sink wakes, and hands over slots 110 to 159
    assert (losses.lost, losses.unsent) == (0, 40)
    losses.fault(150_400)
    assert losses.lost == 43  # 110 to 150, and the two that were due within the transport's 2 ms
    losses.advance(150_600, 100_000)
    losses.advance(5_000_000, 100_000)
    assert (losses.lost, losses.unsent) == (43, 0)


@pytest.mark.parametrize("delay", [Fraction(1, 100), Fraction(1, 10), Fraction(4, 10), Fraction(8, 10)])
def test_gps_time_is_taken_though_reading_it_blocks(monkeypatch, delay):
    monkeypatch.setattr(device, "_GPS_DELAY_S", delay)
    uhd, radio = opened(clock_source="gpsdo", time_source="gpsdo")
    radio.get_mboard_sensor("gps_time")
    assert uhd.host.now % 1 == delay
    uhd.host.time = lambda: float(uhd.host.now) + 7.4  # the host's clock is wrong
    usrp.synchronise(uhd, CELL, [radio], 1e9)
    assert radio.offset == 0


def test_a_b210_keeps_its_time_when_two_channels_start():
    _, left_alone = opened()
    before = left_alone.offset
    left_alone.prepare()
    assert left_alone.offset != before
    uhd, radio = opened(time_source="external")
    usrp.synchronise(uhd, CELL, [radio], 1e9)
    radio.prepare()
    assert (radio.offset, radio.get_clock_rate(), radio.get_samp_rate()) == (0, 30.72e6, 7.68e6)


@pytest.mark.parametrize(
    ("arguments", "clock"),
    [
        ("product=x310", 184.32e6),
        ("product=n310", 122.88e6),
        ("product=n320", 245.76e6),
        ("product=n310,master_clock_rate=153.6e6", 153.6e6),
        ("master_clock_rate=15.36e6", 15.36e6),
    ],
)
@pytest.mark.parametrize("transmit", [False, True])
def test_the_master_clock_is_ours_unless_the_user_gave_one(arguments, clock, transmit):
    uhd, radio = opened(f"type=mock,{arguments}", 4, transmit)
    usrp.synchronise(uhd, CELL, [radio], 1e9)
    assert (radio.get_clock_rate(), radio.get_samp_rate()) == (clock, 7.68e6)


@pytest.mark.parametrize(("given", "used"), [("", ",num_recv_frames=256"), (",num_recv_frames=64",) * 2])
def test_a_b210_gets_more_usb_frames(given, used):
    class Echo:
        usrp_source = staticmethod(str)

    assert Driver(Echo, 1e6).usrp_source(f"type=b200{given}") == f"type=b200{used}"


@pytest.mark.parametrize(
    ("stall_ms", "ours", "gaps"), [(0, False, 1), (0, True, 0), (150, True, 0), (400, True, 1)]
)
def test_a_timed_start_and_a_short_stall_do_not_overflow(stall_ms, ours, gaps):
    uhd, radio = opened(f"type=mock,slots=6,stall_ms={stall_ms}", 1)
    usrp.synchronise(uhd, CELL, [radio], 1e9)
    if ours:
        usrp.start_together(uhd, [radio])
    else:
        radio.set_start_time(uhd.time_spec(math.ceil(radio.get_time_now().get_real_secs() + 1)))
    top, sink = gr.top_block(), blocks.vector_sink_s(2)
    top.connect(radio, sink)
    finish(top)
    assert len(tags_of(sink, "rx_time")) == 1 + gaps


@pytest.mark.parametrize(
    ("arguments", "settings", "pair"),
    [
        ("", {}, ("internal", "internal")),
        (",clock_source=external", {}, ("external", "internal")),
        (",clock_source=external", {"time_source": "external"}, ("external", "external")),
        (",clock_source=gpsdo,time_source=gpsdo", {}, ("gpsdo", "gpsdo")),
        ("", {"clock_source": "gpsdo"}, ("gpsdo", "gpsdo")),
    ],
)
def test_the_sources_are_those_asked_for(arguments, settings, pair):
    _, radio = opened(f"type=mock,product=n310{arguments}", **settings)
    assert (radio.get_clock_source(0), radio.get_time_source(0)) == pair


@pytest.mark.parametrize(
    ("setter", "settings"),
    [
        ("set_antenna", {"antennas": ("RX2",)}),
        ("set_subdev_spec", {"subdevs": ("A:A A:B",)}),
        ("set_gain", {"gains_db": (20,)}),
        ("set_time_source", {"time_source": "external"}),
    ],
)
def test_a_setting_that_the_radio_ignores_is_refused(monkeypatch, setter, settings):
    monkeypatch.setattr(device.MockDevice, setter, lambda *_: None)
    with pytest.raises(InputError, match="but"):
        opened(**settings)


def test_a_sound_mock_drops_nothing(capfd):
    assert main(["bs", "small", "--radio", "uhd", "--args", "type=mock,slots=150", "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert (result["slots_dropped"], result["slots_lost"], result["radio"]["overflows"]) == (0, 0, 0)
    assert result["slots"] >= 148 and not any(ue["packets_lost"] for ue in result["ues"])


def test_a_flowgraph_at_the_wrong_rate_is_told_the_clocks_that_fit():
    uhd, radio = opened("type=mock,product=x310,master_clock_rate=200e6")
    with pytest.raises(InputError, match=r"chip_rate = 3846153\.8.*=184\.32e6 \(X300.*=245\.76e6 \(N320"):
        usrp.synchronise(uhd, CELL, [radio], 1e9)
