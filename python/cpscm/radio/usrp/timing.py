"""Bringing opened USRPs to one rate, one time and one frequency."""

import math
import sys
import time
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from ...cell import Cell
from ...errors import InputError
from ..duplex import check_carriers
from .master_clock import B200_MODELS, FIXED_CLOCKS, clocks_for, hold_master_clock, model_of

LOCK_S, GPS_LOCK_S = 10, 120
TUNE_DELAY_S, START_DELAY_S = 0.2, 1.0
RECEIVE_BUFFER_S = 0.2  # the receiver may fall 0.15 s behind before it drops slots
_B210_START_S = 1.5  # starting two channels waits for a PPS


def host_of(uhd: Any) -> Any:
    """The host's `time`, `monotonic` and `sleep`. The mock brings its own, which need not wait."""
    return getattr(uhd, "host", time)


def channels_of(radio: Any) -> range:
    return range(max(radio.input_signature().min_streams(), radio.output_signature().min_streams()))


def synchronise(uhd: Any, cell: Cell, radios: Sequence[Any], freq: float, lo_offset: float = 0.0) -> None:
    """Check the rate, wait for the reference, set the time, tune at one instant and wait for the LOs."""
    if not (0 < freq < math.inf and math.isfinite(lo_offset)):
        raise InputError(f"the frequency is {freq} and the LO offset {lo_offset}; give both in Hz")
    _set_rate_and_time(uhd, cell, radios)
    if radios[0].get_time_source(0) in ("internal", "none"):
        _warn("with no PPS, the slot grid is this radio's alone; UEs on other radios will miss it")
    _tune(uhd, radios, freq, lo_offset)


def synchronise_duplex(
    uhd: Any,
    cell: Cell,
    sources: Sequence[Any],
    sink: Any,
    receive_freq: float,
    transmit_freq: float,
    lo_offset: float = 0.0,
) -> None:
    """`synchronise` for one end of a cell with a downlink. One radio needs no reference and no PPS.

    `sink` has the address of the first of `sources`, and `transmit_channels` channels.
    """
    if not math.isfinite(lo_offset):
        raise InputError(f"the LO offset is {lo_offset}; give it in Hz")
    check_carriers(cell, receive_freq, transmit_freq, lo_offset)
    if len(channels_of(sink)) < transmit_channels(sources[0]):
        raise InputError(
            "a B210 cannot receive on two channels while it transmits on one; give the USRP sink two "
            "channels, and connect a Null Source to the second"
        )
    _set_rate_and_time(uhd, cell, sources, sink)
    _tune(uhd, sources, receive_freq, lo_offset)
    _tune(uhd, [sink], transmit_freq, lo_offset)
    if pair := getattr(uhd, "pair", None):  # the mock's blocks are separate radios until they are told
        pair(sources, sink)


def transmit_channels(source: Any) -> int:
    """How many channels the sink on this source's radio must have. Only the first is used."""
    return 2 if model_of(source) == B200_MODELS and len(channels_of(source)) > 1 else 1


def _set_rate_and_time(uhd: Any, cell: Cell, radios: Sequence[Any], *twins: Any) -> None:
    """`twins` are further blocks on the boards of `radios`."""
    host = host_of(uhd)
    boards = [(radio, board) for radio in radios for board in range(radio.get_num_mboards())]
    for radio in (*radios, *twins):
        hold_master_clock(radio, len(channels_of(radio)))
        if radio.input_signature().min_streams():
            # A slot at a time, so that a sink's progress shows which slots it took too late.
            radio.set_max_noutput_items(cell.slot_samples)
        _check_rate(cell, radio)
    for index, (radio, board) in enumerate(boards):
        _await_reference(host, radio, board, index, alone=len(boards) == 1)
    if radios[0].get_time_source(0) in ("internal", "none"):
        radios[0].set_time_now(uhd.time_spec(host.time()), 0)
    else:
        _set_time_on_pps(uhd, radios, boards)


