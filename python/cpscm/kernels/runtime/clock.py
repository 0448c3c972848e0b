"""Timing the stages of a compiled call, by the calling thread's CPU time."""

import time
from typing import Any, NamedTuple

import numpy as np
from numba import types

from .jit import routine
from .simd import scalars

STAGES = ("synchroniser", "estimator", "detector", "phase tracker", "demapper", "decoder")
SYNCHRONISER, ESTIMATOR, DETECTOR, PHASE_TRACKER, DEMAPPER, DECODER, NO_STAGE = range(len(STAGES) + 1)

_clock_gettime: Any = types.ExternalFunction(
    "clock_gettime", types.intc(types.intc, types.CPointer(types.intp))
)


class StageClock(NamedTuple):
    clock_id: int
    now: np.ndarray  # C's timespec
    seconds: np.ndarray  # by stage, and then the time of the last lap


def make_clock() -> StageClock:
    return StageClock(time.CLOCK_THREAD_CPUTIME_ID, np.zeros(2, np.intp), np.zeros(NO_STAGE + 2))


@routine
def lap(clock: StageClock, stage: int) -> None:
    """The time since the last lap went to `stage`."""
    _clock_gettime(np.intc(clock.clock_id), scalars(clock.now))
    now = clock.now[0] + 1e-9 * clock.now[1]
    clock.seconds[stage] += now - clock.seconds[-1]
    clock.seconds[-1] = now
