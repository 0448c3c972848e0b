"""The base of the blocks that take a radio's streams and follow its time."""

from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from ..cell import Cell
from ..cell.values import choice
from ..errors import InputError
from ..link.alignment import Aligner, SampleSink
from .base import Arrays, GuardedBlock

RX_TIME, RX_RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")
SAMPLE_TYPES = {"fc32": np.dtype(np.complex64), "sc16": np.dtype((np.int16, (2,)))}


def seconds_of(stamp: Any) -> Fraction:
    """UHD's pair or tuple of whole and fractional seconds, exactly."""
    try:
        whole, part = pmt.to_python(stamp)
        return int(whole) + Fraction(part)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"rx_time is {stamp}; it must be a tuple of whole and fractional seconds") from None


def time_stamp(seconds: Fraction) -> Any:
    """The inverse of `seconds_of`."""
    whole, part = divmod(seconds, 1)
    return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(float(part)))


class TimedSink(GuardedBlock):
    """M streams at `cell.sample_rate` in, aligned by their `rx_time` tags, and handed to `sink`."""

    def __init__(self, cell: Cell, sink: SampleSink, sample_type: str = "fc32") -> None:
        super().__init__([SAMPLE_TYPES[choice("sample_type", sample_type, SAMPLE_TYPES)]] * cell.antennas, [])
        self.cell, self._sink = cell, sink
        # History is the one way to enlarge the buffers before a block that still lets it take any
        # number of items. The old items themselves are skipped.
        self._old = max(2 * cell.slot_samples, 2**15)
        self.set_history(self._old + 1)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._old + 1] * ninputs

    def prepare(self) -> None:
        if self.nitems_read(0) == 0:
            self._aligner = Aligner(self.cell.antennas, self.cell.sample_rate, self._sink)

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        inputs = [row[self._old :] for row in inputs]
        stamps = [self._stamps(port, len(row)) for port, row in enumerate(inputs)]
        for port, used in enumerate(self._aligner.take(inputs, stamps)):
            self.consume(port, used)
        return 0

    def conclude(self) -> None:
        self._sink.finish()

    def _stamps(self, port: int, count: int) -> list[tuple[int, Fraction]]:
        first, stamps = self.nitems_read(port), []
        for tag in self.get_tags_in_range(port, first, first + count):
            if pmt.eq(tag.key, RX_TIME):
                stamps.append((tag.offset - first, seconds_of(tag.value)))
            elif (
                pmt.eq(tag.key, RX_RATE) and abs(pmt.to_double(tag.value) / self.cell.sample_rate - 1) > 1e-7
            ):
                raise InputError(
                    f"the radio runs at {pmt.to_double(tag.value):.9g} samples a second but the cell needs "
                    f"{self.cell.sample_rate:.9g}; set a master clock that is a multiple of it, "
                    "or change chip_rate"
                )
        return stamps
