"""Rate, carrier and I/Q conversion, against tones whose value at any time is known."""

import math
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.cpscm.cell import Cell
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.modem.bursts import Burst
from gnuradio.cpscm.radio.resampling import ResampledBursts, ResamplingSink, converting

CELL = Cell.load("small")
TONE_HZ = 1_234_567


def tone(hz, rate, start, count):
    step = Fraction(hz) / Fraction(rate)
    return np.exp(2j * np.pi * (float(step * start % 1) + float(step) * np.arange(count))).astype("c8")


class Runs:
    """Keeps each unbroken run with the number of its first sample."""

    def begin(self, sample):
        self.next, self.runs = sample, [(sample, [])]

    def feed(self, antennas):
        self.runs[-1][1].append(antennas[0].copy())
        self.next += len(antennas[0])

    def skip(self, count):
        self.next += count
        self.runs.append((self.next, []))

    def finish(self):
        pass


@pytest.mark.parametrize("rate", [5e6, 7.68e6, 10e6, 200e6 / 26, 30.72e6, 9_876_543.21])
def test_every_sample_keeps_its_time_through_gaps(rate):
    runs, now = Runs(), int(1.7e9 * rate) + 17
    sink = ResamplingSink(CELL, runs, rate, offset_hz=-300e3, swap_iq=True)
    sink.begin(now)
    for gap in (12_345, 10**9 + 7, 0):
        for count in (1, 9000, 0, 333, 20_001):
            sink.feed([tone(TONE_HZ - 300e3, rate, now, count).conj()])
            now += count
        sink.skip(gap)
        now += gap
    sink.finish()
    assert runs.next == math.ceil(now * Fraction(CELL.sample_rate) / Fraction(rate))
    assert len(runs.runs) == 3
    for start, blocks in runs.runs:
        got = np.concatenate(blocks)
        assert abs(got - tone(TONE_HZ, CELL.sample_rate, start, len(got)))[400:-400].max() < 3e-3


def test_nothing_to_convert_means_no_wrapper():
    runs = Runs()
    assert converting(CELL, runs, CELL.sample_rate) is runs


@pytest.mark.parametrize("rate, offset_hz", [(4e6, 0), (1e15, 0), (math.nan, 0), (10e6, 6e6)])
def test_samples_that_cannot_hold_the_signal_are_refused(rate, offset_hz):
    with pytest.raises(InputError, match=r"resampled|span only"):
        ResamplingSink(CELL, Runs(), rate, offset_hz)


class ToneBursts:
    def __init__(self, advance):
        self.ue_ids, self.asked, self.advance = [1, 2], [], advance

    @property
    def ended(self):
        return len(self.asked) == 3

    def burst(self, slot):
        self.asked.append(slot)
        start = slot * CELL.slot_samples - self.advance
        return Burst([tone(TONE_HZ, CELL.sample_rate, start, CELL.slot_samples), None], self.advance)


@pytest.mark.parametrize("rate, advance", [(10e6, 0), (6.25e6, 777), (200e6 / 26, -5000)])
def test_bursts_leave_whole_and_on_time(rate, advance):
    source, size, first = ToneBursts(advance), CELL.slot_samples, 10**12
    bursts, blocks = ResampledBursts(CELL, source, rate), []
    while not bursts.ended:
        burst = bursts.burst(first + len(blocks))
        assert burst is None or burst.rows[1] is None
        blocks.append(burst.rows[0] if burst else np.zeros(size))
    sent, ratio = np.concatenate(blocks), Fraction(rate) / Fraction(CELL.sample_rate)
    start, end = (
        round((slot * size - advance) * ratio) - first * size
        for slot in (source.asked[0], source.asked[-1] + 1)
    )
    assert np.flatnonzero(abs(sent) > 0.5)[[0, -1]] == pytest.approx([start, end - 1], abs=1)
    assert abs(sent - tone(TONE_HZ, rate, first * size, len(sent)))[start + 400 : end - 400].max() < 3e-3
    assert bursts.slots == 3
