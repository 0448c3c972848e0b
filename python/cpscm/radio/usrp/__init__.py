"""Running a receiver or a transmitter on USRPs, without a screen."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ...blocks.timed_sink import TimedSink
from ...blocks.tx.burst_streamer import BurstStreamer, check_lead
from ...cell import Cell
from ...errors import InputError
from ...flowgraphs.run import run
from ...modem.alignment import SampleSink
from ...modem.bursts import BurstSource
from ..duplex import FirstChannelOnly, both_reports, directions
from ..resampling import ResampledBursts, at_radio_rate, converting, holds_signal, resampled_note, same_rate
from ..settings import UsrpSettings
from .devices import driver, open_radios
from .timing import (
    RadioClock,
    channels_of,
    host_of,
    start_together,
    synchronise,
    synchronise_duplex,
    transmit_channels,
)

__all__ = [
    "RadioClock",
    "driver",
    "duplex",
    "receive",
    "start_together",
    "synchronise",
    "synchronise_duplex",
    "transmit",
    "transmit_channels",
]

SILENCE_S = 6
_LINK_BITS = 32  # a sample, on the wire


def receive(cell: Cell, settings: UsrpSettings, sink: SampleSink, poll: Callable[[], bool]) -> dict[str, Any]:
    """Feed `sink` until `poll()` is False or Ctrl-C, and finish it. Returns the radio's counters."""
    uhd, radios = _open_and_tune(cell, settings, cell.antennas, transmit=False)
    return _receive(uhd, cell, radios, gr.top_block(), sink, poll)


def transmit(
    cell: Cell, settings: UsrpSettings, source: BurstSource, poll: Callable[[], bool]
) -> dict[str, Any]:
    """Send until `source` has ended, `poll()` is False or Ctrl-C. Returns the radio's counters."""
    check_lead(settings.lead_s)
    uhd, radios = _open_and_tune(cell, settings, len(source.ue_ids), transmit=True)
    top = gr.top_block()
    block = _connect_streamer(uhd, cell, radios, top, source, settings.lead_s, just_in_time=False)
    _run(top, poll)
    return block.report()


def duplex(
    cell: Cell,
    settings: UsrpSettings,
    sink: SampleSink,
    source: BurstSource,
    poll: Callable[[], bool],
    *,
    station: bool,
) -> dict[str, Any]:
    """`Radio.duplex`. Of several radios, the first transmits."""
    receiving, sending = directions(cell, settings, station)
    check_lead(sending.lead_s)
    assert receiving.freq_hz and sending.freq_hz
    uhd, heard = driver(cell, settings.addresses), cell if station else cell.replace(antennas=1)
    with _explained():
        receivers = open_radios(uhd, cell, receiving, heard.antennas, transmit=False)
        sending = dataclasses.replace(
            sending,
            addresses=settings.addresses[:1],
            subdevs=settings.subdevs[: receivers[0].get_num_mboards()],
        )
        if transmit_channels(receivers[0]) > 1:
            source = FirstChannelOnly(source)
            sending = dataclasses.replace(sending, gains_db=(*sending.gains_db, 0.0))
        (transmitter,) = open_radios(uhd, cell, sending, len(source.ue_ids), transmit=True)
        carriers_hz = receiving.freq_hz, sending.freq_hz or 0.0
        synchronise_duplex(
            uhd, _as_radio_runs(cell, receivers), receivers, transmitter, *carriers_hz, settings.lo_offset_hz
        )
    top = gr.top_block()
    block = _connect_streamer(uhd, cell, [transmitter], top, source, sending.lead_s, just_in_time=True)
    received = _receive(uhd, heard, receivers, top, sink, lambda: poll() and not block.done)
    return both_reports(received, block.report())


