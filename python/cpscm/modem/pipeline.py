"""Slots through a pool of workers, a bounded number at a time, and out in order."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from ..cell import Cell
from ..cell.values import integer
from ..kernels.runtime.buffers import aligned

MAX_WORKERS = 4096
# A live radio delivers in bursts, so it gets a deeper queue: this long, within this memory.
_LIVE_SECONDS, _LIVE_BYTES = 0.25, 2**27
_MOST_BEHIND_S = 0.15


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _default_workers(cell: Cell) -> int:
    # A small slot is mostly Python, so threads would only pass the GIL back and forth.
    return 1 if cell.antennas * cell.slot_length < 2**15 else min(usable_cores(), 4)


class Pipeline:
    """Runs one job a slot, and calls `deliver(result)` in submission order, in the caller's thread.

    Args:
        workers: threads that decode, or how many workers `executor` has. 0 picks a number.
        warm_up: run in each worker, whose plans and buffers are their own.
    """

    def __init__(
        self,
        cell: Cell,
        deliver: Callable[[Any], None],
        workers: int,
        live: bool,
        warm_up: Callable[[], object],
        executor: Executor | None = None,
    ) -> None:
        self.workers = integer("workers", workers, 0, MAX_WORKERS) or _default_workers(cell)
        self._shape, self._deliver = (cell.antennas, cell.slot_length), deliver
        self.depth = 3 * self.workers
        if live:
            by_time = _LIVE_SECONDS * cell.chip_rate / cell.slot_length
            self.depth = max(
                self.depth, int(min(by_time, _LIVE_BYTES / (8 * cell.antennas * cell.slot_length)))
            )
        self._flying: deque[tuple[Future, np.ndarray, float]] = deque()
        self._spare: list[np.ndarray] = []
        self.latencies: deque[float] = deque(
            maxlen=2**16
        )  # seconds from a slot's last sample to its delivery
        self.helping_seconds = 0.0  # CPU time of the jobs that the caller ran
        # A caller that may wait is one of the workers: a thread more than there are cores costs a
        # fifth of the rate. One that serves a radio stays free, unless the slots are small.
        self._threads = self.workers if (live and self.workers > 1) or executor else self.workers - 1
        self._behind = 0.0  # seconds by which a live caller that decodes has fallen behind its radio
        self._own = executor is None
        self._executor = executor or ThreadPoolExecutor(max(1, self._threads), "cpscm-slot")
        if self._own:
            together = threading.Barrier(max(1, self._threads))
            for done in [
                self._executor.submit(lambda: (together.wait(), warm_up())) for _ in range(self._threads)
            ]:
                done.result()
            if self._threads < self.workers:
                warm_up()
        else:
            # An executor cannot be asked for each worker, but it spreads these over the idle ones.
            for warm in [self._executor.submit(warm_up) for _ in range(self.workers)]:
                warm.result()

    @property
    def full(self) -> bool:
        return len(self._flying) >= self.depth or self._behind > _MOST_BEHIND_S

    @property
    def behind(self) -> bool:
        """Whether a live caller is on its way to dropping slots."""
        return self._behind > _MOST_BEHIND_S / 50 or 2 * len(self._flying) > self.depth

    def account(self, overrun: float) -> None:
        """A live caller took this much longer over some samples than they last. It may be negative."""
        if not self._threads:
            self._behind = max(0.0, self._behind + overrun)

    def buffer(self, dtype: np.dtype) -> np.ndarray:
        """Room for a slot's chips [M, slot_length], once there is room in the pool."""
        self.collect(self.depth - 1)
        spare = self._spare.pop() if self._spare else None
        return spare if spare is not None and spare.dtype == dtype else aligned(self._shape, dtype)

    def submit(self, chips: np.ndarray, arrived: float, job: Callable[..., Any], *args: Any) -> None:
        """Run job(*args), which reads `chips`."""
        if (
            self._threads < self.workers
            and sum(not f.done() for f, _, _ in self._flying) >= 2 * self._threads
        ):
            started, future = time.thread_time(), Future[Any]()
            future.set_result(job(*args))
            self.helping_seconds += time.thread_time() - started
        else:
            future = self._executor.submit(job, *args)
        self._flying.append((future, chips, arrived))

    def collect(self, keep: int | None = None) -> None:
        """Deliver what is ready, and wait until at most `keep` slots are in flight."""
        while self._flying and (self._flying[0][0].done() or (keep is not None and len(self._flying) > keep)):
            future, chips, arrived = self._flying[0]
            result = future.result()
            self._flying.popleft()
            self._spare.append(chips)
            self._deliver(result)
            self.latencies.append(time.perf_counter() - arrived + self._behind)

    def close(self) -> None:
        if self._own:
            self._executor.shutdown(cancel_futures=True)
