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


def run_job(job: Job) -> Tracked:
    watch, (span, locks, dcs) = Stopwatch(), job.batch
    with borrowed() as memory:
        chips = span.chips(job.cell, memory)
        watch.lap("synchroniser")
        results = (_measure if job.kind in ("ranging", "idle") else _receive)(job, chips, memory)
        power = memory.bundle(make_tracker, job.cell, job.fixed).statistics.power.copy()
    if results:
        seconds = results[-1].seconds
        seconds["synchroniser"] = seconds.get("synchroniser", 0.0) + watch.seconds["synchroniser"]
    return Tracked(locks, dcs, power, results)


def _receive(job: Job, chips: Chips, memory: Workspace) -> list[SlotResult]:
    _, locks, dcs = job.batch
    first, tries = FirstPass(job.cell, job.fixed, locks, dcs, memory), job.tries or {}
    parts, results = first.receiver.demodulator, list[SlotResult]()
    if job.kind == "symbols":
        first.slots.tried[:] = False
    for index, each in tries.items():
        first.slots.tried[:, index] = not each.retry
    while len(results) < len(locks):
        found = first.run(chips, len(results), len(results) + 1 if job.detail else len(locks))
        results += found
        if not found:
            break
        # The working arrays are the last slot's, unless the call went on to one that it did not find.
        if len(results) < len(locks) and locks["found"][len(results)] == tracking.MISSING:
            break
        result, soft = results[-1], parts.soft
        if job.kind == "packets" and len(result.packets) < np.count_nonzero(result.active):
            soft = find_missing(first, len(results) - 1, result, tries)
        if job.detail:
            result.symbols, result.taps = soft.symbols.copy(), parts.estimator.channel.taps.copy()
    return results


def _measure(job: Job, chips: Chips, memory: Workspace) -> list[SlotResult]:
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
    return results
