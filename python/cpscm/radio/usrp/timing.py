"""Bringing opened USRPs to one rate, one time and one frequency."""

import math
import sys
import time
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from ...cell import Cell
from ...errors import InputError

LOCK_S, GPS_LOCK_S = 10, 120
TUNE_DELAY_S, START_DELAY_S = 0.2, 1.0
_MASTER_CLOCKS = {
    "X300/X310": (184.32e6, 200e6),
    "N300/N310": (122.88e6, 125e6, 153.6e6),
    "X410": (245.76e6, 250e6),
}
_B210_MAX_CLOCK = 30.72e6  # with both channels on


def host_of(uhd: Any) -> Any:
    """The host's `time`, `monotonic` and `sleep`. The mock brings its own, which need not wait."""
    return getattr(uhd, "host", time)


def channels_of(radio: Any) -> range:
    return range(max(radio.input_signature().min_streams(), radio.output_signature().min_streams()))


def synchronise(uhd: Any, cell: Cell, radios: Sequence[Any], freq: float, lo_offset: float = 0.0) -> None:
    """Check the rate, wait for the reference, set the time, tune at one instant and wait for the LOs."""
    if not (0 < freq < math.inf and math.isfinite(lo_offset)):
        raise InputError(f"the frequency is {freq} and the LO offset {lo_offset}; give both in Hz")
    host = host_of(uhd)
    boards = [(radio, board) for radio in radios for board in range(radio.get_num_mboards())]
    for radio in radios:
        _check_rate(cell, radio)
    for index, (radio, board) in enumerate(boards):
        _await_reference(host, radio, board, index, alone=len(boards) == 1)
    if radios[0].get_time_source(0) in ("internal", "none"):
        radios[0].set_time_now(uhd.time_spec(host.time()), 0)
        _warn("with no PPS, the slot grid is this radio's alone; UEs on other radios will miss it")
    else:
        _set_time_on_pps(uhd, radios, boards)
    _tune(uhd, radios, freq, lo_offset)


def start_together(uhd: Any, sources: Sequence[Any]) -> None:
    """Have every source begin at one time, shortly. Start the flowgraph next."""
    start = uhd.time_spec(math.ceil(sources[0].get_time_now(0).get_real_secs() + START_DELAY_S), 0.0)
    for source in sources:
        source.set_start_time(start)


class RadioClock:
    """A radio's time. Asking costs a round trip, so the host's clock fills in between readings."""

    def __init__(self, uhd: Any, radio: Any) -> None:
        self._radio, self._host = radio, host_of(uhd)
        self._read_at, self._reading = -math.inf, Fraction(0)

    def now(self) -> Fraction:
        if (asked := self._host.monotonic()) - self._read_at > 0.25:
            stamp = self._radio.get_time_now(0)
            # Dated from before the question, so that a slow answer errs towards sending early.
            self._read_at, self._reading = asked, stamp.get_full_secs() + Fraction(stamp.get_frac_secs())
        return self._reading + Fraction(self._host.monotonic() - self._read_at)

    def sleep(self, seconds: float) -> None:
        self._host.sleep(seconds)


def _check_rate(cell: Cell, radio: Any) -> None:
    wanted, rate = cell.sample_rate, radio.get_samp_rate()
    if abs(rate / wanted - 1) <= 1e-7:
        return
    table = {"B200/B210": (wanted * 2 ** max(0, math.floor(math.log2(_B210_MAX_CLOCK / wanted))),)}
    clocks = [
        f"master_clock_rate={clock / 1e6:.9g}e6 ({model})"
        for model, options in (table | _MASTER_CLOCKS).items()
        for clock in options
        if abs(math.remainder(clock, wanted)) < 1e-7 * clock and (model not in table or clock <= 61.44e6)
    ]
    other = f", or add to the device arguments {' or '.join(clocks)}" if clocks else ""
    raise InputError(
        f"the cell needs {wanted:.9g} samples a second, but from its {radio.get_clock_rate(0) / 1e6:.9g} MHz "
        f"master clock the radio gives {rate:.9g}; set chip_rate = {rate / cell.oversampling:.12g}{other}"
    )


