"""A strict stand-in for the SoapySDR module, on a clock that moves only while something waits.

It refuses what the drivers refuse. What it sends is kept in `air`, at the sample where it left.
"""

from dataclasses import dataclass, field
from fractions import Fraction
from types import SimpleNamespace

import numpy as np

NS = 10**9
TX, RX, END_BURST, HAS_TIME = 0, 1, 2, 4
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(-1, -8, -1)
_CONSTANTS = {name: value for name, value in globals().items() if name.isupper()}


class Host:
    def __init__(self):
        self.now = 1000.4

    def time(self):
        return self.now

    monotonic = time

    def sleep(self, seconds):
        assert seconds >= 0
        self.now += seconds


def library(**radios):
    """`driver=NAME` opens `radios[NAME]`."""
    host = Host()

    def make(address):
        name = dict(item.split("=") for item in address.split(","))["driver"]
        if name not in radios:
            raise RuntimeError("SoapySDR::Device::make() no match")
        radios[name].host, radios[name].open = host, True
        return radios[name]

    constants = {f"SOAPY_SDR_{name}": value for name, value in _CONSTANTS.items()}
    return SimpleNamespace(host=host, Device=make, errToStr=str, SOAPY_SDR_CF32="CF32", **constants)


def _ranges(*spans):
    return [SimpleNamespace(minimum=lambda s=span: s[0], maximum=lambda s=span: s[1]) for span in spans]


def _result(ret, flags=0, time_ns=0):
    return SimpleNamespace(ret=ret, flags=flags, timeNs=time_ns)


