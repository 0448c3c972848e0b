"""Each stage's share of a slot's time."""

import time


class Stopwatch:
    """Counts this thread's CPU time, which other threads and processes do not inflate."""

    def __init__(self, seconds: dict[str, float] | None = None) -> None:
        self.seconds = {} if seconds is None else seconds
        self._last = time.thread_time()

    def lap(self, stage: str) -> None:
        """The time since the last lap went to `stage`."""
        now = time.thread_time()
        self.seconds[stage] = self.seconds.get(stage, 0) + now - self._last
        self._last = now
