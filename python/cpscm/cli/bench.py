"""cpscm bench"""

import argparse
from typing import Any

from rich.console import Console
from rich.table import Table

from ..cell import Cell
from ..studies.bench_detector import against_numpy
from ..studies.timing import machine


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "cell", nargs="?", metavar="CELL", help="a preset or cell file (default: the presets)"
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    names = [args.cell] if args.cell else ["lab", "paper", "paper-128"]
    detector = {name: against_numpy(Cell.load(name), 0, 3) for name in names}
    return {"machine": machine(), "seed": 0, "detector": detector}


def show(result: dict[str, Any]) -> None:
    table = Table("cell", "Detector ms", "NumPy ms", "speed-up", title=result["machine"]["cpu"])
    for name, row in result["detector"].items():
        times = (f"{row[key]['p50']:.2f}" for key in ("detector_ms", "numpy_ms"))
        table.add_row(name, *times, f"{row['speedup']:.1f}x")
    Console().print(table)
