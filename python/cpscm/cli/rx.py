"""`cpscm rx`: a recording of the base station's antennas to one file for each UE."""

import argparse
from pathlib import Path
from typing import Any

from rich.console import Console

from ..cell import PRESETS, Cell
from ..modem.notes import is_damaged, names, packets
from ..nodes.offline import DecodeSettings, decode_recording
from . import report
from .flags.cluster import add_cluster
from .flags.common import add_code, add_iterations, load_cell
from .flags.conversion import add_conversion, hertz


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cell", metavar="CELL", help=f"a cell file, or a preset: {', '.join(PRESETS)}")
    add(
        "--input",
        required=True,
        nargs="+",
        action="extend",
        metavar="RECORDING",
        help="a SigMF recording, collection or archive, or one file for each antenna",
    )
    add("--output-dir", required=True, type=Path, metavar="DIR", help="where each ue<ID>.bin goes")
    add("--format", metavar="TYPE", help="the samples of raw files: cf32 (default), ci16, cu8, cf64_be, ...")
    add("--workers", type=int, default=0, metavar="N", help="decoding threads (default: to suit the cell)")
    add(
        "--sample-rate", type=hertz, metavar="HZ", help="of the files (default: as they state, or the cell's)"
    )
    add_conversion(parser)
    add_code(parser)
    add_iterations(parser)
    add_cluster(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    cell = load_cell(args)
    settings = DecodeSettings(
        tuple(args.input),
        args.output_dir,
        args.format,
        args.workers,
        args.cluster,
        protected=(args.cell,),
        offset_hz=args.offset_hz,
        swap_iq=args.swap_iq,
        sample_rate=args.sample_rate,
    )
    result = {"cell": args.cell, **decode_recording(cell, settings)}
    result["failure"] = _failure(
        result["ues"], round(result["samples"] * cell.sample_rate / result["input_sample_rate"]), cell
    )
    if found := result["diagnosis"]:
        # The cause takes the place of the list of things to check.
        result["failure"] = f"{result['failure'].partition(';')[0]}; {found['advice']}"
    return result


def _failure(ues: list[dict[str, Any]], samples: int, cell: Cell) -> str | None:
    lost = sum(ue["packets_lost"] for ue in ues)
    if any(ue["packets_ok"] for ue in ues):
        if lost:
            hit = names([ue for ue in ues if ue["packets_lost"]])
            return f"{packets(lost)} lost, of {hit}; the report says where"
        cut = [ue for ue in ues if is_damaged(ue)]
        return f"the recording holds only part of what {names(cut)} sent; see the notes" if cut else None
    if mismatched := [ue for ue in ues if ue["cell_mismatch"]]:
        return (
            f"a signal was found, but {packets(lost)} lost and none decoded, with a good SINR from "
            f"{names(mismatched)}: the two ends' cells differ; use the transmitters' cell"
        )
    if lost:
        return (
            f"a signal was found, but {packets(lost)} lost and none decoded; "
            "check the SINR, and that the transmitters used this cell"
        )
    if samples < cell.slot_samples:
        return (
            f"no signal found: {samples} samples are less than a slot of {cell.slot_samples}; "
            "record for longer"
        )
    return "no signal found; check the cell, the tuning and the samples' format"


def show(result: dict[str, Any]) -> None:
    console = Console(markup=False, highlight=False)
    console.print(
        f"{result['cell']}: {result['antennas']} antennas, {result['samples']:,} samples, "
        f"{result['slots']:,} slots, decoded in {result['seconds']:.2f} s"
    )
    console.print(report.ue_table(result["ues"]))
    console.print(report.antenna_table(result["antenna_reports"]))
    lines = report.air_lines(result) + report.losses(result["ues"])
    for line in lines + [f"Note: {note}" for note in result["notes"]]:
        console.print(line, soft_wrap=True)
