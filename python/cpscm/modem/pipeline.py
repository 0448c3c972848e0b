"""The pool of workers that decode slots."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import TypeVar

from ..cell import Cell
from ..cell.values import integer

MAX_WORKERS = 4096
# Small slots go several to a call, up to about this many chips over all antennas.
_BATCH_CHIPS, _MOST_BATCH_SLOTS = 2**19, 8
_Result = TypeVar("_Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pipeline:
    """Args:
        workers: threads that decode, or how many workers `executor` has. 0 picks a number.
        real_time: the caller serves a radio, so it never decodes.
        warm_up: run in each worker, so that its working memory is ready.

    Attributes:
        depth: the batches to keep in flight.
        latencies: seconds from a slot's last sample to its delivery.
        helping_seconds: the CPU time of the jobs that the caller ran.
    """

    def __init__(
        self,
        cell: Cell,
        workers: int,
        real_time: bool,
        warm_up: Callable[[], object],
        executor: Executor | None = None,
    ) -> None:
        self.workers = integer("workers", workers, 0, MAX_WORKERS) or min(usable_cores(), 4)
        self.remote = executor is not None
        self.batch_slots = max(1, min(_BATCH_CHIPS // (cell.antennas * cell.slot_length), _MOST_BATCH_SLOTS))
        self.latencies: deque[float] = deque(maxlen=2**16)
        self.helping_seconds = 0.0
        self._executor = executor
        if executor is not None:
            self.depth = min(3 * self.workers, 64)
            # An executor cannot be asked for each worker, but it spreads these over the idle ones.
            warming = [executor.submit(warm_up) for _ in range(self.workers)]
        elif real_time or self.workers > 1:
            self.depth = self.workers + (1 if self.batch_slots == 1 else self.workers)
            self._executor = ThreadPoolExecutor(self.workers, "cpscm-slot")
            together = threading.Barrier(self.workers)
            warming = [
                self._executor.submit(lambda: (together.wait(), warm_up())) for _ in range(self.workers)
            ]
        else:
            self.depth, warming = 1, []
            warm_up()
        for future in warming:
            future.result()

    def submit(self, function: Callable[..., _Result], argument: object) -> Future[_Result]:
        if self._executor is not None:
            return self._executor.submit(function, argument)
        started, future = time.thread_time(), Future[_Result]()
        future.set_result(function(argument))
        self.helping_seconds += time.thread_time() - started
        return future

    def close(self) -> None:
        if self._executor is not None and not self.remote:
            self._executor.shutdown(cancel_futures=True)