@dataclass
class Radio:
    clock: str = "counter"  # "pps", "counter", "stopped" or "none"
    channels: tuple = (2, 2)  # transmit, receive
    rates: tuple = (1e3, 1e7)
    mtu: int = 300
    queue: int = 4000
    signal: object = None  # [channels, n], heard from the start on
    gaps: dict = field(default_factory=dict)  # how many samples are lost, by the read before which
    codes: dict = field(default_factory=dict)  # what a read or write returns, by its number
    late_starts: int = 0
    pulses: bool = True
    events: object = field(default_factory=list)  # None if the driver reports none

    def __post_init__(self):
        self.set = {"Clock": "internal", "Time": "internal", ("Antenna", 0): "LNAH"}
        self.air, self.calls, self.position = [], 0, 0
        self.open = self.active = self.streaming = self.bursting = False
        self.offset, self.at_pps, self.next, self.closed_at = -77.25, None, None, None

    def close(self):
        assert not self.streaming
        self.open = False

    def __getattr__(self, name):
        """The plain setters, and the getters that read them back."""
        if name[3:] not in ("Frequency", "Bandwidth", "Gain", "GainMode", "Antenna", "SampleRate"):
            raise AttributeError(name)

        def call(direction, channel, *values):
            assert channel < self.channels[direction] and not self.active
            if name == "setSampleRate":
                assert self.rates[0] <= values[0] <= self.rates[1]
                self.rate = values[0]
            if values:
                self.set[name[3:], channel] = values[0]
            return self.set[name[3:], channel]

        return call

    def getNumChannels(self, direction):
        return self.channels[direction]

    def getSampleRateRange(self, *_):
        return _ranges(self.rates)

    def getFrequencyRange(self, *_):
        return _ranges((325e6, 3.8e9))

    def getBandwidthRange(self, *_):
        return _ranges((5e4, 5e4), (4e5, 2e7))

    def getGainRange(self, *_):
        return _ranges((0, 60))[0]

    def hasGainMode(self, direction, _):
        return direction == RX

    def listAntennas(self, *_):
        return ["LNAH", "LNAW"]

    def listFrequencies(self, *_):
        return ["RF"]

    def listSensors(self, *where):
        return ["gps_locked", "gps_time", "ref_locked"] if self.clock == "pps" and not where else []

    def readSensor(self, name):
        if name != "gps_time":
            return "true"
        self.host.now = int(self.host.now) + 1.1  # it blocks until the next report
        return str(int(self.host.now) + 5000)

    def setFrontendMapping(self, *_):
        pass

    def getFrontendMapping(self, _):
        return ""

    def listClockSources(self):
        return ["internal", "external", "gpsdo"] if self.clock == "pps" else []

    listTimeSources = listClockSources

    def setClockSource(self, name):
        self.set["Clock"] = name

    def setTimeSource(self, name):
        self.set["Time"] = name

    def getClockSource(self):
        return self.set["Clock"]

    def getTimeSource(self):
        return self.set["Time"]

    def hasHardwareTime(self, what):
        return self.clock == "pps" if what else self.clock != "none"

    def getHardwareTime(self, what):
        assert self.hasHardwareTime(what)
        if self.at_pps and self.host.now >= self.at_pps[0]:
            self.offset, self.at_pps = self.at_pps[1] - self.at_pps[0], None
        if self.clock == "stopped" or (what and not self.pulses):
            return 0
        return round(((int(self.host.now) if what else self.host.now) + self.offset) * NS)

    def setHardwareTime(self, time_ns, what):
        assert self.hasHardwareTime(what) and self.streaming and not self.active
        if what:
            self.at_pps = int(self.host.now) + 1, time_ns / NS
        else:
            self.offset = time_ns / NS - self.host.now

    def setupStream(self, direction, kind, channels):
        assert kind == "CF32" and all(("Frequency", channel) in self.set for channel in channels)
        self.streaming, self.direction, self.width = True, direction, len(channels)
        return "stream"

    def getStreamMTU(self, _):
        return self.mtu

    def activateStream(self, _, flags=0, time_ns=0):
        if flags and (self.clock != "pps" or self.direction == TX):
            return NOT_SUPPORTED
        assert flags or self.clock != "pps" or self.direction == TX
        self.active, self.first = True, round(time_ns * self.rate / NS)
        return 0

    def deactivateStream(self, _):
        self.closed_at = self._now() if self.active else None
        self.active = False

    def closeStream(self, _):
        assert not self.active
        self.streaming = False

    def readStream(self, _, buffers, count, flags, timeout_us):
        self._check(buffers, count)
        if self.late_starts:
            self.late_starts, self.active = self.late_starts - 1, False
            return _result(STREAM_ERROR)
        if self.calls in self.codes:
            return _result(self.codes[self.calls])
        if self.calls in self.gaps:
            self.position += self.gaps[self.calls]
            return _result(OVERFLOW)
        rows = self.signal[:, self.position : self.position + min(count, self.mtu)]
        if not (count := rows.shape[1]):
            self.host.sleep(timeout_us / 1e6)
            return _result(TIMEOUT)
        for buffer, row in zip(buffers, rows, strict=True):
            buffer[:count] = row
        time_ns = round((self.first + self.position) * NS / Fraction(self.rate))
        self.position += count
        return _result(count) if self.clock == "none" else _result(count, HAS_TIME, time_ns)

    def writeStream(self, _, buffers, count, flags, time_ns, timeout_us):
        self._check(buffers, count)
        if self.calls in self.codes:
            return _result(self.codes[self.calls])
        assert bool(flags & HAS_TIME) == (self.clock in ("pps", "counter"))
        rows = np.array(buffers)[:, : min(count, self.mtu)]
        assert abs(rows.view(np.float32)).max() < 1
        if flags & HAS_TIME:
            start = round(time_ns * Fraction(self.rate) / NS)
            assert start == self.next if self.bursting else start > (self.next or 0)
        else:
            start = max(self.next or 0, self._now())
        if (wait_s := (start + rows.shape[1] - self.queue - self._now()) / self.rate) > 0:
            self.host.sleep(min(wait_s, timeout_us / 1e6))
            if wait_s > timeout_us / 1e6:
                return _result(TIMEOUT)
        if start < self._now():
            self.events.append(TIME_ERROR)
        else:
            self.air.append((start, rows))
        self.next, self.bursting = start + rows.shape[1], not flags & END_BURST
        return _result(rows.shape[1])

    def readStreamStatus(self, _, timeout_us):
        assert timeout_us == 0
        if self.events is None:
            return _result(NOT_SUPPORTED)
        return _result(self.events.pop(0) if self.events else TIMEOUT)

    def sent(self):
        """The number of the first sample, and all that left before the stream was closed."""
        first = self.air[0][0]
        samples = np.zeros((self.width, self.next - first), np.complex64)
        for start, rows in self.air:
            samples[:, start - first : start - first + rows.shape[1]] = rows
        return first, samples[:, : self.closed_at - first]

    def _check(self, buffers, count):
        assert self.active and len(buffers) == self.width and count > 0
        assert all(b.dtype == np.complex64 and b.flags.c_contiguous and len(b) >= count for b in buffers)
        self.calls += 1

    def _now(self):
        seconds = self.getHardwareTime("") / NS if self.clock in ("pps", "counter") else self.host.now
        return int(seconds * self.rate)
