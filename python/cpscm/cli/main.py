"""Argument parsing, output and exit codes, common to every subcommand.

A subcommand's module offers `add_arguments(parser)`, `run(args) -> dict` and `show(result)`.
A result whose "failure" is a message is printed all the same, and the command then exits 1.
"""

import argparse
import contextlib
import json
import os
import re
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError
from ..kernels.runtime import first_start
from ..net.json_values import json_safe

COMMANDS = {
    "loopback": "simulate a cell through a flowgraph and score it",
    "tx": "turn a file into one UE's signal, as a SigMF recording",
    "rx": "decode a recording of the antennas into one file for each UE",
    "bs": "run a base station on a USRP, the simulated air or a recording",
    "ue": "run one or more UEs on a USRP, the simulated air or a recording",
    "channel": "run the simulated air between bs and ue processes",
    "virtual": "run a command, or a demo, on the real UHD with virtual USRPs",
    "ctl": "view a running live cell, and change its allocations",
    "keygen": "make a CURVE key pair for the control plane",
    "bench": "measure speed against baselines",
    "study": "reproduce the paper's figures, or sweep parameters of your own",
    "doctor": "check this installation, and say how to fix it",
}


class _Parser(argparse.ArgumentParser):
    """Takes -3e3, -3k and -50,20 as values. Left alone, argparse takes them for unknown flags."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")


def main(argv: Sequence[str] | None = None) -> int:
    try:
        return _run(list(sys.argv[1:] if argv is None else argv), own_process=argv is None)
    except InputError as error:
        return _fail(str(error), 2)
    except ImportError as error:
        return _fail(_import_advice(error), 2)
    except BrokenPipeError:
        return _fail("the reader closed the pipe", 1)
    except OSError as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("out of memory; use a smaller cell or fewer workers", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)


def _run(argv: list[str], own_process: bool) -> int:
    _provide_home()
    parser = _Parser(prog="cpscm", description="Multi-user single-carrier uplink.")
    parser.add_argument("--version", action="version", version=f"gr-cpscm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen command is imported: the others may need what is not installed.
        if argv[:1] == [name]:
            command = import_module(f".{name}", __package__)
            command.add_arguments(subparser)
            subparser.add_argument("--json", action="store_true", help="print one JSON object only")
    args = parser.parse_args(argv)
    if sys.stdout is None:
        raise InputError("standard output is closed; redirect it to /dev/null if you do not want it")
    with _stdout_to_stderr():
        result = command.run(args)
    if own_process and sys.stdout is sys.__stdout__:
        # A USRP sink's thread may log until the process ends, and that would follow the result.
        sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)
        os.dup2(2, 1)
    try:
        if args.json:
            print(json.dumps(json_safe(result)))
        else:
            command.show(result)
        sys.stdout.flush()
    except OSError as error:
        # Or the interpreter would complain again as it flushes on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _fail(f"cannot write the report to standard output: {error.strerror}", 1)
    return _fail(result["failure"], 1) if result.get("failure") else 0


def _provide_home() -> None:
    """GNU Radio starts no flowgraph unless it can make ~/.gnuradio/prefs, and a service may have no home."""
    usual = Path(os.path.expanduser("~/.gnuradio/prefs"))
    if os.path.isdir(usual) or os.access(usual.parent, os.W_OK):
        return
    can_make = not os.path.exists(usual.parent) and os.access(usual.parents[1], os.W_OK | os.X_OK)
    if not can_make and (folder := first_start.private_folder()):
        # GNU Radio 3.10.5 ignores GR_PREFS_PATH for this folder. The kernel cache stays where it was.
        os.environ.setdefault("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
        os.environ["HOME"] = str(folder)


def _import_advice(error: ImportError) -> str:
    name = error.name or ""
    if name.startswith(("gnuradio", "pmt")) and not name.startswith("gnuradio.cpscm"):
        return (
            f"{sys.executable} cannot import GNU Radio 3.10; install it (apt install gnuradio), then "
            "install gr-cpscm in a venv made from its Python with --system-site-packages"
        )
    return f"{sys.executable} cannot import a module: {error}. Install it, or see cpscm doctor"


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """GNU Radio's C++ logs to descriptor 1, which belongs to the result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _fail(message: str, status: int) -> int:
    print(f"cpscm: {message}", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
