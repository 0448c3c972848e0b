"""What the mock source and sink share: clocks, sensors, rates and tuning."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pmt

from ...blocks.base import GuardedBlock
from ...errors import InputError
from ..device_args import fields

ASYNC_MSGS = pmt.intern("async_msgs")
_FAULTS = ("", "ref", "lo", "gps", "pps", "silent")
_NUMBERS = (
    "master_clock_rate",
    "slots",
    "skew",
    "overflow_every",
    "late_every",
    "underflow_every",
    "fifo",
    "stall_ms",
)
_SOURCES = ("internal", "external", "gpsdo")
# Each product's master clocks, its default first. A B210 takes any.
_PRODUCTS = {
    "b210": (),
    "x310": (200e6, 184.32e6),
    "n310": (125e6, 122.88e6, 153.6e6),
    "n320": (250e6, 245.76e6, 200e6),
}
_WORDS = {"fault": _FAULTS, "product": tuple(_PRODUCTS), "clock_source": _SOURCES, "time_source": _SOURCES}
_GPS_DELAY_S = Fraction(1, 10)  # from a pulse to the sentence that names it
_LOCK_S = Fraction(1, 2)


class Sensor(NamedTuple):
    value: int

    def to_bool(self) -> bool:
        return bool(self.value)

    def to_int(self) -> int:
        return self.value


class MockDevice(GuardedBlock):
    """One board. Its time is the host's plus an offset, which is arbitrary until the time is set."""

    def __init__(
        self, uhd: Any, address: str, channels: int, inputs: Sequence[Any], outputs: Sequence[Any]
    ) -> None:
        super().__init__(inputs, outputs)
        self.uhd, self.channels = uhd, channels
        words, self.options = _options(address)
        self.address, self._fault, self._product = address, words["fault"], words["product"]
        self._random = np.random.default_rng(len(uhd.sources) + len(uhd.sinks))
        self._offset = Fraction(self._random.uniform(1, 100)) - uhd.host.now
        self._at_pps: tuple[int, Fraction] | None = None  # a pulse, and the offset from then on
        self._command_time: Fraction | None = None
        self._clock_source, self._time_source = words["clock_source"], words["time_source"]
        self._referenced_at = self._tuned_at = uhd.host.now
        clocks, asked = _PRODUCTS[self._product], self.options["master_clock_rate"]
        if clocks and asked and asked not in clocks:
            raise RuntimeError(f"the {self._product} has no master clock of {asked:g} Hz")
        self._master = asked or (clocks[0] if clocks else 32e6)
        self._automatic_clock, self.rate_set = not (asked or clocks), False
        self.rate, self.subdev = 1e6, ""
        self.freqs, self.lo_offsets, self.gains = ([0.0] * channels for _ in range(3))
        self.antennas = [""] * channels
        self.tune_times: list[Fraction | None] = [None] * channels
        self.phases = np.ones(channels, np.complex64)
        self.message_port_register_out(ASYNC_MSGS)

    @property
    def offset(self) -> Fraction:
        if self._at_pps and self.uhd.host.now >= self._at_pps[0]:
            return self._at_pps[1]
        return self._offset

    def prepare(self) -> None:
        if self._product != "b210" or self.channels < 2:
            return
        if self._automatic_clock and self._master > 30.72e6:
            # Two channels halve the clock. The count of ticks stays, so the time is no longer what was set.
            self._master /= 2
            self._offset, self._at_pps = 2 * self.offset + self.uhd.host.now, None

    def announce(self, **values: Any) -> None:
        event = pmt.make_dict()
        for key, value in values.items():
            event = pmt.dict_add(event, pmt.intern(key), value)
        self.message_port_pub(ASYNC_MSGS, pmt.cons(pmt.intern("uhd_async_msg"), event))

    # The rest has the names and arguments of gr-uhd's usrp_block.

    def get_num_mboards(self) -> int:
        return 1

    def get_usrp_info(self, chan: int = 0) -> dict[str, str]:
        return {"mboard_id": self._product.upper()}

    def get_subdev_spec(self, mboard: int = 0) -> str:
        return self.subdev

    def set_subdev_spec(self, spec: str, mboard: int = 0) -> None:
        self.subdev = spec

    def set_clock_source(self, source: str, mboard: int = 0) -> None:
        self._clock_source, self._referenced_at = source, self.uhd.host.now
        if not self._sources_agree():
            self._time_source = "gpsdo" if source == "gpsdo" else "internal"

    def _sources_agree(self) -> bool:
        """An N3xx has few pairs of sources. The mock holds every product to them."""
        pair = self._clock_source, self._time_source
        return pair[0] == pair[1] or pair == ("external", "internal")

    def get_clock_source(self, mboard: int) -> str:
        return self._clock_source

    def set_time_source(self, source: str, mboard: int = 0) -> None:
        self._time_source = source
        if not self._sources_agree():
            self._clock_source, self._referenced_at = source, self.uhd.host.now

    def get_time_source(self, mboard: int) -> str:
        return self._time_source

    def set_samp_rate(self, rate: float) -> None:
        if self._automatic_clock:  # as a B210 picks it, for one channel
            self._master = min(61.44e6, rate * 2 ** max(0, math.floor(math.log2(61.44e6 / rate))))
        self.rate_set = True
        self.rate = self._master / max(1, round(self._master / rate))

    def get_samp_rate(self) -> float:
        return self.rate

    def set_clock_rate(self, rate: float, mboard: int = 0) -> None:
        if self._product == "b210":  # the others keep the clock that they were opened with
            self._master, self._automatic_clock = rate, False

    def get_clock_rate(self, mboard: int = 0) -> float:
        return self._master

    def set_gain(self, gain: float, chan: int = 0) -> None:
        self.gains[chan] = min(max(gain, 0.0), 76.0)

    def get_gain(self, chan: int = 0) -> float:
        return self.gains[chan]

    def get_antenna(self, chan: int = 0) -> str:
        return self.antennas[chan]

    def set_antenna(self, ant: str, chan: int = 0) -> None:
        if ant not in ("TX/RX", "RX2"):
            raise RuntimeError(f"the mock has the antennas TX/RX and RX2, and no {ant}")
        self.antennas[chan] = ant

    def set_center_freq(self, tune_request: Any, chan: int = 0) -> None:
        freq, self.lo_offsets[chan] = tune_request if isinstance(tune_request, tuple) else (tune_request, 0)
        self.freqs[chan], self.tune_times[chan] = min(max(freq, 70e6), 6e9), self._command_time
        self.phases[chan] = np.exp(2j * np.pi * self._random.random())
        self._tuned_at = self.uhd.host.now

    def get_center_freq(self, chan: int = 0) -> float:
        return self.freqs[chan]

    def get_sensor_names(self, chan: int = 0) -> list[str]:
        return ["lo_locked"]

    def get_sensor(self, name: str, chan: int = 0) -> Sensor:
        locked = self._fault != "lo" and self.uhd.host.now >= self._tuned_at + _LOCK_S
        return Sensor({"lo_locked": locked}[name])

    def get_mboard_sensor_names(self, mboard: int = 0) -> list[str]:
        return ["ref_locked", "gps_locked", "gps_time"]

    def get_mboard_sensor(self, name: str, mboard: int = 0) -> Sensor:
        if name == "gps_time":  # waits for the receiver's next sentence
            self.uhd.host.sleep(1 - (self.uhd.host.now - _GPS_DELAY_S) % 1)
        now = self.uhd.host.now
        locked = self._fault != "ref" and now >= self._referenced_at + _LOCK_S
        values = {"ref_locked": locked, "gps_locked": self._fault != "gps", "gps_time": math.floor(now)}
        return Sensor(values[name])

    def get_time_now(self, mboard: int = 0) -> Any:
        return self.uhd.time_spec(self.uhd.host.now + self.offset)

    def get_time_last_pps(self, mboard: int = 0) -> Any:
        return self.uhd.time_spec(0 if self._fault == "pps" else math.floor(self.uhd.host.now) + self.offset)

    def set_time_now(self, time_spec: Any, mboard: int = 0) -> None:
        self._offset, self._at_pps = time_spec.exact - self.uhd.host.now, None

    def set_time_next_pps(self, time_spec: Any) -> None:
        if self._fault != "pps":
            pulse = math.floor(self.uhd.host.now) + 1
            self._offset, self._at_pps = self.offset, (pulse, time_spec.exact - pulse)

    def set_command_time(self, time_spec: Any, mboard: int = 0) -> None:
        self._command_time = time_spec.exact

    def clear_command_time(self, mboard: int = 0) -> None:
        self._command_time = None


def _options(address: str) -> tuple[dict[str, str], dict[str, float]]:
    given, numbers = fields(address), dict.fromkeys(_NUMBERS, 0.0)
    words = {key: given.pop(key, choices[0]) for key, choices in _WORDS.items()}
    for key, word in words.items():
        if word not in _WORDS[key]:
            choices = ", ".join(filter(None, _WORDS[key]))
            raise InputError(f"the mock has no {key} {word!r}; choose from {choices}")
    for key in given.keys() - {"type"}:
        if key not in numbers:
            raise InputError(f"the mock has no argument {key!r}; it has {', '.join([*_WORDS, *_NUMBERS])}")
        try:
            numbers[key] = float(given[key])
        except ValueError:
            numbers[key] = math.nan
        if not (numbers[key] >= 0 and numbers[key].is_integer()):
            raise InputError(f"the mock's {key} is {given[key]!r}; give a whole number, 0 or more")
    return words, numbers
