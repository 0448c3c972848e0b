"""The whole receiver: samples in, decoded slots out."""

import time
import weakref
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..cell import Cell
from ..phy.sync.prediction import FEEDBACK_DELAY
from ..phy.sync.slot_finder import SlotTiming
from ..phy.sync.synchroniser import Batch, Synchroniser, Tracked
from .decoder import SlotResult
from .grants import GrantTable, combines
from .harq import SoftBitStore
from .job import Job, Kind, run_job
from .monitor import Monitor
from .packet_stats import Message, PacketStats, decibels
from .pipeline import Pipeline
from .transmitter import check_link
from .warm_up import warm_up

# The feeding thread's share of the work, in `Receiver.seconds`.
SERIAL_STAGES = ("handing out", "delivery")
# A real-time receiver gives up the cures when it is this far on the way to dropping slots.
_SHORT_OF_TIME = 0.4


class Receiver:
    """A SampleSink that calls `deliver(result, messages)` for each slot, in order, in the feeding thread.

    Kernels and plans are ready when the constructor returns.

    Args:
        detail: results keep their symbols and taps.
        recording: packets numbered before the first one heard count as lost if there was time for them,
            and slots wait until a batch is full.
        live: when the workers fall behind, drop whole slots. Otherwise `feed` waits.
        workers, executor: see `Pipeline`.
    """

    def __init__(
        self,
        cell: Cell,
        deliver: Callable[[SlotResult, list[Message]], None],
        detail: bool = False,
        recording: bool = False,
        live: bool = False,
        workers: int = 0,
        executor: Executor | None = None,
    ) -> None:
        check_link(cell)
        self.cell, self._deliver, self.detail, self._live = cell, deliver, detail, live
        self.job: Callable[[Job], Tracked] = run_job
        self.kind: Kind = "packets"  # or "symbols", to stop short of decoding
        self.grants = GrantTable(cell)
        self.harq = SoftBitStore() if combines(cell) else None
        self.packet_stats = PacketStats(cell, 0 if recording else None)
        self._monitor = Monitor(cell)
        self._counts: Counter[str] = Counter()
        self.seconds: dict[str, float] = defaultdict(float)  # of CPU time, by stage
        self._slot: int | None = None
        self._arrivals = deque[tuple[int, float]](maxlen=4096)  # where each feed ended, and when it came
        self._granted: dict[int, tuple[Cell, Kind]] = {}  # of the latest slots handed out, oldest first
        self.pipeline = Pipeline(cell, workers, live, warm_up(cell), executor)
        self.batch_slots, self.depth = 1 if cell.live else self.pipeline.batch_slots, self.pipeline.depth
        self.patient = recording and not live
        self.finder = self._make_finder(0)

    def _make_finder(self, origin: int) -> Synchroniser:
        # With no circle of references, the sample ring and the threads go as soon as the receiver does.
        return Synchroniser(self.cell, weakref.proxy(self), origin, self._live)

    def begin(self, sample: int) -> None:
        """The next sample has this number. Slot numbers count from sample 0."""
        with self._timed():
            self.finder.finish()
        self._arrivals.clear()
        self._granted.clear()
        old, self.finder = self.finder, self._make_finder(sample)
        self.finder.slots_lost, self.finder.slots_dropped = old.slots_lost, old.slots_dropped
        self.finder.buffer.clipped, self.finder.buffer.non_finite = old.buffer.clipped, old.buffer.non_finite

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        """Samples at the radio's rate: a contiguous complex64 [n] or int16 [n, 2] for each antenna."""
        self._counts["samples"] += len(antennas[0])
        self._arrivals.append((self.finder.sample + len(antennas[0]), time.perf_counter()))
        with self._timed():
            self.finder.feed(antennas)
            self.packet_stats.stray.watch(self.finder.locked, self.finder.power)

    def skip(self, count: int) -> None:
        """`count` samples are missing from the stream."""
        self._counts["gaps"] += 1
        with self._timed():
            self.finder.skip(count)

    def drain(self) -> None:
        """Wait for the slots whose samples have come, and deliver them."""
        with self._timed():
            self.finder.drain()

    def finish(self) -> None:
        """The stream has ended: deliver what is left."""
        with self._timed():
            self.finder.finish()
        self.packet_stats.last_slot = self.finder.last_whole_slot()

    def close(self) -> None:
        """End the worker threads now, and not when the receiver is collected."""
        self.pipeline.close()

    def report(self) -> dict[str, Any]:
        """Totals since the start. Safe to call from another thread."""
        buffer = self.finder.buffer
        levels = zip(self.finder.power.tolist(), buffer.clipped.tolist(), strict=True)
        return {
            "samples": self._counts["samples"],
            "slot": self._slot,
            "slots": self.packet_stats.slots,
            "gaps": self._counts["gaps"],
            "slots_lost": self.finder.slots_lost,
            "slots_dropped": self.finder.slots_dropped,
            "late_grants": self.grants.late,
            "non_finite": buffer.non_finite,
            "locked": self.finder.locked,
            "warning": self.overload(),
            "antennas": [{"level_dbfs": decibels(power), "clipped": clipped} for power, clipped in levels],
            **self.packet_stats.stray.report(),
            **self.packet_stats.conditions.report(),
            "ues": self.packet_stats.report(),
        }

    def stats(self) -> dict[str, Any]:
        """`report()` with figures over the slots since the last call. Call it in the feeding thread."""
        return self._monitor.figures(self.report())

    def overload(self) -> str | None:
        """What is slow and what to do, once a slot has been dropped or has gone without its cures."""
        dropped, skipped = self.finder.slots_dropped, self.packet_stats.conditions.skipped
        if not ((dropped or skipped) and self.packet_stats.slots):
            return None
        costs = [f"{dropped} slots dropped"] if dropped else []
        costs += [f"gave up the cures for interference and motion in {skipped} slots"] if skipped else []
        slot_ms = 1e3 * self.cell.slot_length / self.cell.chip_rate
        stage, seconds = max(list(self.seconds.items()), key=lambda item: item[1])
        return (
            f"too slow: {', and '.join(costs)}. The slowest stage is {stage}, at "
            f"{1e3 * seconds / self.packet_stats.slots:.2f} ms of each {slot_ms:.2f} ms "
            "slot. Lower chip_rate or add workers; cpscm bench CELL gives the rate that this machine holds."
        )

    # The synchroniser calls the next three: see `Workers`.

    def alike(self, first_slot: int, count: int) -> int:
        cell, kind = self._grants_of(first_slot)
        if self.harq and self.harq.waits_for_result(self.grants.at(first_slot)):
            return 0
        for more in range(1, count):
            other, other_kind = self._grants_of(first_slot + more)
            if other is not cell or other_kind != kind:
                return more
        return count

    def submit(self, batch: Batch) -> Future[Tracked]:
        slot = int(batch.locks["slot"][0])
        tries = (
            self.harq.begin(slot, self.grants.at(slot), self.grants.take_silenced()) if self.harq else None
        )
        if self.pipeline.remote:
            batch = batch._replace(span=batch.span.detached(self.cell))
        cell, kind = self._grants_of(slot)
        return self.pipeline.submit(
            self.job,
            Job(cell, kind, self.cell.live, batch, self.detail, tries, self.finder.backlog > _SHORT_OF_TIME),
        )

    def accept(self, timing: SlotTiming, result: SlotResult) -> None:
        started = time.thread_time()
        for stage, seconds in result.seconds.items():
            self.seconds[stage] += seconds
        self._slot, result.partial = result.slot, timing.partial
        if self.harq:
            self.harq.accept(result.slot, result.soft_bits)
            result.soft_bits = {}  # results outlive their slots, in the monitor and in displays
        self._monitor.add(result)
        self._deliver(result, self.packet_stats.add(result))
        self.pipeline.latencies.append(time.perf_counter() - self._arrival(timing))
        spent = time.thread_time() - started
        self.seconds["delivery"] += spent
        self.seconds["handing out"] -= spent  # which is timed around this

    def _grants_of(self, slot: int) -> tuple[Cell, Kind]:
        """The table is asked in order, but a new search may go back over slots that were handed out."""
        if self._granted and slot <= next(reversed(self._granted)):
            earlier = (
                [each for each in self._granted if each <= slot] if slot not in self._granted else [slot]
            )
            return self._granted[max(earlier, default=next(iter(self._granted)))]
        granted, kind = self.grants.cell_at(slot), self.kind
        if granted is None:
            kind = "idle"
        elif len(granted.ues) == 1 and self.grants.at(slot)[granted.ues[0].id].ranging:
            kind = "ranging"
        self._granted[slot] = granted or self.cell, kind
        if len(self._granted) > (1 if self.cell.live else 2 * FEEDBACK_DELAY):
            del self._granted[next(iter(self._granted))]
        return self._granted[slot]

    @contextmanager
    def _timed(self) -> Iterator[None]:
        started = time.thread_time() - self.pipeline.helping_seconds
        yield
        self.seconds["handing out"] += time.thread_time() - self.pipeline.helping_seconds - started

    def _arrival(self, timing: SlotTiming) -> float:
        """When the slot's last sample came, which is some frames before the slot can be cut."""
        end = timing.start * self.cell.oversampling + self.cell.slot_samples
        while len(self._arrivals) > 1 and self._arrivals[0][0] < end:
            self._arrivals.popleft()
        return self._arrivals[0][1] if self._arrivals else time.perf_counter()