def _await_reference(host: Any, radio: Any, board: int, index: int, alone: bool) -> None:
    clock, pps = radio.get_clock_source(board), radio.get_time_source(board)
    if not alone and {clock, pps} & {"internal", "none"}:
        raise InputError(
            f"board {index} has clock source {clock!r} and time source {pps!r}, but several boards must "
            "share 10 MHz and PPS; set both to external or gpsdo"
        )
    sensors = radio.get_mboard_sensor_names(board)

    def locked(sensor: str, seconds: float) -> bool:
        return _wait(host, lambda: radio.get_mboard_sensor(sensor, board).to_bool(), seconds)

    if "gpsdo" in (clock, pps):
        if "gps_locked" not in sensors:
            raise InputError(f"board {index} has no GPSDO; choose another clock and time source")
        if not locked("gps_locked", 0):
            _warn(f"waiting up to {GPS_LOCK_S} s for board {index} to lock to GPS")
        if not locked("gps_locked", GPS_LOCK_S):
            raise InputError(f"board {index} has no GPS lock; give its antenna a view of the sky, and retry")
    if clock != "internal" and "ref_locked" in sensors and not locked("ref_locked", LOCK_S):
        raise InputError(f"board {index} did not lock to its {clock} reference; check the 10 MHz at REF IN")


def _set_time_on_pps(uhd: Any, radios: Sequence[Any], boards: Sequence[tuple[Any, int]]) -> None:
    host, first = host_of(uhd), radios[0]
    before = first.get_time_last_pps(0).get_real_secs()
    if not _wait(host, lambda: first.get_time_last_pps(0).get_real_secs() != before, 2.5):
        raise InputError("board 0 sees no PPS; check the cable at PPS IN, and the time source")
    edge = host.time()
    second = round(edge)
    if first.get_time_source(0) == "gpsdo":
        host.sleep(0.2)  # the receiver names a second some time after its pulse
        second = first.get_mboard_sensor("gps_time", 0).to_int()
    elif abs(edge - second) > 0.3:
        _warn(
            f"the PPS comes {edge - second:+.2f} s from this host's second, so another host may number it "
            "differently; run NTP, and take the PPS from GPS"
        )
    for radio in radios:
        radio.set_time_next_pps(uhd.time_spec(second + 1, 0.0))
    # Some radios show the new time at a pulse only from the second pulse on.
    host.sleep(max(0.0, edge + 2.3 - host.time()))
    for index, (radio, board) in enumerate(boards):
        if abs(radio.get_time_last_pps(board).get_real_secs() - (second + 2)) > 1e-3:
            raise InputError(f"board {index} did not take the time on the PPS; check its cable at PPS IN")


def _tune(uhd: Any, radios: Sequence[Any], freq: float, lo_offset: float) -> None:
    host = host_of(uhd)
    when = radios[0].get_time_now(0) + TUNE_DELAY_S
    for radio in radios:
        radio.set_command_time(when, uhd.ALL_MBOARDS)
        for channel in channels_of(radio):
            radio.set_center_freq(uhd.tune_request(freq, lo_offset), channel)
        radio.clear_command_time(uhd.ALL_MBOARDS)
    host.sleep(TUNE_DELAY_S + 0.05)
    channels = [(radio, channel) for radio in radios for channel in channels_of(radio)]
    for index, (radio, channel) in enumerate(channels):
        if abs((tuned := radio.get_center_freq(channel)) - freq) > 100:
            raise InputError(
                f"channel {index} tuned to {tuned:.10g} Hz, not {freq:.10g}; choose a frequency "
                "in the radio's range, or a smaller LO offset"
            )
        if not _lo_locks(host, radio, channel):
            raise InputError(f"channel {index}'s LO did not lock; check the reference and the frequency")


def _lo_locks(host: Any, radio: Any, channel: int) -> bool:
    if "lo_locked" not in radio.get_sensor_names(channel):
        return True
    return _wait(host, lambda: radio.get_sensor("lo_locked", channel).to_bool(), LOCK_S)


def _wait(host: Any, ready: Callable[[], bool], seconds: float) -> bool:
    deadline = host.monotonic() + seconds
    while not ready():
        if host.monotonic() >= deadline:
            return False
        host.sleep(0.05)
    return True


def _warn(text: str) -> None:
    print(f"cpscm: {text}", file=sys.stderr)
