"""The `--radio` option, and the one shape that every radio has."""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from ..cell import Cell
from ..errors import InputError
from ..modem.alignment import SampleSink
from ..modem.bursts import BurstSource
from . import recorded
from .zmq import peer as air_peer


class Radio(Protocol):
    """Both return the radio's own totals. They call `poll` ten times a second or more, and stop on False."""

    def receive(
        self, cell: Cell, args: argparse.Namespace, sink: SampleSink, poll: Callable[[], bool]
    ) -> dict[str, Any]: ...

    def transmit(
        self, cell: Cell, args: argparse.Namespace, source: BurstSource, poll: Callable[[], bool]
    ) -> dict[str, Any]: ...


def add_arguments(parser: argparse.ArgumentParser, transmit: bool) -> None:
    parser.add_argument(
        "--radio",
        default="zmq",
        metavar="uhd|zmq|RECORDING",
        help="a USRP, the air of `cpscm channel`, or a SigMF recording (default: %(default)s)",
    )
    air_peer.add_arguments(parser)
    if not transmit:
        recorded.add_arguments(parser)
    # The other radios work without GNU Radio.
    with contextlib.suppress(ModuleNotFoundError):
        from . import usrp

        usrp.add_arguments(parser, transmit)


def choose(args: argparse.Namespace) -> Radio:
    if not is_recording(args):
        if vars(args).get("pace") or vars(args).get("loop"):
            raise InputError("--pace and --loop replay a recording; drop them, or give --radio RECORDING")
        if args.radio == "zmq":
            return air_peer
        from . import usrp

        return usrp
    # Or a mistyped "usrp" would quietly become the name of a recording.
    if args.radio.isalnum() and not Path(args.radio + ".sigmf-meta").exists():
        raise InputError(f"--radio is {args.radio!r}; give uhd, zmq, or a recording such as air.sigmf-meta")
    return recorded


def is_recording(args: argparse.Namespace) -> bool:
    return args.radio not in ("uhd", "zmq")
