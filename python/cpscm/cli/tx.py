"""`cpscm tx`: a file as one UE's signal, in a SigMF recording."""

import argparse
from typing import Any

from ..cell import PRESETS
from ..nodes.offline import EncodeSettings, encode_file
from ..recording.writer import DATATYPES
from .flags.common import add_code, load_cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cell", metavar="CELL", help=f"a cell file, or a preset: {', '.join(PRESETS)}")
    add_code(parser)
    add("--ue", type=int, required=True, metavar="ID", help="the UE that sends")
    add("--input", required=True, metavar="FILE", help="the bytes to send; - is standard input")
    add("--output", required=True, metavar="NAME.sigmf-meta", help="the samples go to NAME.sigmf-data")
    add("--format", choices=DATATYPES, default="cf32", help="the samples' type (default: %(default)s)")


def run(args: argparse.Namespace) -> dict[str, Any]:
    cell = load_cell(args)
    settings = EncodeSettings(args.ue, args.input, args.output, args.format, protected=(args.cell,))
    return {"cell": args.cell, **encode_file(cell, settings)}


def show(result: dict[str, Any]) -> None:
    print(
        f"UE {result['ue']}: {result['bytes']:,} bytes in {result['slots']:,} slots, "
        f"{result['samples']:,} samples at {result['sample_rate'] / 1e6:g} MS/s, in {result['output']}"
    )
