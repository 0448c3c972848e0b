"""Samples that are not at the cell's rate, not centred on its carrier, or have I and Q swapped.

Both rates count samples from time 0: the radio's sample n is the cell's sample n * cell rate / radio rate.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import soxr

from ..cell import Cell
from ..errors import InputError
from ..modem.alignment import SampleSink
from ..modem.bursts import Burst, BurstSource
from ..phy.waveform.shaping import ROLL_OFF
from .timeline import Timeline

STATED_RATE = "the recording's sample rate (core:sample_rate)"
_MAX_RATIO = 1000
# A stream starts with zeros, back to an instant that both rates' grids share to within this many samples.
_GRID_ERROR, _MAX_ZEROS = 1e-3, 2**16
_SILENT = 1e-5  # far below a 16-bit converter's step


def bandwidth_hz(cell: Cell) -> float:
    return cell.chip_rate * (1 + ROLL_OFF if cell.oversampling > 1 else 1)


def same_rate(cell: Cell, rate: float, tolerance: float = 1e-7) -> bool:
    return abs(rate / cell.sample_rate - 1) <= tolerance


def holds_signal(cell: Cell, rate: float) -> bool:
    return bandwidth_hz(cell) * (1 - 1e-7) <= rate <= _MAX_RATIO * cell.sample_rate


def check_rate(cell: Cell, rate: float, what: str = "the radio's sample rate") -> None:
    """Refuse a rate that cannot be resampled to the cell's."""
    if not holds_signal(cell, rate):
        raise InputError(
            f"{what} is {rate:.10g}, but the cell's is {cell.sample_rate:.10g}, and only rates from "
            f"{bandwidth_hz(cell):.10g} (its signal's width) to {_MAX_RATIO * cell.sample_rate:.10g} can be "
            "resampled to that; use such a rate, or change the cell's chip_rate"
        )


def resampled_note(cell: Cell, rate: float) -> str:
    return f"resampling between {rate:.10g} samples a second and the cell's {cell.sample_rate:.10g}"


def at_radio_rate(cell: Cell, rate: float) -> Cell:
    """What to give the code between a radio and the classes here, which takes its rate from a cell."""
    return cell if same_rate(cell, rate) else cell.replace(chip_rate=rate / cell.oversampling)


def as_complex(row: np.ndarray) -> np.ndarray:
    """complex64 [n] as it is, or int16 [n, 2] as complex64 with a full scale of 1."""
    if row.dtype != np.int16:
        return row
    return np.multiply(row, np.float32(2.0**-15), dtype=np.float32).view(np.complex64)[:, 0]


class Resampler:
    """An unbroken run of samples, the first of which has the number `start`, through libsoxr.

    It adds no delay to the signal, but holds back up to a few thousand samples until more come.

    Attributes:
        position: the number, at the new rate, of the next sample out.
    """

    def __init__(self, rate_in: float, rate_out: float, channels: int, start: int) -> None:
        self._ratio = ratio = Fraction(rate_out) / Fraction(rate_in)
        self._streams = [soxr.ResampleStream(rate_in, rate_out, 2, "float32", "HQ") for _ in range(channels)]
        self._taken, self.position = start, math.ceil(start * ratio)
        phases = float(start * ratio % 1) - np.arange(_MAX_ZEROS) * float(ratio)
        zeros = int(np.argmin(np.maximum(abs(phases - np.round(phases)), _GRID_ERROR)))
        self._unwanted = self.position - round((start - zeros) * ratio)
        self._zeros = zeros

    def process(self, rows: Sequence[np.ndarray]) -> list[np.ndarray]:
        """complex64 [n] for each channel in, and whatever is ready out."""
        self._taken += len(rows[0])
        return self._run(rows, last=False)

    def flush(self) -> list[np.ndarray]:
        """The rest, up to the time at which the input ended."""
        # libsoxr rounds its count of samples, so give it enough for one more.
        return self._run([np.zeros(math.ceil(2 / self._ratio), np.complex64)] * len(self._streams), last=True)

    def _run(self, rows: Sequence[np.ndarray], last: bool) -> list[np.ndarray]:
        out = []
        for stream, row in zip(self._streams, rows, strict=True):
            if self._zeros:
                row = np.concatenate([np.zeros(self._zeros, np.complex64), row])
            pairs = np.ascontiguousarray(row, np.complex64).view(np.float32).reshape(-1, 2)
            out.append(np.ascontiguousarray(stream.resample_chunk(pairs, last)).view(np.complex64)[:, 0])
        first = min(self._unwanted, len(out[0]))
        count = min(len(out[0]) - first, math.ceil(self._taken * self._ratio) - self.position)
        self._zeros, self._unwanted, self.position = 0, self._unwanted - first, self.position + count
        return [row[first : first + count] for row in out]


