"""What all radios share when they receive and transmit at once, on two carriers."""

import math
from collections.abc import Mapping
from typing import Any

from ..cell import Cell
from ..errors import InputError
from .settings import RadioSettings, UsrpSettings

AIR_AHEAD_SLOTS = 4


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


def both_reports(received: Mapping[str, Any], sent: Mapping[str, Any]) -> dict[str, Any]:
    """One report from those of the two directions."""
    return {**received, **sent, "notes": [*received["notes"], *sent["notes"]]}
