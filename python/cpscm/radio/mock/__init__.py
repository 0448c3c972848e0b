"""A stand-in for `gnuradio.uhd`, chosen by the device arguments type=mock."""

import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from ...cell import Cell
from .air import Air
from .sink import MockSink
from .source import MockSource

_PATIENCE_S = 10


class Host:
    """A clock that moves only when someone sleeps, so that no outcome depends on the machine's speed."""

    def __init__(self) -> None:
        self.now = Fraction(time.time())
        self.readings = 0
        self.listeners: list[MockSource] = []  # the clock waits for these to take what is due
        self._lock = threading.Lock()

    def time(self) -> float:
        return float(self.now)

    def monotonic(self) -> float:
        self.readings += 1
        return float(self.now)

    def sleep(self, seconds: float) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while any(source.behind for source in self.listeners) and time.monotonic() < deadline:
            time.sleep(0.001)
        with self._lock:
            self.now += Fraction(seconds)
        time.sleep(min(float(seconds), 0.001))  # enough that an idle transmitter does not spin


class TimeSpec:
    def __init__(self, secs: float | Fraction = 0, frac_secs: float = 0) -> None:
        self.exact = Fraction(secs) + Fraction(frac_secs)

    def __add__(self, seconds: float) -> "TimeSpec":
        return TimeSpec(self.exact, seconds)

    def get_real_secs(self) -> float:
        return float(self.exact)

    def get_full_secs(self) -> int:
        return math.floor(self.exact)

    def get_frac_secs(self) -> float:
        return float(self.exact % 1)


class TuneRequest(NamedTuple):
    target_freq: float
    lo_offset: float = 0.0


@dataclass
class StreamArgs:
    cpu_format: str
    channels: list[int]
    otw_format: str = ""
    args: str = ""


def _close_unused(radios: list[Any], address: str) -> None:
    """A radio that is opened again with more arguments, before it was given a rate, is the same radio."""
    if radios and not radios[-1].rate_set and address.startswith(radios[-1].address.rstrip(", ") + ",master"):
        radios.pop()


class MockUhd:
    """Its radios share a host and a PPS. Its sources take the cell's antennas in the order they are made."""

    ALL_MBOARDS = 2**64 - 1
    ANY_FREQUENCY = 2.45e9
    time_spec, tune_request, stream_args = TimeSpec, TuneRequest, StreamArgs

    def __init__(self, cell: Cell) -> None:
        self.host, self.air = Host(), Air(cell)
        self.sources: list[MockSource] = []
        self.sinks: list[MockSink] = []

    def usrp_source(self, device_addr: str, stream_args: StreamArgs) -> MockSource:
        _close_unused(self.sources, device_addr)
        first = sum(source.channels for source in self.sources)
        self.sources.append(MockSource(self, device_addr, stream_args, first))
        return self.sources[-1]

    def pair(self, sources: Sequence[MockSource], sink: MockSink) -> None:
        """Make the sink the first source's transmitter. The sources then keep to the transmitter's clock."""
        sink.set_time_now(sources[0].get_time_now())
        sink.restart_at(sink.get_time_now())
        for source in sources:
            source.paced = True
        self.host.listeners = list(sources)

    def usrp_sink(self, device_addr: str, stream_args: StreamArgs, tsb_tag_name: str = "") -> MockSink:
        _close_unused(self.sinks, device_addr)
        self.sinks.append(MockSink(self, device_addr, stream_args, tsb_tag_name))
        return self.sinks[-1]
