"""`cpscm loopback`: a simulated cell, from the UEs' packets to the base station's."""

import argparse
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from ..cell import PRESETS, Cell
from ..errors import InputError
from ..modem.transmitter import check_link
from ..sim.impairments import Impairments
from . import air_loopback, report, scheduled_loopback
from .flags.air import add_air, impairment_settings
from .flags.common import add_code, add_downlink, add_iterations, load_cell

_SYMBOL_COLUMNS = {
    "UE": ("id", "d"),
    "streams": ("streams", "d"),
    "SINR\ndB": ("sinr_db", ".2f"),
    "gain\ndB": ("gain_db", ".2f"),
    "BER": ("ber", ".2g"),
}
_PACKET_COLUMNS = {
    "packets": ("packets_ok", "d"),
    "lost": ("packets_lost", "d"),
    "offset\nHz": ("cfo_hz", ".0f"),
    "timing\nchips": ("timing_chips", ".1f"),
    "power\ndBFS": ("power_dbfs", ".1f"),
}


class _Simulation(Protocol):
    def slots_done(self) -> int: ...
    def report(self) -> dict[str, Any]: ...


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cell", metavar="CELL", help=f"a cell file, or a preset: {', '.join(PRESETS)}")
    add("--slots", type=int, default=20, metavar="N", help="slots to send (default: %(default)s)")
    add(
        "--csi",
        choices=["pilots", "perfect"],
        default="pilots",
        help="the receiver finds timing and channel itself, or is told them (default: %(default)s)",
    )
    add("--stages", action="store_true", help="receive with the stage blocks, as --csi perfect always does")
    scheduled_loopback.add_arguments(parser)
    air_loopback.add_arguments(parser)
    add_air(parser)
    add_code(parser)
    add_downlink(parser)
    add_iterations(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    cell = load_cell(args)
    impairments = impairment_settings(args)
    if args.csi == "perfect" or args.stages:
        cell.require_fixed("The stage receiver, which --csi perfect uses too,")
    if not cell.live:
        scheduled_loopback.refuse_flags(args)
    if not cell.downlink:
        air_loopback.refuse_flags(args)
    bare = _needs_bare_frames(cell, args.csi)
    top, run_to_end = _build(cell, args, impairments, bare)
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    started = time.perf_counter()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Slots", total=args.slots)
        run_to_end(lambda: bar.update(task, completed=min(top.slots_done(), args.slots)))
    if top.slots_done() < args.slots:
        raise OSError(
            f"the flowgraph ended after {top.slots_done()} of {args.slots} slots; see its log above"
        )
    return {
        "cell": args.cell,
        "code": cell.code,
        "iterations": cell.iterations,
        "antennas": cell.antennas,
        "streams": cell.total_streams,
        "channel": args.channel,
        "impairments": impairments.changed(),
        "csi": args.csi,
        "waveform": "frames" if bare else "slots",
        "esn0_db": args.esn0 if math.isfinite(args.esn0) else None,
        "slots": args.slots,
        "seed": args.seed,
        "seconds": time.perf_counter() - started,
        **top.report(),
    }


def _build(
    cell: Cell, args: argparse.Namespace, impairments: Impairments, bare: bool
) -> tuple[_Simulation, Callable[[Callable[[], None]], None]]:
    """The simulation, and what runs it with a callback for progress."""
    if cell.downlink:
        link = air_loopback.build(cell, args, impairments)
        return link, link.run
    # Imported late, so that --help works without GNU Radio.
    from ..flowgraphs.frames_loopback import FramesLoopback
    from ..flowgraphs.loopback import Loopback
    from ..flowgraphs.run import run as run_flowgraph
    from ..flowgraphs.scheduled_loopback import ScheduledLoopback

    common = (cell, args.esn0, args.slots, args.seed, args.channel, impairments)
    top: FramesLoopback | ScheduledLoopback | Loopback
    if cell.live:
        top = ScheduledLoopback(*common, args.load, policy=args.policy)
    else:
        top = FramesLoopback(*common) if bare else Loopback(*common, args.csi, args.stages)
    return top, partial(run_flowgraph, top)


def _needs_bare_frames(cell: Cell, csi: str) -> bool:
    try:
        check_link(cell)
    except InputError as error:
        if csi != "perfect":
            raise InputError(
                f"{str(error).rstrip('.')}. Or use --csi perfect, which needs neither."
            ) from None
        return True
    return False


def show(result: dict[str, Any]) -> None:
    if "packets_offered" in result:
        scheduled_loopback.show(result, air_loopback.rows(result) if "downlink" in result else {})
        air_loopback.show_notes(result)
        return
    console = Console(markup=False, highlight=False)
    noise = "no noise" if result["esn0_db"] is None else f"Es/N0 {result['esn0_db']:g} dB"
    knowledge = "perfect CSI" if result["csi"] == "perfect" else "CSI from pilots"
    packets = result["waveform"] == "slots"
    console.print(
        f"{result['cell']}: {len(result['ues'])} UEs, {result['streams']} streams, "
        f"{result['antennas']} antennas\n"
        f"{result['slots']} slots, {result['channel']} channel, {noise}, {knowledge}"
    )
    if result["impairments"]:
        console.print(", ".join(f"{name} {value}" for name, value in result["impairments"].items()))
    if not packets:
        console.print("Bare frames: this cell cannot carry pilots or packets.")
    columns = _SYMBOL_COLUMNS | (_PACKET_COLUMNS if packets else {})
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
    for heading in columns:
        table.add_column(heading, justify="right")
    for ue in result["ues"]:
        table.add_row(*(_figure(ue[key], form) for key, form in columns.values()))
    console.print(table)
    summary = Table.grid(padding=(0, 2))
    summary.add_row("Measured gain", _figure(result["gain_db"], ".2f", " dB"))
    summary.add_row("Theory, M - Kv/L", _figure(result["theory_gain_db"], ".2f", " dB"))
    summary.add_row("Bit error rate, uncoded", _figure(result["ber"], ".2g"))
    if packets:
        counts = (f"{result[f'packets_{kind}']:,} {kind}" for kind in ("ok", "lost", "wrong"))
        summary.add_row("Packets", ", ".join(counts))
        summary.add_row("Slots missed", f"{result['slots_missed']:,} of {result['slots']:,}")
    console.print(summary)
    if report.any_moves(result["ues"]):  # the table has no room for another column
        spreads = (f"UE {ue['id']} {_figure(ue['doppler_hz'], '.0f')}" for ue in result["ues"])
        console.print(f"Doppler spread, Hz: {', '.join(spreads)}")
    for line in report.air_lines(result):
        console.print(line, soft_wrap=True)


def _figure(value: float | None, form: str, unit: str = "") -> str:
    return "n/a" if value is None else format(value, form) + unit