class ResamplingSink:
    """A SampleSink at `rate` that feeds `sink` at the cell's rate, with the carrier at 0 Hz.

    `swap_iq` conjugates the samples first, and `offset_hz` is where the carrier lies after that.
    """

    def __init__(
        self, cell: Cell, sink: SampleSink, rate: float, offset_hz: float = 0.0, swap_iq: bool = False
    ) -> None:
        check_rate(cell, rate)
        check_offset(offset_hz, rate)
        self.sink, self.offset_hz, self.swap_iq = sink, offset_hz, swap_iq
        self._rates = (cell.sample_rate if same_rate(cell, rate) else rate, cell.sample_rate)
        self._ratio = Fraction(self._rates[1]) / Fraction(self._rates[0])
        self._turns = Fraction(-offset_hz) / Fraction(rate)  # of the mixer, for each sample
        self._tone = np.zeros(0, np.complex64)
        # Clipping shows only in samples that have not been filtered or mixed.
        self._see_raw = getattr(sink, "see_raw", None)
        self._next = 0  # at the radio's rate
        self._resampler: Resampler | None = None

    def begin(self, sample: int) -> None:
        self._flush()
        self._next = sample
        self.sink.begin(math.ceil(sample * self._ratio))

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        if not (count := len(antennas[0])):
            return
        if self._see_raw:
            self._see_raw(antennas)
        rows = [as_complex(row) for row in antennas]
        if self._ratio != 1:
            rows = [_finite(row) for row in rows]
        if self.swap_iq:
            rows = [row.conj() for row in rows]
        if self._turns:
            mixer = self._mixer(count)
            with np.errstate(all="ignore"):  # the receiver counts what is not finite
                rows = [row * mixer for row in rows]
        if self._ratio != 1:
            self._resampler = self._resampler or Resampler(*self._rates, len(rows), self._next)
            rows = self._resampler.process(rows)
        self._next += count
        if len(rows[0]):
            self.sink.feed(rows)

    def skip(self, count: int) -> None:
        self._flush()
        before, self._next = self._next, self._next + count
        if missing := math.ceil(self._next * self._ratio) - math.ceil(before * self._ratio):
            self.sink.skip(missing)

    def drain(self) -> None:
        getattr(self.sink, "drain", lambda: None)()

    def finish(self) -> None:
        self._flush()
        self.sink.finish()

    def _flush(self) -> None:
        resampler, self._resampler = self._resampler, None
        if resampler and len((rows := resampler.flush())[0]):
            self.sink.feed(rows)

    def _mixer(self, count: int) -> np.ndarray:
        if len(self._tone) < count:
            self._tone = np.exp(2j * np.pi * float(self._turns) * np.arange(count)).astype(np.complex64)
        # The phase follows from the sample's number, so it runs on through gaps.
        return self._tone[:count] * np.complex64(np.exp(2j * np.pi * float(self._turns * self._next % 1)))


def _finite(row: np.ndarray) -> np.ndarray:
    """The filter would spread one wild value over thousands of samples."""
    values = row.view(np.float32)
    if values.min() > -1e7 and values.max() < 1e7:
        return row
    return np.where(abs(values) < 1e7, values, np.float32(0)).view(np.complex64)


def check_offset(offset_hz: float, rate: float) -> None:
    if not abs(offset_hz) <= rate / 2:
        raise InputError(
            f"--offset-hz is {offset_hz:.10g}, but the samples span only {rate / 2:.10g} Hz either way; "
            "give the cell's carrier less the frequency that the radio was tuned to"
        )


def converting(
    cell: Cell, sink: SampleSink, rate: float, offset_hz: float = 0.0, swap_iq: bool = False
) -> SampleSink:
    """`sink` behind a `ResamplingSink`, or `sink` itself if there is nothing to convert.

    If `sink` already converts, one stage does both jobs: a carrier must be centred before it is filtered.
    """
    if isinstance(sink, ResamplingSink) and not offset_hz and not swap_iq:
        return ResamplingSink(cell, sink.sink, rate, sink.offset_hz, sink.swap_iq)
    if same_rate(cell, rate) and not offset_hz and not swap_iq:
        return sink
    return ResamplingSink(cell, sink, rate, offset_hz, swap_iq)


class ResampledBursts:
    """A BurstSource for a radio that runs at `rate`, to be used with `at_radio_rate(cell, rate)`.

    Its "slots" are blocks of `cell.slot_samples` of the radio's samples. Each of the cell's slots
    keeps its time and its advance, and is asked for two or three slots sooner than it otherwise is.

    Attributes:
        slots: how many of the cell's slots had something to send.
    """

    def __init__(self, cell: Cell, source: BurstSource, rate: float) -> None:
        check_rate(cell, rate)
        self._source, self.ue_ids, self._size = source, source.ue_ids, cell.slot_samples
        self._rates, self._ratio = (cell.sample_rate, rate), Fraction(rate) / Fraction(cell.sample_rate)
        self._silence = np.zeros(self._size, np.complex64)
        self._ready: np.ndarray  # resampled, and not yet given out
        self.slots = 0
        self._restart(0)

    @property
    def ended(self) -> bool:
        return self._source.ended and self._block >= self._busy_until

    def burst(self, slot: int) -> Burst | None:
        if slot != self._block:
            self._restart(slot)
        while self._ready.shape[1] < self._size:
            self._add_slot()
        block, self._ready = self._ready[:, : self._size], self._ready[:, self._size :]
        self._block += 1
        rows = [row if abs(row.view(np.float32)).max() > _SILENT else None for row in block]
        return Burst(rows) if any(row is not None for row in rows) else None

    def _restart(self, block: int) -> None:
        self._block = self._busy_until = block
        self._slot = math.ceil(block / self._ratio)  # the next to resample
        self._timeline = Timeline(self._size)
        self._resampler = Resampler(*self._rates, len(self.ue_ids), self._slot * self._size)
        self._ready = np.zeros(
            (len(self.ue_ids), self._resampler.position - block * self._size), np.complex64
        )

    def _add_slot(self) -> None:
        # A slot is complete only with the next one's burst, which may start early.
        channels, following = range(len(self.ue_ids)), self._slot + 1
        if not self._source.ended and (burst := self._source.burst(following)):
            self._timeline.place(following, channels, burst)
            self._busy_until = math.ceil((following + 2) * self._ratio)
            self.slots += 1
        rows = self._timeline.take(self._slot)
        more = self._resampler.process([rows.get(channel, self._silence) for channel in channels])
        self._ready, self._slot = np.concatenate([self._ready, more], axis=1), following
