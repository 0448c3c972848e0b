"""`--radio soapy`: any SoapySDR device, through the library's own binding, as gr-soapy drops time stamps."""

from collections.abc import Callable
from typing import Any

from ...cell import Cell
from ...modem.alignment import SampleSink
from ...modem.bursts import BurstSource
from ..settings import SoapySettings
from .devices import opened
from .full_duplex import duplex
from .receiving import receive_streams
from .timing import choose_references, set_time
from .transmitting import transmit_streams
from .tuning import check, tune

__all__ = ["duplex", "receive", "transmit"]


def receive(
    cell: Cell, settings: SoapySettings, sink: SampleSink, poll: Callable[[], bool]
) -> dict[str, Any]:
    """Feed `sink` until `poll()` is False or Ctrl-C, and finish it. Returns the radio's counters."""
    check(settings)
    with opened(settings.addresses) as devices:
        choose_references(devices, cell, settings)
        frontends = tune(devices, cell, settings, cell.antennas, transmit=False)
        with receive_streams(cell, frontends) as streams:
            set_time(devices)
            return streams.run(sink, poll)


def transmit(
    cell: Cell, settings: SoapySettings, source: BurstSource, poll: Callable[[], bool]
) -> dict[str, Any]:
    """Send until `source` has ended, `poll()` is False or Ctrl-C. Returns the radio's counters."""
    check(settings)
    with opened(settings.addresses) as devices:
        choose_references(devices, cell, settings)
        frontends = tune(devices, cell, settings, len(source.ue_ids), transmit=True)
        with transmit_streams(cell, frontends) as streams:
            set_time(devices)
            return streams.run(source, settings.lead_s, poll)
