"""`cpscm bench`: speed against baselines measured in the same run."""

import argparse
from collections.abc import Iterable, Iterator
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from ..bench import sections
from ..bench.timing import machine
from ..cell.values import integer
from ..errors import InputError
from ..modem.transmitter import check_link
from .flags.common import add_code, load_cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cell", nargs="?", metavar="CELL", help="find the highest rate that this machine holds for a cell")
    add_code(parser)
    add("--only", nargs="+", choices=sections.SECTIONS, metavar="SECTION", help=", ".join(sections.SECTIONS))
    add("--scale", type=float, default=1.0, metavar="X", help="measure X times as long (default: 1)")
    add("--seed", type=int, default=0, metavar="S")


def run(args: argparse.Namespace) -> dict[str, Any]:
    if not 0 < args.scale <= 1000:
        raise InputError(f"--scale is {args.scale}; give more than 0, up to 1000")
    if args.code and not args.cell:
        raise InputError("--code changes a cell; name one, as in cpscm bench lab --code ldpc")
    if args.cell and args.only:
        raise InputError("--only picks from the standard sections; give it or a CELL, not both")
    seed, console = integer("--seed", args.seed, 0, 2**64 - 1), Console(stderr=True)
    result: dict[str, Any] = {"machine": machine(), "seed": seed}
    if args.cell:
        check_link(cell := load_cell(args))
        with console.status("Measuring"):
            figures = sections.one_cell(cell, seed, args.scale)
        chip_rate = figures["highest_sample_rate"] / cell.oversampling
        return {**result, "cell": args.cell, **figures, "highest_chip_rate": chip_rate}
    for name in args.only or sections.SECTIONS:
        with console.status(f"Measuring {name}"):
            result[name] = sections.SECTIONS[name](seed, args.scale)
    return result


def show(result: dict[str, Any]) -> None:
    console = Console(markup=False, highlight=False)
    console.print(
        "{cpu}: {cores} cores, {lanes} lanes; NumPy {numpy}, Numba {numba}".format(**result["machine"])
        + f"; seed {result['seed']}"
    )
    for table in _tables(result):
        console.print(table)
    if "cell" in result:
        console.print(
            f"This machine holds {result['highest_sample_rate'] / 1e6:.3g} MS/s on each antenna (chip_rate "
            f"{result['highest_chip_rate']:.3g}): {sections.LIVE_SHARE:.0%} of its flat-out rate, "
            "leaving room for the radio."
        )


def _table(title: str, headings: Iterable[str], rows: Iterable[Iterable[Any]]) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, min_width=min(len(title), 78))
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="right" if index else "left")
    for row in rows:
        table.add_row(*(f"{x:.{0 if x >= 100 else 2}f}" if isinstance(x, float) else str(x) for x in row))
    return table


def _spread(times: dict[str, float]) -> str:
    return " / ".join(f"{times[rank]:.{0 if times[rank] >= 100 else 2}f}" for rank in ("p10", "p50", "p90"))


def _tables(result: dict[str, Any]) -> Iterator[Table]:
    if "cell" in result:
        yield from _cell_tables({result["cell"]: result})
        return
    if part := result.get("detector"):
        rows: Any = (
            (name, _spread(r["detector_ms"]), _spread(r["numpy_ms"]), r["speedup"])
            for name, r in part.items()
        )
        yield _table(
            "Detector, 14 frames, one core: ms at 10 / 50 / 90%", ("cell", "ours", "NumPy", "speed-up"), rows
        )
    if part := result.get("kernels"):
        rows = ((name, *part["lab"][name].values(), *part["paper"][name].values()) for name in part["lab"])
        title = f"Kernels, one core; cgemm peaks at {part['cgemm_gflops']:.0f} GFLOP/s"
        yield _table(title, ("kernel", "lab ms", "GFLOP/s", "paper ms", "GFLOP/s"), rows)
    if part := result.get("receiver"):
        floor = part["floor_samples_per_s"]
        names = {
            "floor": "stock prefix removal and FFT",
            "soft": "ours, to soft symbols",
            "packet": "ours, to packets",
        }
        rows = (
            (name, part[f"{key}_samples_per_s"] / 1e6, part[f"{key}_samples_per_s"] / floor)
            for key, name in names.items()
        )
        yield _table("Receiver on lab, all cores", ("", "MS/s an antenna", "ratio"), rows)
        yield _decoder_table(part)
    if part := result.get("presets"):
        yield from _cell_tables(part)
    if part := result.get("growth"):
        yield _table("Growth, 8 UEs: CPU ms a slot", ("M", "Kv", "N", "ms"), (row.values() for row in part))
    if part := result.get("workers"):
        rows = ((name, r["one"] / 1e6, r["two"] / 1e6, r["ratio"]) for name, r in part.items())
        yield _table("Workers: MS/s an antenna", ("cell", "one", "two", "ratio"), rows)
    if part := result.get("iterations"):
        yield _table(
            "Iterations: ms",
            ("", "first pass", "further pass", "ratio"),
            ((name, *r.values()) for name, r in part.items()),
        )
    if part := result.get("cures"):
        rows = ((name, *r.values()) for name, r in part.items())
        yield _table("Cures: CPU ms a slot of lab", ("", "clean", "cured", "ratio", "decoded"), rows)


def _decoder_table(part: dict[str, Any]) -> Table:
    names = {"gr_fec": "gr-fec's Viterbi", "viterbi": "our Viterbi", "ldpc": "our LDPC, 6 iterations"}
    rates = {name: part[f"{key}_bits_per_s"] for key, name in names.items() if f"{key}_bits_per_s" in part}
    yardstick = part["gr_fec_bits_per_s"]
    rows = ((name, rate / 1e6, rate / yardstick if yardstick else "-") for name, rate in rates.items())
    return _table("Decoders at rate 1/2, one core", ("", "Mbit/s", "ratio"), rows)


def _cell_tables(cells: dict[str, Any]) -> Iterator[Table]:
    figures = list(cells.values())
    stages = [
        (stage, *(r["stages_ms"].get(stage, 0.0) for r in figures)) for stage in figures[0]["stages_ms"]
    ]
    yield _table("Stages: CPU ms a slot", ("", *cells), [*stages, ("total", *(r["cpu_ms"] for r in figures))])
    rows = {
        "MS/s an antenna, flat out": lambda r: r["samples_per_s"] / 1e6,
        "real-time factor": lambda r: f"{r['real_time_factor']:.3g}",
        "feeding thread's share": lambda r: f"{r['serial_share']:.1%}",
        "packets decoded": lambda r: f"{r['decoded']:.1%}",
        "peak memory, MB": lambda r: r["peak_memory_mb"],
        "paced at, MS/s": lambda r: r["paced_samples_per_s"] / 1e6,
        "  slots dropped": lambda r: r["slots_dropped"],
        "  latency ms, median": lambda r: r["latency_ms"]["p50"],
        "  latency ms, 99%": lambda r: r["latency_ms"]["p99"],
    }
    yield _table(
        "To packets, all cores", ("", *cells), ((name, *map(get, figures)) for name, get in rows.items())
    )
