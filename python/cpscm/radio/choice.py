"""The one shape that every radio has, and the radio that some settings ask for."""

from collections.abc import Callable
from typing import Any, Protocol

from ..cell import Cell
from ..errors import InputError
from ..modem.alignment import SampleSink
from ..modem.bursts import BurstSource
from . import recorded
from .settings import RadioSettings, RecordingSettings, SoapySettings, UsrpSettings, ZmqSettings
from .zmq import peer


class Radio(Protocol):
    """The methods take the radio's own class of settings, and return its totals.

    They call `poll` ten times a second or more, and stop when it returns False.
    """

    def receive(
        self, cell: Cell, settings: Any, sink: SampleSink, poll: Callable[[], bool]
    ) -> dict[str, Any]: ...

    def transmit(
        self, cell: Cell, settings: Any, source: BurstSource, poll: Callable[[], bool]
    ) -> dict[str, Any]: ...

    def duplex(
        self,
        cell: Cell,
        settings: Any,
        sink: SampleSink,
        source: BurstSource,
        poll: Callable[[], bool],
        *,
        station: bool,
    ) -> dict[str, Any]:
        """Receive into `sink` and send from `source` on two carriers, by one clock. No PPS is needed.

        The base station (`station`) receives the cell's antennas on the uplink's carrier and sends one
        channel on the downlink's. A UE receives one channel on the downlink's and sends one on the
        uplink's; its `source.ue_ids` is its own id. `duplex.carriers` gives the two carriers.

        Slot s of `source` begins at sample s * slot_samples of `sink`. The count starts anywhere, and
        differs from radio to radio. `sink` and `source` may be called from two threads.

        A USRP or a SoapySDR device asks for slot s at most `duplex_lead_s` (20 ms) and one slot before
        it begins. The ZeroMQ air asks when `sink` has been fed, and drained, up to the start of slot
        s - 4 or later. `duplex.slots_ahead` gives either figure in slots.

        An overflow skips samples, and an underflow slots; both are counted, and the run goes on. It
        ends when `poll` returns False or `source` has ended, and `sink` is then finished. The totals
        have the keys of both `receive` and `transmit`. A recording replays the uplink to a base
        station, and never asks `source`.
        """


def radio_for(settings: RadioSettings) -> Radio:
    if isinstance(settings, ZmqSettings):
        return peer
    if isinstance(settings, RecordingSettings):
        return recorded
    if isinstance(settings, SoapySettings):
        from . import soapy

        return soapy
    if isinstance(settings, UsrpSettings):
        from . import usrp  # imported late: the other radios work without GNU Radio

        return usrp
    raise InputError(
        f"the radio is {settings!r}; give ZmqSettings, RecordingSettings, UsrpSettings or SoapySettings"
    )
