"""The flags that say where messages come from and go to."""

import argparse
import os
from pathlib import Path

from ...errors import InputError
from ...net.ip_packets import SUBNET
from ...net.packet_outputs import OutputSettings
from ...net.tunnel import TunnelSettings


def add_inputs(parser: argparse.ArgumentParser, station: bool = False) -> None:
    add = parser.add_argument_group("data for the downlink").add_argument if station else parser.add_argument
    whose = "the UEs to send to" if station else "the UEs to carry"
    add("--ue", type=int, required=not station, nargs="+", action="extend", metavar="ID", help=whose)
    add(
        "--input",
        nargs="+",
        action="extend",
        metavar="SOURCE",
        help="one for each UE: a file, a pipe, - for standard input, or an endpoint to bind a PULL socket to",
    )


def inputs_by_ue(args: argparse.Namespace) -> dict[int, str]:
    ue_ids, inputs = args.ue or [], args.input or []
    if len(ue_ids) != len(inputs):
        raise InputError(f"--ue has {len(ue_ids)} values and --input {len(inputs)}; give an input a UE")
    if len(set(ue_ids)) < len(ue_ids):
        raise InputError("--ue names a UE twice; give each once")
    return dict(zip(ue_ids, inputs, strict=True))


def add_tunnel(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("IP, in a cell with a downlink").add_argument
    add("--tun", metavar="NAME", help="make this interface, and carry its IPv4 packets, unencrypted")
    add(
        "--subnet",
        metavar="NETWORK",
        help=f"the base station has its first address, and UE n the nth after that (default: {SUBNET})",
    )


def tunnel_settings(args: argparse.Namespace) -> TunnelSettings | None:
    if args.tun is None and args.subnet is not None:
        raise InputError("--subnet has no effect without --tun; give that too, or drop it")
    return (
        None if args.tun is None else TunnelSettings(args.tun, SUBNET if args.subnet is None else args.subnet)
    )


class _KeepStdout(argparse.Action):
    """Descriptor 1 points at standard error while a command runs, so it is copied before."""

    def __call__(self, _: object, args: argparse.Namespace, value: object, __: object = None) -> None:
        args.stdout, args.stdout_descriptor = value, os.dup(1)


def add_outputs(parser: argparse.ArgumentParser, title: str = "packets") -> None:
    add = parser.add_argument_group(title).add_argument
    add("--output-dir", type=Path, metavar="DIR", help="write each UE's bytes to DIR/ue<ID>.bin")
    add("--stdout", action=_KeepStdout, metavar="ID|framed", help="one UE's bytes, or every message framed")
    add("--output-zmq", metavar="ENDPOINT", help="bind a PUSH socket that gives every message, framed")
    parser.set_defaults(stdout_descriptor=None)


def output_settings(args: argparse.Namespace) -> OutputSettings:
    """The caller closes `args.stdout_descriptor`."""
    ue_id = None
    if args.stdout is not None:
        if args.json:
            raise InputError("--stdout and --json both need standard output; drop one, or use --stats")
        if args.stdout.isdecimal():
            ue_id = int(args.stdout)
        elif args.stdout != "framed":
            raise InputError(f"--stdout is {args.stdout!r}; give a UE's id, or framed")
    return OutputSettings(args.output_dir, args.output_zmq, args.stdout_descriptor, ue_id)