def _receive(
    uhd: Any, cell: Cell, radios: Sequence[Any], top: gr.top_block, sink: SampleSink, poll: Callable[[], bool]
) -> dict[str, Any]:
    rate = radios[0].get_samp_rate()
    host, counter = host_of(uhd), _Counter(converting(cell, sink, rate))
    block = TimedSink(at_radio_rate(cell, rate), counter, "sc16")
    for index, port in enumerate(_ports(radios)):
        top.connect(port, (block, index))
    seen, since = 0, host.monotonic()

    def watch() -> bool:
        # A source that times out says nothing.
        nonlocal seen, since
        if counter.samples != seen:
            seen, since = counter.samples, host.monotonic()
        elif host.monotonic() - since > SILENCE_S:
            raise InputError(f"no samples came for {SILENCE_S} s; check each radio's cable, power and MTU")
        return poll() and not counter.finished

    start_together(uhd, radios)
    try:
        _run(top, watch)
    finally:
        if block.error is None:
            counter.finish()
    busiest = max(
        radio.get_samp_rate() * len(channels_of(radio)) / radio.get_num_mboards() for radio in radios
    )
    return counter.report(busiest * _LINK_BITS)


def _connect_streamer(
    uhd: Any,
    cell: Cell,
    radios: Sequence[Any],
    top: gr.top_block,
    source: BurstSource,
    lead_s: float,
    just_in_time: bool,
) -> BurstStreamer:
    if not same_rate(cell, rate := radios[0].get_samp_rate()):
        cell, source = at_radio_rate(cell, rate), ResampledBursts(cell, source, rate)
    block = BurstStreamer(cell, source, lead_s, just_in_time=just_in_time)
    for index, port in enumerate(_ports(radios)):
        top.connect((block, index), port)
    for radio in radios:
        top.msg_connect(radio, "async_msgs", block, "async_msgs")
    block.follow(RadioClock(uhd, *radios))
    return block


def _open_and_tune(
    cell: Cell, settings: UsrpSettings, channels: int, transmit: bool
) -> tuple[Any, list[Any]]:
    uhd = driver(cell, settings.addresses)
    freq = getattr(uhd, "ANY_FREQUENCY", None) if settings.freq_hz is None else settings.freq_hz
    if freq is None:
        raise InputError("no frequency is given; add --freq HZ, one that you may use")
    with _explained():
        radios = open_radios(uhd, cell, settings, channels, transmit)
        synchronise(uhd, _as_radio_runs(cell, radios), radios, freq, settings.lo_offset_hz)
    return uhd, radios


def _as_radio_runs(cell: Cell, radios: Sequence[Any]) -> Cell:
    if not same_rate(cell, rate := radios[0].get_samp_rate()) and holds_signal(cell, rate):
        print(f"cpscm: {resampled_note(cell, rate)}, which the radio cannot make", file=sys.stderr)
        return at_radio_rate(cell, rate)
    return cell


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, LookupError, ValueError) as error:
        raise InputError(
            f"UHD says: {str(error).strip()}; check the USRP options, and try cpscm doctor --args DEVICE"
        ) from None


def _ports(radios: Sequence[Any]) -> list[tuple[Any, int]]:
    return [(radio, channel) for radio in radios for channel in channels_of(radio)]


def _run(top: gr.top_block, poll: Callable[[], bool]) -> None:
    def progress() -> None:
        if not poll():
            top.stop()

    with contextlib.suppress(KeyboardInterrupt):
        run(top, progress)


class _Counter:
    """Counts overflows from the stamps: UHD's own reports are rationed, and give no lengths."""

    def __init__(self, sink: SampleSink) -> None:
        self._sink, self.finished = sink, False
        self.samples = self._overflows = self._lost = 0

    def begin(self, sample: int) -> None:
        self._sink.begin(sample)

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        self.samples += len(antennas[0])
        self._sink.feed(antennas)

    def skip(self, count: int) -> None:
        self._overflows += 1
        self._lost += count
        self._sink.skip(count)

    def finish(self) -> None:
        if not self.finished:
            self.finished = True
            self._sink.finish()

    def report(self, link_bits_per_s: float) -> dict[str, Any]:
        note = (
            f"{self._overflows} overflows: the link or the host did not take samples in time. The cell needs "
            f"{link_bits_per_s / 1e6:,.0f} Mbit/s from a radio; 1 GbE carries about 950, USB 2 about 250. "
            "Lower chip_rate, use a faster link, or enlarge UHD's receive buffers"
        )
        return {
            "samples": self.samples,
            "overflows": self._overflows,
            "samples_lost": self._lost,
            "notes": [note] if self._overflows else [],
        }
