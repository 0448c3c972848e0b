"""`cpscm rx`: a recording of the base station's antennas to one file for each UE."""

import argparse
import time
from pathlib import Path
from typing import Any

from rich.console import Console

from ..cell import PRESETS, Cell
from ..modem.decoder import SlotResult
from ..modem.packet_stats import Message
from ..modem.receiver import Receiver
from ..recording.outputs import UeFiles
from ..recording.reader import Reader
from . import report
from .flags import cluster
from .flags import common as options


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
    options.add_iterations(parser)
    cluster.add_arguments(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    cell = Cell.load(args.cell).iterating(args.iterations)
    cell.require_fixed("cpscm rx")
    reader = Reader(cell, args.input, args.format)
    with cluster.receiver_options(args) as pool:
        return _decode(cell, reader, args, pool)


def _decode(cell: Cell, reader: Reader, args: argparse.Namespace, pool: dict[str, Any]) -> dict[str, Any]:
    def deliver(_: SlotResult, messages: list[Message]) -> None:
        for message in messages:
            files.write(message.ue_id, message.payload)

    # The receiver may refuse the cell, and must do so before an earlier run's files are emptied.
    receiver = Receiver(cell, deliver, recording=True, **pool)
    files = UeFiles(args.output_dir, [ue.id for ue in cell.ues], [*reader.paths, args.cell])
    started = time.perf_counter()
    try:
        for block in reader.blocks():
            if isinstance(block, int):
                receiver.skip(block)
            else:
                receiver.feed(block)
        receiver.finish()
    finally:
        files.flush()
    seconds = time.perf_counter() - started
    ues = receiver.packet_stats.report()
    for ue in ues:
        ue["file"] = str(files.paths[ue["id"]])
        if ue["power_dbfs"] is not None:
            ue["power_dbfs"] -= reader.gain_db
    notes = list(reader.notes)
    if reader.missing:
        notes.append(f"the recording has gaps of {reader.missing} samples in all")
    if zeroed := int(receiver.finder.buffer.non_finite):
        notes.append(f"{zeroed} I or Q values were not finite or far out of range, and were read as zero")
    return {
        "cell": args.cell,
        "antennas": cell.antennas,
        "sample_rate": cell.sample_rate,
        "samples": reader.samples,
        "samples_missing": reader.missing,
        "slots": receiver.packet_stats.slots,
        "seconds": seconds,
        "packets_ok": sum(ue["packets_ok"] for ue in ues),
        "packets_lost": sum(ue["packets_lost"] for ue in ues),
        "ues": ues,
        "notes": notes + report.notes(ues),
        "failure": _failure(ues, reader.samples, cell),
    }


def _failure(ues: list[dict[str, Any]], samples: int, cell: Cell) -> str | None:
    lost = sum(ue["packets_lost"] for ue in ues)
    if any(ue["packets_ok"] for ue in ues):
        hit = report.names([ue for ue in ues if ue["packets_lost"]])
        return f"{report.packets(lost)} lost, of {hit}; the report says where" if lost else None
    if lost:
        return (
            f"a signal was found, but {report.packets(lost)} lost and none decoded; "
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
    for line in report.losses(result["ues"]) + [f"Note: {note}" for note in result["notes"]]:
        console.print(line, soft_wrap=True)
