"""Which of the slots that went to a radio did not reach the air whole."""

import threading
from bisect import bisect_left, insort
from collections import deque
from typing import NamedTuple

REPORT_DELAY_S = 0.25  # a radio's fault reports can come this late
_TRANSPORT_S = 0.002  # a packet must leave the host this long before its time


class _Slot(NamedTuple):
    start: int
    end: int
    item: int  # how many items of the stream there are up to its end


class SlotLosses:
    """UHD says when a fault happened, but not which samples it cost. Times are in the radio's samples.

    A slot is lost if a fault falls inside it. It is also lost if the sink was not seen to take it in time,
    and a fault came between then and when it was seen taken. So the count errs on the high side.
    """

    def __init__(self, sample_rate: float) -> None:
        self._margin, self._patience = (round(s * sample_rate) for s in (_TRANSPORT_S, 4 * REPORT_DELAY_S))
        self._queued: deque[_Slot] = deque()  # in the host's buffers
        self._taken: deque[tuple[int, int]] = deque()  # for each recent slot, when a fault would cost it
        self._faults: list[int] = []
        self._items = self._settled = self._abandoned = 0
        self._lock = threading.Lock()  # the counts are read from other threads

    @property
    def lost(self) -> int:
        with self._lock:
            return self._settled + sum(self._hit(*span) for span in self._taken)

    @property
    def unsent(self) -> int:
        """Slots that the sink has yet to take, or never took."""
        return self._abandoned + len(self._queued)

    def restart(self) -> None:
        """The stream begins again from its first item, with empty buffers."""
        self._abandoned, self._items = self.unsent, 0
        self._queued.clear()

    def add(self, start: int, end: int) -> None:
        """The next slot of the stream is to be on the air from `start` to `end`."""
        self._items += end - start
        self._queued.append(_Slot(start, end, self._items))

    def fault(self, time: int) -> None:
        with self._lock:
            insort(self._faults, time)

    def advance(self, now: int, items_taken: int) -> None:
        """By `now`, the sink has taken this many items of the stream."""
        with self._lock:
            while self._queued and self._queued[0].item <= items_taken:
                start, end, _ = self._queued.popleft()
                due = start - self._margin
                self._taken.append((start, end) if now <= due else (due, max(end, now)))
            while self._taken and self._taken[0][1] < now - self._patience:
                self._settled += self._hit(*self._taken.popleft())
            if self._faults:
                waiting = self._taken or self._queued
                oldest = min(waiting[0][0], now) if waiting else now
                del self._faults[: bisect_left(self._faults, oldest - self._patience)]

    def _hit(self, first: int, last: int) -> bool:
        return bisect_left(self._faults, first) < bisect_left(self._faults, last)
