"""What nodes that run until stopped have in common: limits, signals and faults."""

import contextlib
import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any


def say(text: str) -> None:
    # Losing the log is no reason to stop.
    with contextlib.suppress(OSError):
        print(f"cpscm: {text}", file=sys.stderr, flush=True)


class Stop:
    """Why a run is to stop. A radio calls `poll`; any thread may call `request`."""

    def __init__(self) -> None:
        self.reason: str | None = None
        self.failure: str | None = None
        self.interrupted = False
        self._seconds = math.inf
        self._started: float | None = None

    def after(self, seconds: float | None) -> None:
        """Stop this long after the first poll. None sets no limit."""
        self._seconds = math.inf if seconds is None else seconds

    @property
    def elapsed(self) -> float:
        """Since the first poll, so that opening a radio does not count."""
        return 0.0 if self._started is None else time.monotonic() - self._started

    def poll(self) -> bool:
        self._started = self._started or time.monotonic()
        if self.elapsed >= self._seconds:
            self.request("seconds")
        return self.reason is None

    def request(self, reason: str) -> None:
        self.reason = self.reason or reason

    @contextlib.contextmanager
    def on_fault(self) -> Iterator[None]:
        """An input or output that fails stops the run, which still gives its totals."""
        try:
            yield
        except OSError as error:
            self.failure = self.failure or str(error)
            self.request("failure")

    @contextlib.contextmanager
    def on_signals(self) -> Iterator[None]:
        """The first Ctrl-C or SIGTERM asks; a second Ctrl-C insists."""

        def handle(number: int, _: object) -> None:
            if self.interrupted and number == signal.SIGINT:
                raise KeyboardInterrupt
            self.interrupted = True
            self.request("signal")

        # Python lets only the main thread handle signals.
        in_main_thread = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
        previous = {number: signal.signal(number, handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def report(self) -> dict[str, Any]:
        return {"seconds": self.elapsed, "stopped_by": self.reason or "end", "failure": self.failure}
