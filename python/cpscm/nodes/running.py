"""What the commands that run until stopped have in common: limits, signals and faults."""

import argparse
import contextlib
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from ..cell import PRESETS


def bounded(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    """An argparse type."""

    def convert(text: str) -> Any:
        with contextlib.suppress(ValueError):
            if low <= (value := kind(text)) <= high:
                return value
        span = f"from {low:g} to {high:g}" if high < math.inf else f"of {low:g} or more"
        raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' * (kind is int)}number {span}")

    return convert


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cell", metavar="CELL", help=f"a cell file, or a preset: {', '.join(PRESETS)}")
    add("--slots", type=bounded(int, 1), metavar="N", help="stop after this many slots")
    add("--seconds", type=bounded(float, 0), metavar="S", help="stop after this long, by the wall clock")


def say(text: str) -> None:
    # Losing the log is no reason to stop.
    with contextlib.suppress(OSError):
        print(f"cpscm: {text}", file=sys.stderr, flush=True)


class Stop:
    """Why to stop. `poll` is what a radio calls."""

    def __init__(self, seconds: float | None = None) -> None:
        self.reason: str | None = None
        self.failure: str | None = None
        self.interrupted = False
        self._seconds = math.inf if seconds is None else seconds
        self._started: float | None = None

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

        numbers = (signal.SIGINT, signal.SIGTERM) * (threading.current_thread() is threading.main_thread())
        previous = {number: signal.signal(number, handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def report(self) -> dict[str, Any]:
        return {"seconds": self.elapsed, "stopped_by": self.reason or "end", "failure": self.failure}


def radio_lines(radio: dict[str, Any]) -> list[str]:
    """A radio's totals and notes, for people."""
    counts = [f"{key.replace('_', ' ')} {value:,}" for key, value in radio.items() if type(value) is int]
    lines = [f"Radio: {', '.join(counts)}"] if counts else []
    return lines + [f"Note: {note}" for note in radio.get("notes", ())]
