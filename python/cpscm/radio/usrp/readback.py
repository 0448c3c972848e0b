"""Settings that are read back once set: UHD changes what it cannot do, with a warning at most."""

import sys
from typing import Any

from ...errors import InputError
from ..device_args import fields
from ..settings import UsrpSettings

_GAIN_STEP_DB = 1.0  # the coarsest of any USRP


def chosen_sources(settings: UsrpSettings, address: str) -> dict[str, str]:
    """The clock and time source that the user chose, by an option or in the device arguments."""
    chosen = {}
    for key, option in (("clock_source", settings.clock_source), ("time_source", settings.time_source)):
        argument = fields(address).get(key)
        if argument and option not in ("internal", argument):
            raise InputError(
                f"--{key.replace('_', '-')} is {option}, but the device arguments say {key}={argument}; "
                "give one of the two"
            )
        if argument or option != "internal":
            chosen[key] = argument or option
    return chosen


def set_sources(radio: Any, board: int, chosen: dict[str, str]) -> None:
    """Set the 10 MHz and the PPS. What is not in `chosen` is internal, if the radio allows that pair."""
    setters = {"clock_source": radio.set_clock_source, "time_source": radio.set_time_source}
    # An N3xx has only some pairs, and moves one source to suit the other: so the user's come last.
    for key in sorted(setters, key=lambda key: key in chosen):
        setters[key](chosen.get(key, "internal"), board)
    found = {"clock_source": radio.get_clock_source(board), "time_source": radio.get_time_source(board)}
    pair = f"clock source {found['clock_source']} and time source {found['time_source']}"
    if any(found[key] != value for key, value in chosen.items()):
        asked = " and ".join(f"{key.replace('_', ' ')} {value}" for key, value in chosen.items())
        raise InputError(
            f"the radio was given {asked}, but it took {pair}; choose a pair that it has, "
            "such as both external or both gpsdo"
        )
    if any(found[key] not in ("internal", "none") for key in found.keys() - chosen.keys()):
        print(f"cpscm: this radio's sources go together, so it has {pair}", file=sys.stderr)


def set_subdev(radio: Any, board: int, spec: str) -> None:
    radio.set_subdev_spec(spec, board)
    found = radio.get_subdev_spec(board)
    asked, taken = spec.split(), found.split()
    # UHD completes "A" to "A:0".
    if len(asked) != len(taken) or not all(map(str.startswith, taken, asked)):
        raise InputError(f"--subdev is {spec!r}, but the radio took {found!r}; give subdevices that it has")


def set_gain(radio: Any, channel: int, gain_db: float) -> None:
    radio.set_gain(gain_db, channel)
    if abs((found := radio.get_gain(channel)) - gain_db) > _GAIN_STEP_DB:
        raise InputError(
            f"--gain is {gain_db:g} dB, but the nearest that channel {channel} has is {found:g} dB; "
            "give a gain in the radio's range"
        )


def set_antenna(radio: Any, channel: int, antenna: str) -> None:
    radio.set_antenna(antenna, channel)
    # An X410 takes the older radios' names for its own connectors.
    if (found := radio.get_antenna(channel)) not in (antenna, {"TX/RX": "TX/RX0", "RX2": "RX1"}.get(antenna)):
        raise InputError(
            f"--antenna is {antenna}, but channel {channel} took {found}; give a connector that it has"
        )