def start_together(uhd: Any, sources: Sequence[Any]) -> None:
    """Have every source begin at one time, shortly, with room to buffer. Start the flowgraph next."""
    slow = any(model_of(source) == B200_MODELS and len(channels_of(source)) > 1 for source in sources)
    now = sources[0].get_time_now(0).get_real_secs()
    start = math.ceil(now + START_DELAY_S + slow * _B210_START_S)
    for source in sources:
        source.set_start_time(uhd.time_spec(start, 0.0))
        # After a time-out GNU Radio parks a source for 250 ms, and samples that begin then overflow.
        source.set_recv_timeout(start - now + 0.5)
        for channel in channels_of(source):
            source.set_min_output_buffer(channel, round(RECEIVE_BUFFER_S * source.get_samp_rate()))


class RadioClock:
    """A radio's time. Asking costs a round trip, so the host's clock fills in between readings."""

    def __init__(self, uhd: Any, radio: Any, *others: Any) -> None:
        self._radio, self._host = radio, host_of(uhd)
        self._sinks = [(sink, sink.get_samp_rate()) for sink in (radio, *others)]
        self._details: list[tuple[Any, float]] = []
        self._details_at = -math.inf
        self._read_at, self._reading = -math.inf, Fraction(0)

    def now(self) -> Fraction:
        if (asked := self._host.monotonic()) - self._read_at > 0.25:
            stamp = self._radio.get_time_now(0)
            # Dated from before the question, so that a slow answer errs towards sending early.
            self._read_at, self._reading = asked, stamp.get_full_secs() + Fraction(stamp.get_frac_secs())
        return self._reading + Fraction(self._host.monotonic() - self._read_at)

    def taken_s(self) -> float:
        """How much of their stream the sinks have all taken, while the flowgraph runs."""
        # Asking the block itself for every slot is slow. A restart makes new details, so they are renewed.
        if self._details_at != self._read_at or not self._details:
            self._details_at = self._read_at
            self._details = [(sink.detail(), rate) for sink, rate in self._sinks]
        return min(detail.nitems_read(0) / rate for detail, rate in self._details)

    def sleep(self, seconds: float) -> None:
        self._host.sleep(seconds)


def _check_rate(cell: Cell, radio: Any) -> None:
    wanted, rate = cell.sample_rate, radio.get_samp_rate()
    if abs(rate / wanted - 1) <= 1e-7:
        return
    clocks = [
        f"master_clock_rate={clock / 1e6:.9g}e6 ({model})"
        for model in (B200_MODELS, *FIXED_CLOCKS)
        for clock in clocks_for(model, wanted)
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
    gps_offset = _gps_offset(host, first) if first.get_time_source(0) == "gpsdo" else None
    pulse = _await_pulse(host, first)
    edge = host.time()
    second = round(edge)
    if gps_offset is not None:
        second = round(pulse + gps_offset)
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
        pulse, now = radio.get_time_last_pps(board).get_real_secs(), radio.get_time_now(board).get_real_secs()
        expected = second + host.time() - edge
        if abs(math.remainder(pulse, 1)) > 1e-3 or abs(now - pulse) > 2 or abs(now - expected) > 0.6:
            raise InputError(f"board {index} did not take the time on the PPS; check its cable at PPS IN")


def _await_pulse(host: Any, radio: Any) -> float:
    """Wait for the next pulse, and return the radio's time at it."""
    before = radio.get_time_last_pps(0).get_real_secs()
    if not _wait(host, lambda: radio.get_time_last_pps(0).get_real_secs() != before, 2.5):
        raise InputError("board 0 sees no PPS; check the cable at PPS IN, and the time source")
    return float(radio.get_time_last_pps(0).get_real_secs())


def _gps_offset(host: Any, radio: Any) -> float:
    """GPS time less the radio's time."""
    _await_pulse(host, radio)
    host.sleep(0.2)  # the receiver names a second some time after its pulse
    # This blocks until the receiver next speaks, which may be after another pulse. It names the latest.
    second = radio.get_mboard_sensor("gps_time", 0).to_int()
    return float(second - radio.get_time_last_pps(0).get_real_secs())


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
