"""From device arguments to stock UHD blocks, or to the mock's."""

import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, TypeVar

from ...cell import Cell
from ...errors import InputError
from .. import mock
from ..device_args import fields
from ..settings import UsrpSettings
from ..virtual import check_inside
from . import readback
from .opening import Driver

_Value = TypeVar("_Value")
_NAMES_A_DEVICE = re.compile(r"(addr|mgmt_addr|serial|resource|name)\d*")


def is_mock(address: str) -> bool:
    return fields(address).get("type") == "mock"


def check_address(address: str) -> None:
    """Refuse arguments that name no device: UHD would broadcast, and take whichever answered."""
    check_inside(address)
    given = fields(address)
    named = [value for key, value in given.items() if _NAMES_A_DEVICE.fullmatch(key)]
    # A B200 is sought on USB alone.
    if not (all(named) if named else given.get("type") in ("mock", "virtual", "b200")):
        raise InputError(
            f"the device arguments {address!r} name no radio, so UHD would broadcast for one; give "
            "addr=IP, or type=b200,serial=NUMBER, or type=mock to run without a radio"
        )


def driver(cell: Cell, addresses: Sequence[str]) -> Any:
    """Check the addresses, and return `gnuradio.uhd` or, for type=mock, its stand-in.

    Its `usrp_source` and `usrp_sink` add the master clock and the USB buffers that the cell needs,
    where the address does not give them.
    """
    for address in addresses or [""]:
        check_address(address)
    mocks = [is_mock(address) for address in addresses]
    if all(mocks):
        print("cpscm: the radio is a mock; nothing is on the air", file=sys.stderr)
        return Driver(mock.MockUhd(cell), cell.sample_rate)
    if any(mocks):
        raise InputError("some radios are type=mock and some are real; make them all one or the other")
    if len(set(addresses)) < len(addresses):
        raise InputError("one radio's address is given twice; give each radio once")
    return Driver(import_module("gnuradio.uhd"), cell.sample_rate)


def open_radios(uhd: Any, cell: Cell, settings: UsrpSettings, channels: int, transmit: bool) -> list[Any]:
    """A block for each address, set up in the order that GRC's blocks are, and not yet tuned."""
    shares = _shares(settings.channels, len(settings.addresses), channels)
    gains = iter(_each("--gain", settings.gains_db, channels, "channel"))
    antennas = iter(_each("--antenna", settings.antennas, channels, "channel"))
    sources = [readback.chosen_sources(settings, address) for address in settings.addresses]
    make, sample_type = (uhd.usrp_sink, "fc32") if transmit else (uhd.usrp_source, "sc16")
    radios = [
        make(address, uhd.stream_args(cpu_format=sample_type, channels=list(range(share))))
        for address, share in zip(settings.addresses, shares, strict=True)
    ]
    boards = sum(radio.get_num_mboards() for radio in radios)
    subdevs = iter(_each("--subdev", settings.subdevs, boards, "board"))
    for radio, share, chosen in zip(radios, shares, sources, strict=True):
        for board in range(radio.get_num_mboards()):
            readback.set_sources(radio, board, chosen)
            if subdev := next(subdevs):
                readback.set_subdev(radio, board, subdev)
        radio.set_samp_rate(cell.sample_rate)
        for channel in range(share):
            readback.set_gain(radio, channel, next(gains))
            if antenna := next(antennas):
                readback.set_antenna(radio, channel, antenna)
    return radios


def _shares(given: Sequence[int], radios: int, channels: int) -> list[int]:
    shares = _each("--channels", given or [channels // radios], radios, "--args")
    if sum(shares) != channels or min(shares) < 1:
        raise InputError(
            f"{channels} channels are needed, but the {radios} radios would give {shares}; "
            "say how many each has with --channels"
        )
    return shares


def _each(option: str, values: Sequence[_Value], count: int, thing: str) -> list[_Value]:
    """`count` values: those given, or the single one repeated."""
    if len(values) not in (1, count):
        raise InputError(f"{option} has {len(values)} values; give one, or {count}: one for each {thing}")
    return list(values) * (count // len(values))
