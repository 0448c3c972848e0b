"""Timing on a machine whose speed wanders."""

import contextlib
import ctypes
import platform
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ..kernels.runtime.simd import LANES
from ..modem.pipeline import usable_cores


def machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "cpu": names[0] if names else platform.machine(),
        "cores": usable_cores(),
        "lanes": LANES,
        "numpy": np.__version__,
        "numba": numba.__version__,
    }


def keep_freed_memory() -> None:
    """Stop glibc returning freed pages. Faulting them back in can double the time of NumPy code."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(-1, 2**30)  # M_TRIM_THRESHOLD
        ctypes.CDLL(None).mallopt(-4, 0)  # M_MMAP_MAX


def percentiles(seconds: Sequence[float]) -> dict[str, float]:
    """The 10th, 50th, 90th and 99th, in milliseconds."""
    ranks = (10, 50, 90, 99)
    return {f"p{rank}": 1e3 * float(t) for rank, t in zip(ranks, np.percentile(seconds, ranks), strict=True)}


def race(
    jobs: Sequence[Callable[[Any], object]], fresh: Callable[[], Any], seconds: float
) -> list[dict[str, float]]:
    """Percentiles of each job's time, with input from `fresh` for every call.

    The jobs take turns, so that a slow spell hits them alike, and each turn is a run of calls
    after an untimed one, so that each is timed with its own data in cache.
    """
    times: list[list[float]] = [[] for _ in jobs]
    turns = 4
    for _ in range(turns):
        for job, taken in zip(jobs, times, strict=True):
            job(fresh())
            deadline = time.perf_counter() + seconds / turns / len(jobs)
            start = 0.0
            while start < deadline:
                given = fresh()
                start = time.perf_counter()
                job(given)
                end = time.perf_counter()
                taken.append(end - start)
                start = end
    return [percentiles(taken) for taken in times]


def gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Unit-power complex64 noise."""
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)
