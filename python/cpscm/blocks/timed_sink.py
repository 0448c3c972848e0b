"""The base of the blocks that take a radio's streams and follow its time."""

from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from ..cell import Cell
from ..cell.values import choice
from ..errors import InputError
from ..modem.alignment import Aligner, SampleSink
from .base import Arrays, GuardedBlock
from .checks import Field, real_number

RX_TIME, RX_RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")
_LATEST_S = 2**34  # past any calendar time, and still a 64-bit count of samples
SAMPLE_TYPES = {"fc32": np.dtype(np.complex64), "sc16": np.dtype((np.int16, (2,)))}


def seconds_of(stamp: Any) -> Fraction:
    """UHD's pair or tuple of whole and fractional seconds, exactly."""
    try:
        whole, part = pmt.to_python(stamp)
        seconds = int(whole) + Fraction(part)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        raise InputError(f"rx_time is {stamp}; it must be a tuple of whole and fractional seconds") from None
    if abs(seconds) > _LATEST_S:
        raise InputError(
            f"rx_time is {stamp}; it must be within {_LATEST_S} seconds of 0, so set the radio's clock"
        )
    return seconds


def time_stamp(seconds: Fraction) -> Any:
    """The inverse of `seconds_of`."""
    whole, part = divmod(seconds, 1)
    return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(float(part)))


class TimedSink(GuardedBlock):
    """M streams at `cell.sample_rate` in, aligned by their `rx_time` tags, and handed to `sink`.

    Args:
        channels: the number of streams, if not the cell's antennas.
    """

    def __init__(self, cell: Cell, sink: SampleSink, sample_type: str = "fc32", channels: int = 0) -> None:
        self.channels = channels or cell.antennas
        super().__init__([SAMPLE_TYPES[choice("sample_type", sample_type, SAMPLE_TYPES)]] * self.channels, [])
        self.cell, self._sink = cell, sink
        self._ask_for_room()

    def _ask_for_room(self) -> None:
        # GNU Radio sizes the buffers before a block by its decimation, so claim one while stopped.
        # History would do the same, but after unlock() it is filled with real samples, not zeros.
        self.set_relative_rate(1, max(2 * self.cell.slot_samples, 2**15))

    def start(self) -> bool:
        self.set_relative_rate(1, 1)  # or it would not be called for fewer items than that
        return super().start()

    def stop(self) -> bool:
        self._ask_for_room()
        return super().stop()

    def prepare(self) -> None:
        if self.nitems_read(0) == 0:
            self._aligner = Aligner(self.channels, self.cell.sample_rate, self._sink)

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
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
            elif pmt.eq(tag.key, RX_RATE):
                self._check_rate(tag.value)
        return stamps

    def _check_rate(self, value: Any) -> None:
        rate = real_number("the rx_rate tag", value, Field("rate", 1), "give samples a second")
        if abs(rate / self.cell.sample_rate - 1) > 1e-7:
            raise InputError(
                f"the radio runs at {rate:.9g} samples a second but the cell needs "
                f"{self.cell.sample_rate:.9g}; set a master clock that is a multiple of it, "
                "or change chip_rate"
            )
