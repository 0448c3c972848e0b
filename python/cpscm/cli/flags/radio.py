"""The `--radio` flag, and the flags of each radio."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...cell.values import quantity
from ...errors import InputError
from ...radio.settings import (
    CLOCK_SOURCES,
    DUPLEX_LEAD_S,
    SIMULATED_UPLINK_HZ,
    RadioSettings,
    RecordingSettings,
    SoapySettings,
    UsrpSettings,
    ZmqSettings,
)
from .common import load_cell


def add_radio(parser: argparse.ArgumentParser, transmit: bool) -> None:
    parser.add_argument(
        "--radio",
        default="zmq",
        metavar="uhd|soapy|zmq|RECORDING",
        help="a USRP, a SoapySDR device, the air of `cpscm channel`, or a recording (default: %(default)s)",
    )
    parser.add_argument(
        "--air",
        default=ZmqSettings.endpoint,
        metavar="ENDPOINT",
        help="where `cpscm channel` listens (default: %(default)s)",
    )
    if not transmit:
        add = parser.add_argument_group("--radio RECORDING").add_argument
        add(
            "--pace", action="store_true", help="replay in real time, and drop what cannot be decoded in time"
        )
        add("--loop", action="store_true", help="repeat the recording until stopped")
    _add_usrp(parser, transmit)


def _add_usrp(parser: argparse.ArgumentParser, transmit: bool) -> None:
    add = parser.add_argument_group("USRP and SoapySDR options").add_argument
    add(
        "--args",
        action="append",
        default=[],
        metavar="DEVICE",
        help="device arguments, such as addr=192.168.10.2 or type=mock for UHD, or driver=lime for "
        "SoapySDR; repeat for separate radios",
    )
    add("--channels", metavar="N,...", help="how many channels each --args gives (default: equal shares)")
    add("--freq", type=_hertz, metavar="HZ", help="centre frequency; required, except by the mock")
    add("--gain", default="0", metavar="DB,...", help="one gain, or one a channel (default: 0)")
    add("--antenna", metavar="NAME,...", help=f"connector, such as {'TX/RX' if transmit else 'RX2'}")
    add("--subdev", metavar="SPEC,...", help="subdevices, such as 'A:0 B:0': one, or one a board")
    add("--clock-source", choices=CLOCK_SOURCES, default="internal", help="the 10 MHz (default: internal)")
    add("--time-source", choices=CLOCK_SOURCES, default="internal", help="the PPS (default: internal)")
    add("--lo-offset", type=_hertz, default=0.0, metavar="HZ", help="tune the LO this far from the centre")
    if transmit:
        add(
            "--lead",
            type=float,
            action=_Lead,
            default=UsrpSettings.lead_s,
            metavar="S",
            help="how long before its time a slot goes to the radio "
            f"(default: {UsrpSettings.lead_s}, or {DUPLEX_LEAD_S} with a downlink)",
        )
    else:  # a base station's --lead is its scheduler's
        add(
            "--downlink-lead",
            type=float,
            default=DUPLEX_LEAD_S,
            metavar="S",
            help="how long before its time a downlink slot goes to the radio (default: %(default)s)",
        )
    add("--downlink-freq", type=_hertz, metavar="HZ", help="the downlink's carrier; --freq is the uplink's")
    add(
        "--downlink-gain",
        type=_finite,
        default=0.0,
        metavar="DB",
        help=f"the downlink's {'receive' if transmit else 'transmit'} gain (default: 0)",
    )
    add(
        "--downlink-antenna",
        default="",
        metavar="NAME",
        help=f"the downlink's connector, such as {'RX2' if transmit else 'TX/RX'}",
    )


class _Lead(argparse.Action):
    """A lead that is given holds with a downlink too, where the default is another."""

    def __call__(self, parser: Any, args: argparse.Namespace, value: Any, option: Any = None) -> None:
        args.lead = args.downlink_lead = value


def _refuse_unused_downlink(args: argparse.Namespace) -> None:
    for name, default in _usrp_defaults(args).items():
        if name.startswith("downlink_") and vars(args)[name] != default and not load_cell(args).downlink:
            raise InputError(
                f"--{name.replace('_', '-')} has no effect, since the cell has no downlink; "
                "drop it, or set downlink = true in a live cell"
            )


def _usrp_defaults(args: argparse.Namespace) -> dict[str, Any]:
    usrp = argparse.ArgumentParser()
    _add_usrp(usrp, transmit=hasattr(args, "lead"))
    return vars(usrp.parse_args([]))


def radio_settings(args: argparse.Namespace) -> RadioSettings:
    _refuse_unused_downlink(args)
    # Only a receiver has these two flags.
    pace, loop = getattr(args, "pace", False), getattr(args, "loop", False)
    if args.radio in ("uhd", "soapy", "zmq") and (pace or loop):
        raise InputError("--pace and --loop replay a recording; drop them, or give --radio RECORDING")
    if args.radio not in ("uhd", "soapy"):
        _refuse_usrp_flags(args)
    if args.radio != "zmq" and args.air != ZmqSettings.endpoint:
        raise InputError(f"--air has no effect with --radio {args.radio}; drop it, or give --radio zmq")
    if args.radio == "zmq":
        if args.downlink_freq is None:
            return ZmqSettings(args.air)
        uplink_hz = SIMULATED_UPLINK_HZ if args.freq is None else args.freq
        return ZmqSettings(args.air, uplink_hz, args.downlink_freq)
    if args.radio in ("uhd", "soapy"):
        return _usrp_settings(args)
    # Or a mistyped "usrp" would quietly become the name of a recording.
    if args.radio.isalnum() and not Path(args.radio + ".sigmf-meta").exists():
        raise InputError(
            f"--radio is {args.radio!r}; give uhd, zmq, soapy, or a recording such as air.sigmf-meta"
        )
    return RecordingSettings(args.radio, pace, loop)


def _refuse_usrp_flags(args: argparse.Namespace) -> None:
    # The ZeroMQ air has carriers only when it has a downlink.
    carriers = ("freq", "downlink_freq") if args.radio == "zmq" and args.downlink_freq is not None else ()
    for name, default in _usrp_defaults(args).items():
        if vars(args)[name] != default and name not in carriers:
            raise InputError(
                f"--{name.replace('_', '-')} has no effect with --radio {args.radio}; "
                "drop it, or give --radio uhd or soapy"
            )


def _hertz(text: str) -> float:
    try:
        return quantity("the frequency", text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _usrp_settings(args: argparse.Namespace) -> UsrpSettings:
    kind = SoapySettings if args.radio == "soapy" else UsrpSettings
    return kind(
        addresses=tuple(args.args),
        freq_hz=args.freq,
        channels=_split("--channels", args.channels, int) if args.channels else (),
        gains_db=_split("--gain", args.gain, _finite),
        antennas=_split("--antenna", args.antenna, str),
        subdevs=_split("--subdev", args.subdev, str),
        clock_source=args.clock_source,
        time_source=args.time_source,
        lo_offset_hz=args.lo_offset,
        lead_s=getattr(args, "lead", UsrpSettings.lead_s),  # only a UE has it
        downlink_freq_hz=args.downlink_freq,
        downlink_gain_db=args.downlink_gain,
        downlink_antenna=args.downlink_antenna,
        duplex_lead_s=getattr(args, "downlink_lead", DUPLEX_LEAD_S),
    )


def _split(flag: str, text: str | None, convert: Callable[[str], Any]) -> tuple[Any, ...]:
    try:
        return tuple(convert(item.strip()) for item in (text or "").split(","))
    except ValueError:
        raise InputError(f"{flag} is {text!r}; give numbers, with commas between") from None


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError
    return value
