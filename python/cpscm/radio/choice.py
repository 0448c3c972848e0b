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
    """Both methods take the radio's own class of settings, and return its totals.

    They call `poll` ten times a second or more, and stop when it returns False.
    """

    def receive(
        self, cell: Cell, settings: Any, sink: SampleSink, poll: Callable[[], bool]
    ) -> dict[str, Any]: ...

    def transmit(
        self, cell: Cell, settings: Any, source: BurstSource, poll: Callable[[], bool]
    ) -> dict[str, Any]: ...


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
