"""`cpscm study`: the paper's figures, our own, and sweeps from a file."""

import argparse
import contextlib
import dataclasses
import math
import time
from concurrent.futures import BrokenExecutor, CancelledError
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from ..cell.values import choice, integer
from ..errors import InputError
from ..modem.pipeline import MAX_WORKERS, usable_cores
from ..nodes import cluster
from ..sim.draws import MAX_SEED
from ..studies import engine, file, results
from ..studies.catalogue import STUDIES
from ..studies.model import Row, Study
from ..studies.pool import process_pool
from .flags.cluster import add_cluster

_ROWS_SHOWN = 60
_RESUME = "finished trials are saved, and the same command resumes"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="NAME|FILE.toml", help=f"{', '.join(STUDIES)}, or a study file")
    parser.add_argument("--output-dir", metavar="DIR", help="default: study-NAME, or study-NAME-quick")
    parser.add_argument("--quick", action="store_true", help="fewer trials, and so wider intervals")
    parser.add_argument("--seed", type=int, help="default: the file's, or 0")
    parser.add_argument("--trials", type=int, metavar="N", help="trials for each point; adds to a past run")
    parser.add_argument("--workers", type=int, default=0, metavar="N", help="processes (default: one a core)")
    add_cluster(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    started, study = time.perf_counter(), _study(args)
    workers = integer("--workers", args.workers, 0, MAX_WORKERS) or usable_cores()
    folder = Path(args.output_dir or f"study-{study.name}{'-quick' * args.quick}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}; give another --output-dir") from None
    console = Console(stderr=True)
    with contextlib.ExitStack() as stack:
        remote = stack.enter_context(cluster.executor(args.cluster, args.workers))
        executor, workers = remote or (stack.enter_context(process_pool(workers)), workers)
        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        bar = stack.enter_context(Progress(*columns, console=console, disable=not console.is_terminal))
        task = bar.add_task(escape(study.name), total=None)
        try:
            outcome = engine.run(
                study, folder, executor, workers, lambda done, n: bar.update(task, completed=done, total=n)
            )
        except (BrokenExecutor, CancelledError):
            raise OSError(f"a worker or the cluster was lost, perhaps out of memory; {_RESUME}") from None
        except KeyboardInterrupt:
            console.print(_RESUME)
            raise
    return {
        **results.write(study, outcome.tables, folder),
        "output_dir": str(folder),
        "trials": outcome.trials,
        "resumed": outcome.resumed,
        "workers": workers,
        "seconds": time.perf_counter() - started,
        "cpu_seconds": outcome.cpu_seconds,
    }


def _study(args: argparse.Namespace) -> Study:
    path = Path(args.study)
    if args.study not in STUDIES and (path.suffix or path.is_file()):
        study = file.load(path, args.quick)
    else:
        study = STUDIES[choice("the study, if not a file,", args.study, STUDIES)](args.quick)
    if args.seed is not None:
        study = dataclasses.replace(study, seed=integer("--seed", args.seed, 0, MAX_SEED))
    if args.trials is not None:
        rows = sum(len(point.scenario.esn0_db) or 1 for point in study.points)
        trials = integer("--trials", args.trials, 2, file.MAX_SAMPLES // rows)
        points = [dataclasses.replace(point, trials=trials) for point in study.points]
        study = dataclasses.replace(study, points=points)
    return study


def show(result: dict[str, Any]) -> None:
    console = Console(markup=False, highlight=False)
    if claims := result["claims"]:
        console.print(_claims(claims))
        console.print(f"{sum(claim['holds'] for claim in claims)} of {len(claims)} claims hold.")
    else:
        for name, rows in result["tables"].items():
            console.print(_rows(rows[:_ROWS_SHOWN]))
            if len(rows) > _ROWS_SHOWN:
                console.print(f"{len(rows) - _ROWS_SHOWN} more rows are in {name}.csv.")
    console.print(
        f"{result['trials']} trials ({result['resumed']} resumed), seed {result['seed']}, in "
        f"{result['seconds']:.1f} s; they took {result['cpu_seconds']:.1f} s of CPU time."
    )
    for note in result["notes"]:
        console.print(f"Note: {note}", soft_wrap=True)
    console.print(f"In {result['output_dir']}: {', '.join(result['files'])}")


def _claims(claims: list[Row]) -> Table:
    table = Table("claim", "measured", "wanted", "holds", box=box.SIMPLE_HEAD, collapse_padding=True)
    for claim in claims:
        spec = ".2f" if claim["unit"] else ".3g"
        low, high, measured = (format(claim[key], spec) for key in ("low", "high", "measured"))
        wanted = f"{low} to {high}"
        if math.isinf(claim["low"]) or math.isinf(claim["high"]):
            wanted = f"<= {high}" if math.isinf(claim["low"]) else f">= {low}"
        measured = "not reached" if math.isnan(claim["measured"]) else f"{measured} {claim['unit']}"
        verdict, style = ("yes", None) if claim["holds"] else ("NO", "red")
        table.add_row(claim["claim"], measured, wanted, verdict, style=style)
    return table


def _rows(rows: list[Row]) -> Table:
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = [key for key in keys if not key.endswith(("_low", "_high", "_count", "trials", "seed"))]
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
    for column in columns:
        table.add_column(column, justify="right", overflow="fold")
    for row in rows:
        values = (row.get(column, "-") for column in columns)
        table.add_row(*(f"{v:.4g}" if isinstance(v, float) else str(v) for v in values))
    return table
