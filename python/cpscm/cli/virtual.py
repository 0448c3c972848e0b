"""`cpscm virtual`: any command, or a demo, on the real UHD with virtual USRPs."""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..radio import virtual


class _Command(argparse.Action):
    """Also copies descriptor 1, which points at standard error by the time that `run` is called."""

    def __call__(self, _: object, args: argparse.Namespace, words: Any, __: object = None) -> None:
        args.words = words[1:] if words[:1] == ["--"] else words
        args.stdout_descriptor = os.dup(1) if args.words and sys.stdout else None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [-h] [--json] [-- COMMAND ...]"
    parser.add_argument(
        "words",
        nargs=argparse.REMAINDER,
        action=_Command,
        metavar="COMMAND",
        help="a program and its arguments, in which UHD opens type=virtual,name=NAME "
        "(default: a demo, in which two UEs send files to a base station)",
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    if not args.words:
        from . import virtual_demo  # imported late: a command should start at once

        with virtual.air() as prefix, tempfile.TemporaryDirectory(prefix="cpscm-demo-") as folder:
            return virtual_demo.run(prefix, Path(folder))
    if args.json:
        raise InputError("--json before the command is for the demo; put it among the command's own options")
    os.environ["PATH"] = os.pathsep.join([*_our_programs(), os.environ.get("PATH", os.defpath)])
    if not shutil.which(args.words[0]):
        raise InputError(
            f"{args.words[0]!r} is not a program that can be run; give one with its arguments, as in "
            "cpscm virtual -- cpscm bs ..., or a script, as in cpscm virtual -- bash -c '...'"
        )
    os.dup2(args.stdout_descriptor, 1)
    virtual.enter(args.words)


def _our_programs() -> list[str]:
    """So that `cpscm` and `python3` in the command are these, even from a venv that is not activated."""
    launcher = Path(sys.argv[0]).absolute()
    folders = [Path(sys.executable).parent] if sys.prefix != sys.base_prefix else []
    return list(dict.fromkeys(map(str, [launcher.parent] * (launcher.name == "cpscm") + folders)))


def show(result: dict[str, Any]) -> None:
    print("Two UEs and a base station ran on the real UHD, with virtual USRPs. Nothing was on the air.")
    for ue in result["ues"]:
        verdict = "identical" if ue["identical"] else "NOT identical"
        print(f"UE {ue['id']}: {ue['bytes_sent']:,} bytes sent, {ue['bytes_received']:,} received, {verdict}")
    faults = ", ".join(f"{name} {count:,}" for name, count in result["faults"].items())
    print(f"Faults: {faults or 'none'}")
