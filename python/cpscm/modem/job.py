"""What a worker does with a batch of slots. It is a pure function, so any worker can do it."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from ..cell import Cell
from ..kernels.runtime.buffers import Workspace, borrowed
from ..kernels.sync import tracking
from ..kernels.waveform.frames import Chips
from ..phy.stopwatch import Stopwatch
from ..phy.sync.synchroniser import Batch, Tracked
from ..phy.sync.tracker import make_tracker, measured_timing
from . import cures
from .decoder import SlotResult, idle_slot, range_slot
from .first_pass import FirstPass
from .harq import Try
from .missing_packets import find_missing

Kind = Literal["packets", "symbols", "ranging", "idle"]


class Job(NamedTuple):
    cell: Cell  # with the grants that hold in all of the batch's slots
    kind: Kind  # "symbols" stops short of decoding
    fixed: bool  # the slots lie on the base station's own clock
    batch: Batch
    detail: bool = False  # results keep their symbols and taps
    tries: Mapping[int, Try] | None = None  # for a batch of one slot, from `SoftBitStore.begin`
    overloaded: bool = False  # do only the cures without which a slot is not found


def run_job(job: Job) -> Tracked:
    watch, (span, locks, dcs) = Stopwatch(), job.batch
    with borrowed() as memory:
        chips = span.chips(job.cell, memory)
        watch.lap("synchroniser")
        results, power = (_measure if job.kind in ("ranging", "idle") else _receive)(job, chips, memory)
    if results:
        seconds = results[-1].seconds
        seconds["synchroniser"] = seconds.get("synchroniser", 0.0) + watch.seconds["synchroniser"]
    return Tracked(locks, dcs, power, results)


def _receive(job: Job, chips: Chips, memory: Workspace) -> tuple[list[SlotResult], np.ndarray]:
    """The results, and each antenna's power."""
    _, locks, dcs = job.batch
    if job.overloaded:
        locks["cures"] = 0
    first, tries, expected = FirstPass(job.cell, job.fixed, locks, dcs, memory), job.tries or {}, locks.copy()
    parts, results, decodes = first.receiver.demodulator, list[SlotResult](), job.kind == "packets"
    first.hold_back(tries, decodes)
    while len(results) < len(locks):
        results += first.run(chips, len(results), len(results) + 1 if job.detail else len(locks))
        index = first.last
        direct = results.pop() if index < len(results) else None
        result, wanted = None, direct is None or cures.is_wanted(first, index, direct, decodes)
        if wanted and (direct is None or not job.overloaded):
            cure = cures.Cure(first, index, tries, decodes, job.detail)
            result = cure.run(chips, expected[index : index + 1], direct, extras=not job.overloaded)
        if result is None and direct is not None:
            result, soft = direct, parts.soft
            if decodes and result.missing:
                soft = find_missing(first, index, result, tries)
            if job.detail:
                result.symbols, result.taps = soft.symbols.copy(), parts.estimator.channel.taps.copy()
        if result is None:
            break
        result.cures_skipped = job.overloaded and wanted and (direct is not None or result.missing)
        results.append(result)
    return results, first.receiver.tracker.statistics.power.copy()


def _measure(job: Job, chips: Chips, memory: Workspace) -> tuple[list[SlotResult], np.ndarray]:
    """Slots that carry no data."""
    cell, (_, locks, dcs), results = job.cell, job.batch, []
    tracker = memory.bundle(make_tracker, cell, job.fixed)
    for index in range(len(locks)):
        tracking.track_slot(tracker, chips, locks, dcs, index)
        if locks["found"][index] != tracking.FOUND:
            break
        timing = measured_timing(tracker, locks[index])
        clean = timing.clean_chips(cell, chips)
        results.append(
            idle_slot(cell, timing, clean) if job.kind == "idle" else range_slot(cell, timing, clean, memory)
        )
    return results, tracker.statistics.power.copy()
