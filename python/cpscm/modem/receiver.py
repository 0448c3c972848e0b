"""The whole receiver: samples in, decoded slots out."""

import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from ..cell import Cell
from ..phy.sync.fixed_clock import FixedSlotClock
from ..phy.sync.slot_finder import SlotFinder, SlotTiming
from ..phy.sync.synchroniser import Synchroniser
from .decoder import SlotResult, decode_slot, idle_slot, range_slot
from .grants import GrantTable, combines
from .harq import SoftBitStore, Try
from .monitor import Monitor
from .packet_stats import Message, PacketStats, decibels
from .pipeline import Pipeline
from .transmitter import check_link
from .warm_up import warm_up


class Receiver:
    """A SampleSink that calls `deliver(result, messages)` for each slot, in order, in the feeding thread.

    Kernels and plans are ready when the constructor returns.

    Args:
        detail: results keep their symbols and taps.
        recording: packets numbered before the first one heard count as lost if there was time for them.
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
        self.job: Callable[..., SlotResult] = decode_slot
        self.finder = self._make_finder(0)
        self.grants = GrantTable(cell)
        self.harq = SoftBitStore() if combines(cell) else None
        self.packet_stats = PacketStats(cell, 0 if recording else None)
        self._monitor = Monitor(cell)
        self._counts: Counter[str] = Counter()
        self.seconds: dict[str, float] = defaultdict(float)  # of CPU time, by stage
        self._spent: dict[int, float] = {}  # the feeding thread's CPU time after its last feed
        self._slot: int | None = None
        self._arrivals: deque[tuple[int, float]] = deque(
            maxlen=1024
        )  # where each feed ended, and when it came
        self.pipeline = Pipeline(cell, self._accept, workers, live, warm_up(cell), executor)

    def _make_finder(self, origin: int) -> SlotFinder:
        return (FixedSlotClock if self.cell.live else Synchroniser)(self.cell, origin)

    def begin(self, sample: int) -> None:
        """The next sample has this number. Slot numbers count from sample 0."""
        self._take(self.finder.finish())
        self._arrivals.clear()
        old, self.finder = self.finder, self._make_finder(sample)
        self.finder.slots_lost = old.slots_lost
        self.finder.buffer.clipped, self.finder.buffer.non_finite = old.buffer.clipped, old.buffer.non_finite

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        """Samples at the radio's rate: a contiguous complex64 [n] or int16 [n, 2] for each antenna."""
        self._counts["samples"] += len(antennas[0])
        started = time.perf_counter()
        self._arrivals.append((self.finder.sample + len(antennas[0]), started))
        self._take(self.finder.feed(antennas))
        self.packet_stats.stray.watch(self.finder.locked, self.finder.power)
        if self._live:
            # What this thread does between feeds, such as reading and writing, uses the radio's time too.
            thread, spent = threading.get_ident(), time.thread_time()
            busy = max(time.perf_counter() - started, spent - self._spent.get(thread, spent))
            self._spent = {thread: spent}
            self.pipeline.account(busy - len(antennas[0]) / self.cell.sample_rate)
            self.finder.overloaded = self.pipeline.behind

    def skip(self, count: int) -> None:
        """`count` samples are missing from the stream."""
        self._counts["gaps"] += 1
        self._take(self.finder.skip(count))

    def drain(self) -> None:
        """Wait for the slots in flight, and deliver them."""
        self._take(iter(()), keep=0)

    def finish(self) -> None:
        """The stream has ended: deliver what is left."""
        self._take(self.finder.finish())
        self.drain()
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
            "slots_dropped": self._counts["dropped"],
            "late_grants": self.grants.late,
            "non_finite": buffer.non_finite,
            "locked": self.finder.locked,
            "warning": self.overload(),
            "antennas": [{"level_dbfs": decibels(power), "clipped": clipped} for power, clipped in levels],
            **self.packet_stats.stray.report(),
            "ues": self.packet_stats.report(),
        }

    def stats(self) -> dict[str, Any]:
        """`report()` with figures over the slots since the last call. Call it in the feeding thread."""
        return self._monitor.figures(self.report())

    def overload(self) -> str | None:
        """What is slow and what to do, once a slot has been dropped."""
        if not (self._counts["dropped"] and self.packet_stats.slots):
            return None
        slot_ms = 1e3 * self.cell.slot_length / self.cell.chip_rate
        stage, seconds = max(list(self.seconds.items()), key=lambda item: item[1])
        return (
            f"too slow: {self._counts['dropped']} slots dropped. The slowest stage is {stage}, at "
            f"{1e3 * seconds / self.packet_stats.slots:.2f} ms of each {slot_ms:.2f} ms "
            "slot. Lower chip_rate or add workers; cpscm bench CELL gives the rate that this machine holds."
        )

    def _take(self, timings: Iterator[SlotTiming], keep: int | None = None) -> None:
        spent = time.thread_time() - self.pipeline.helping_seconds
        for timing in timings:
            self.pipeline.collect()
            if self._live and self.pipeline.full:
                self._counts["dropped"] += 1
                continue
            chips = self.pipeline.buffer(self.finder.buffer.chips.dtype)
            self.finder.copy_raw(timing, chips)
            granted, job = self.grants.cell_at(timing.slot), self.job
            if granted is None:
                job = idle_slot
            elif len(granted.ues) == 1 and self.grants.at(timing.slot)[granted.ues[0].id].ranging:
                job = range_slot
            if self.harq and (tries := self._harq_tries(self.harq, timing.slot)) and job is self.job:
                job = partial(job, tries=tries)
            self.pipeline.submit(
                chips, self._arrival(timing), job, granted or self.cell, timing, chips, self.detail
            )
        self.pipeline.collect(keep)
        self.seconds["synchroniser"] += time.thread_time() - self.pipeline.helping_seconds - spent

    def _harq_tries(self, harq: SoftBitStore, slot: int) -> dict[int, Try]:
        grants = self.grants.at(slot)
        if harq.waits_for_result(grants):
            self.pipeline.collect(0)
        return harq.begin(slot, grants, self.grants.take_silenced())

    def _arrival(self, timing: SlotTiming) -> float:
        """When the slot's last sample came, which is some frames before the slot can be cut."""
        end = timing.start * self.cell.oversampling + self.cell.slot_samples
        while len(self._arrivals) > 1 and self._arrivals[0][0] < end:
            self._arrivals.popleft()
        return self._arrivals[0][1] if self._arrivals else time.perf_counter()

    def _accept(self, result: SlotResult) -> None:
        spent = time.thread_time()
        for stage, seconds in result.seconds.items():
            self.seconds[stage] += seconds
        self._slot = result.slot
        if self.harq:
            self.harq.accept(result.soft_bits)
            result.soft_bits = {}  # results outlive their slots, in the monitor and in displays
        self._monitor.add(result)
        self._deliver(result, self.packet_stats.add(result))
        spent = time.thread_time() - spent
        self.seconds["delivery"] += spent
        self.seconds["synchroniser"] -= spent  # which is timed around this
