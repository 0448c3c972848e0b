"""Which master clock gives a sample rate, on each model of USRP."""

import math
from typing import Any

from ...errors import InputError

# These take their master clock only as they are opened.
FIXED_CLOCKS = {
    "X300/X310": (184.32e6, 200e6),
    "N300/N310": (122.88e6, 125e6, 153.6e6),
    "N320/N321": (245.76e6, 200e6, 250e6),
    "X410": (245.76e6, 250e6),
}
B200_MODELS = "B200/B210"
_B200_MAX_CLOCK = 61.44e6  # shared between the channels


def model_of(radio: Any) -> str:
    """A key of FIXED_CLOCKS, B200_MODELS, or "" for any other radio."""
    try:
        name = dict(radio.get_usrp_info(0)).get("mboard_id", "").upper()
    except (RuntimeError, LookupError):  # UHD gives nothing at all for a board without a serial number
        return ""
    if name.startswith("B2"):  # the minis too
        return B200_MODELS
    return next((key for key in FIXED_CLOCKS if any(each in name for each in key.split("/"))), "")


def divides(rate: float, clock: float) -> bool:
    return abs(math.remainder(clock, rate)) < 1e-7 * clock


def clocks_for(model: str, rate: float) -> list[float]:
    """The model's master clocks that give `rate` exactly, best first."""
    if model == B200_MODELS:
        doublings = max(0, math.floor(math.log2(_B200_MAX_CLOCK / 2 / rate)))
        return [rate * 2**doublings] if rate <= _B200_MAX_CLOCK else []
    clocks = [clock for clock in FIXED_CLOCKS.get(model, ()) if divides(rate, clock)]
    # An odd ratio bypasses the half-band filters, and the band then droops.
    return sorted(clocks, key=lambda clock: round(clock / rate) % 2)


def hold_master_clock(radio: Any, channels: int) -> None:
    """Stop a B200 from changing its own clock when streaming starts, which would spoil its time."""
    rate, clock = radio.get_samp_rate(), radio.get_clock_rate(0)
    highest = _B200_MAX_CLOCK / min(channels, 2) + 1  # UHD's clocks are a fraction of a hertz off
    if model_of(radio) != B200_MODELS or clock > _B200_MAX_CLOCK + 1:
        return
    if rate > highest:
        raise InputError(
            f"a B210 gives two channels at {_B200_MAX_CLOCK / 2e6:g} MS/s at most, and the cell needs "
            f"{rate / 1e6:g}; lower chip_rate"
        )
    # Setting any clock, even the present one, turns UHD's automatic choice off.
    radio.set_clock_rate(clock if clock <= highest else clocks_for(B200_MODELS, round(rate, 1))[0], 0)
    radio.set_samp_rate(rate)
