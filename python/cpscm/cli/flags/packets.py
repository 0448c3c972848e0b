"""The flags that say where messages come from and go to."""

import argparse
import os
from pathlib import Path

from ...errors import InputError
from ...net.packet_outputs import OutputSettings


def add_inputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--ue", type=int, required=True, nargs="+", action="extend", metavar="ID", help="the UEs to carry")
    add(
        "--input",
        required=True,
        nargs="+",
        action="extend",
        metavar="SOURCE",
        help="one for each UE: a file, a pipe, - for standard input, or an endpoint to bind a PULL socket to",
    )


def inputs_by_ue(args: argparse.Namespace) -> dict[int, str]:
    if len(args.ue) != len(args.input):
        raise InputError(f"--ue has {len(args.ue)} values and --input {len(args.input)}; give an input a UE")
    if len(set(args.ue)) < len(args.ue):
        raise InputError("--ue names a UE twice; give each once")
    return dict(zip(args.ue, args.input, strict=True))


class _KeepStdout(argparse.Action):
    """Descriptor 1 points at standard error while a command runs, so it is copied before."""

    def __call__(self, _: object, args: argparse.Namespace, value: object, __: object = None) -> None:
        args.stdout, args.stdout_descriptor = value, os.dup(1)


def add_outputs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("packets").add_argument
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
