"""`cpscm loopback`: a simulated cell through the stage blocks."""

import argparse
import math
import time
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from ..cell import PRESETS, Cell
from ..sim.channel import CHANNELS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cell", metavar="CELL", help=f"a cell file, or a preset: {', '.join(PRESETS)}")
    add("--esn0", type=float, default=20.0, metavar="DB", help="Es/N0 per antenna (default: %(default)g)")
    add("--slots", type=int, default=20, metavar="N", help="slots to send (default: %(default)s)")
    add("--seed", type=int, default=0, metavar="S", help="fixes bits, taps and noise (default: %(default)s)")
    add("--csi", choices=["perfect"], default="perfect", help="what the detector knows of the channel")
    add(
        "--channel",
        default="rayleigh",
        metavar="NAME|FILE.npz",
        help=f"{', '.join(CHANNELS)}, or a file that holds taps [M, K, T] (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    cell = Cell.load(args.cell)
    # Imported late, so that --help works without GNU Radio.
    from ..flowgraphs.loopback import Loopback
    from ..flowgraphs.run import run as run_flowgraph

    top = Loopback(cell, args.esn0, args.slots, args.seed, args.channel)
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    started = time.perf_counter()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Slots", total=args.slots)
        run_flowgraph(top, lambda: bar.update(task, completed=top.probe.frames() // cell.data_frames))
    if top.probe.frames() != top.frames:
        raise OSError(
            f"the flowgraph ended after {top.probe.frames()} of {top.frames} frames; see its log above"
        )
    return {
        "cell": args.cell,
        "antennas": cell.antennas,
        "streams": cell.total_streams,
        "channel": args.channel,
        "csi": args.csi,
        "esn0_db": args.esn0 if math.isfinite(args.esn0) else None,
        "slots": args.slots,
        "seed": args.seed,
        "seconds": time.perf_counter() - started,
        **top.probe.report(),
    }


def show(result: dict[str, Any]) -> None:
    console = Console(markup=False, highlight=False)
    noise = "no noise" if result["esn0_db"] is None else f"Es/N0 {result['esn0_db']:g} dB"
    console.print(
        f"{result['cell']}: {len(result['ues'])} UEs, {result['streams']} streams, "
        f"{result['antennas']} antennas\n"
        f"{result['slots']} slots, {result['channel']} channel, {noise}, {result['csi']} CSI"
    )
    table = Table(box=box.SIMPLE_HEAD)
    for heading in ("UE", "streams", "modulation", "SINR", "gain", "bits", "errors", "BER"):
        table.add_column(heading, justify="right")
    for ue in result["ues"]:
        grant = (str(ue[key]) for key in ("id", "streams", "modulation"))
        counts = (f"{ue['bits']:,}", f"{ue['bit_errors']:,}", f"{ue['ber']:.2g}")
        table.add_row(*grant, _decibels(ue["sinr_db"]), _decibels(ue["gain_db"]), *counts)
    console.print(table)
    summary = Table.grid(padding=(0, 2))
    summary.add_row("Measured gain", _decibels(result["gain_db"]))
    summary.add_row("Theory, M - Kv/L", _decibels(result["theory_gain_db"]))
    summary.add_row("Bit error rate, uncoded", f"{result['ber']:.2g}")
    console.print(summary)


def _decibels(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.2f} dB"
