"""Running a study's trials on any executor, with results that do not depend on which."""

import contextlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from .. import __version__
from .journal import Journal, digest
from .model import Point, Row, Samples, Scenario, Study, Tables
from .statistics import summarise

JOURNAL = "journal.txt"
# Journals are identified with this release's number for good, so that an upgrade resumes them.
_JOURNAL_RELEASE = "0.1.0"
IN_FLIGHT = 3  # trials for each worker


class Outcome(NamedTuple):
    tables: Tables
    trials: int
    resumed: int
    cpu_seconds: float  # of the trials that ran now


class _Trial(NamedTuple):
    key: str  # in the journal
    point: Point
    seed: int


def trial_seed(study: Study, point: Point, number: int) -> int:
    """A table's points share their draws, so that its curves differ by their settings and not by luck."""
    return int(digest([study.seed, point.table, number])[:13], 16)


def settings(study: Study) -> Row:
    """What the trials depend on. Their number is left out, so that a finished study can be extended."""
    points = [
        {"table": p.table, "labels": p.labels, "measure": p.measure.__name__, **p.scenario.document()}
        for p in study.points
    ]
    return {"gr_cpscm": __version__, "seed": study.seed, "points": points}


def run(
    study: Study,
    folder: Path,
    executor: Executor,
    workers: int,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Outcome:
    """Run the trials that the folder's journal lacks."""
    total, cpu_seconds = sum(point.trials for point in study.points), 0.0
    identity = settings(study) | {"gr_cpscm": _JOURNAL_RELEASE}
    with contextlib.closing(Journal(folder / JOURNAL, identity)) as journal:
        done = resumed = sum(trial.key in journal.done for trial in _trials(study))
        waiting = (trial for trial in _trials(study) if trial.key not in journal.done)
        running: dict[Future, str] = {}
        try:
            while done < total:
                progress(done, total)
                for key, point, seed in islice(waiting, IN_FLIGHT * workers - len(running)):
                    running[executor.submit(_trial, point.measure, point.scenario, seed)] = key
                finished = wait(running, return_when=FIRST_COMPLETED).done
                # Good results are saved before a failure is raised.
                for future in sorted(finished, key=lambda f: f.exception() is not None):
                    samples, seconds = future.result()
                    journal.add(running.pop(future), samples)
                    done += 1
                    cpu_seconds += seconds
        finally:
            for future in running:
                future.cancel()
        progress(done, total)
    return Outcome(_tables(study, journal.done), total, resumed, cpu_seconds)


def _trials(study: Study) -> Iterator[_Trial]:
    for index, point in enumerate(study.points):
        for number in range(point.trials):
            yield _Trial(f"{index}/{number}", point, trial_seed(study, point, number))


def _trial(
    measure: Callable[[Scenario, int], Samples], scenario: Scenario, seed: int
) -> tuple[Samples, float]:
    # BLAS rounds differently on more threads. Not restored: other trials may share this process.
    threadpool_limits(1)
    started = time.thread_time()
    return measure(scenario, seed), time.thread_time() - started


def _tables(study: Study, done: dict[str, Samples]) -> Tables:
    tables: dict[str, list[Row]] = {}
    for index, point in enumerate(study.points):
        trials = [done[f"{index}/{number}"] for number in range(point.trials)]
        channel = point.scenario.taps_channel()
        for same in zip(*trials, strict=True):
            figures = summarise([metrics for _, metrics in same])
            # Here and not in the trial, so that every journal holds the same quantity.
            for key in figures.keys() & {"gain_db", "gain_db_low", "gain_db_high"}:
                figures[key] -= channel.excess_db if channel else 0
            sample_labels, _ = same[0]
            row = {**point.labels, **sample_labels, **figures, "trials": point.trials, "seed": study.seed}
            tables.setdefault(point.table, []).append(row)
    return tables
