"""A finished study's files. They hold no time, path or worker count, so equal runs give equal bytes."""

import csv
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..recording.outputs import replacing
from . import engine, plots
from .model import Row, Study, Tables

FORMAT_VERSION = 1
SUMMARY = "results.json"


def write(study: Study, tables: Tables, folder: Path) -> Row:
    """Write the tables, plots and summary. Returns the summary without its settings."""
    claims = [claim.document() for claim in study.claims(tables)] if study.claims else []
    files = []
    for name, rows in tables.items():
        files.append(f"{name}.csv")
        _write_csv(folder / files[-1], rows)
    if claims:
        files.append("claims.csv")
        _write_csv(folder / files[-1], claims)
    for plot in study.plots:
        rows = tables[plot.table]
        note = f"Bars are 95% confidence intervals over {rows[0]['trials']} trials. Seed {study.seed}."
        files.append(f"{plot.name}.png")
        with replacing(folder / files[-1]) as draft:
            plots.draw(plot, rows, note, draft)
    summary = {"version": FORMAT_VERSION, "study": study.name, "seed": study.seed, "claims": claims}
    summary.update(tables=tables, files=[*files, SUMMARY], notes=_notes(study))
    seeds = {
        point.table: [engine.trial_seed(study, point, number) for number in range(point.trials)]
        for point in {point.table: point for point in study.points}.values()
    }
    whole = {**summary, "trial_seeds": seeds, "settings": engine.settings(study)}
    with replacing(folder / SUMMARY) as draft:
        draft.write_text(json.dumps(_finite(whole), indent=1) + "\n", encoding="utf-8")
    return summary


def _write_csv(path: Path, rows: Sequence[Row]) -> None:
    columns = sorted(dict.fromkeys(key for row in rows for key in row), key=("trials", "seed").__contains__)
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({key: _field(value) for key, value in row.items()})


def _field(value: Any) -> Any:
    # A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return f"{value:.8g}" if isinstance(value, float) else value


def _notes(study: Study) -> list[str]:
    """Each file is named without its folder."""
    notes = []
    for point in study.points:
        if channel := point.scenario.taps_channel():
            path = point.scenario.channel
            notes += [note.replace(path, Path(path).name) for note in channel.notes]
    return list(dict.fromkeys(notes))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
