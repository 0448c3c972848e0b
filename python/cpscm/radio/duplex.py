"""What all radios share when they receive and transmit at once, on two carriers."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeVar

from ..cell import Cell
from ..errors import InputError
from ..modem.bursts import Burst, BurstSource
from .settings import RadioSettings, UsrpSettings

AIR_AHEAD_SLOTS = 4
_Settings = TypeVar("_Settings", bound=UsrpSettings)


def slots_ahead(cell: Cell, settings: RadioSettings) -> int:
    """The most slots by which `Radio.duplex` asks its source for a slot before that slot begins.

    A grant must be sent this far ahead, and further by the time that a UE takes to decode it. A radio
    that resamples asks up to three slots sooner still.
    """
    if not isinstance(settings, UsrpSettings):
        return AIR_AHEAD_SLOTS
    return math.ceil(settings.duplex_lead_s * cell.sample_rate / cell.slot_samples) + 1


def carriers(cell: Cell, settings: RadioSettings) -> tuple[float, float]:
    """The uplink's carrier and the downlink's in Hz, checked. A simulated radio has default ones."""
    uplink_hz, downlink_hz = settings.carriers_hz
    if uplink_hz is None:
        raise InputError("no frequency is given; add --freq HZ, one that you may use")
    if downlink_hz is None:
        raise InputError("the cell has a downlink, but no carrier for it; add --downlink-freq HZ")
    check_carriers(cell, uplink_hz, downlink_hz, getattr(settings, "lo_offset_hz", 0.0))
    return uplink_hz, downlink_hz


def check_carriers(cell: Cell, uplink_hz: float, downlink_hz: float, lo_offset_hz: float = 0.0) -> None:
    """Refuse carriers at which a radio's own transmitter, or its LO, falls in the band that it samples."""
    for flag, hertz in (("--freq", uplink_hz), ("--downlink-freq", downlink_hz)):
        if not 0 < hertz < math.inf:
            raise InputError(f"{flag} is {hertz:g}; give a carrier in Hz")
    spacing_hz, least_hz = abs(uplink_hz - downlink_hz), 2 * cell.sample_rate + abs(lo_offset_hz)
    if spacing_hz < least_hz:
        raise InputError(
            f"--freq and --downlink-freq are {spacing_hz / 1e6:.6g} MHz apart, so each radio would hear its "
            f"own transmitter; put them at least {least_hz / 1e6:.6g} MHz apart, and as far as your "
            "duplex filters need"
        )


def directions(cell: Cell, settings: _Settings, station: bool) -> tuple[_Settings, _Settings]:
    """The settings of one end's receiver, and of its transmitter."""
    uplink_hz, downlink_hz = carriers(cell, settings)
    if not station and len(settings.addresses) > 1:
        raise InputError("a UE that hears the downlink has one radio; give one --args")
    uplink = dataclasses.replace(settings, freq_hz=uplink_hz, lead_s=settings.duplex_lead_s)
    downlink = dataclasses.replace(
        uplink,
        freq_hz=downlink_hz,
        channels=(),
        gains_db=(settings.downlink_gain_db,),
        antennas=(settings.downlink_antenna,),
    )
    if settings.downlink_antenna and settings.downlink_antenna == settings.antennas[0]:
        raise InputError(
            f"--antenna and --downlink-antenna are both {settings.downlink_antenna}, but one connector "
            "cannot receive and transmit at once; give each its own"
        )
    return (uplink, downlink) if station else (downlink, uplink)


class FirstChannelOnly:
    """A BurstSource of one channel, with a silent second one."""

    def __init__(self, source: BurstSource) -> None:
        self._source, self.ue_ids = source, 2 * list(source.ue_ids)

    @property
    def ended(self) -> bool:
        return self._source.ended

    def burst(self, slot: int) -> Burst | None:
        burst = self._source.burst(slot)
        return Burst([*burst.rows, None], burst.advance) if burst else None


def both_reports(received: Mapping[str, Any], sent: Mapping[str, Any]) -> dict[str, Any]:
    """One report from those of the two directions."""
    return {**received, **sent, "notes": [*received["notes"], *sent["notes"]]}
