"""Putting antennas on one time axis, from their radios' time stamps."""

from collections import deque
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Protocol

import numpy as np

from ..errors import InputError

MAX_SKEW_S = 5


class SampleSink(Protocol):
    """What takes a radio's aligned samples: a receiver, a recorder."""

    def begin(self, sample: int) -> None:
        """The next sample has this number. Called first, and again if the radio's time goes back."""

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        """A contiguous complex64 [n] or int16 [n, 2] for each antenna, valid during the call."""

    def skip(self, count: int) -> None:
        """`count` samples are missing."""

    def finish(self) -> None:
        """The stream has ended."""


class Aligner:
    """Passes on the samples that all antennas have, and the gaps between them.

    A port that has never had a stamp follows port 0, and with none at all time starts at 0.
    """

    def __init__(self, ports: int, rate: float, sink: SampleSink) -> None:
        self._rate, self._sink = Fraction(rate), sink
        self._times = [0] * ports  # the sample number of each port's next item
        self._fractions = [Fraction(0)] * ports  # what rounding took off its last stamp
        self._stamped = [False] * ports
        self._expected: int | None = None
        self._discarded = 0  # since the ports last agreed

    def take(self, rows: Sequence[np.ndarray], stamps: Sequence[Iterable[tuple[int, Fraction]]]) -> list[int]:
        """Returns the items used of each row. A stamp is an index into its row and a time in seconds."""
        pending = [deque(sorted(port)) for port in stamps]
        for port, marks in enumerate(pending):
            self._stamped[port] |= bool(marks)
        for port in range(1, len(rows)):
            if not self._stamped[port]:
                pending[port] = pending[0].copy()
        if not all(self._stamped):
            rows = [row[: min(map(len, rows))] for row in rows]
        used = [0] * len(rows)
        while True:
            room = []
            for port, marks in enumerate(pending):
                while marks and marks[0][0] <= used[port]:
                    self._stamp(port, marks.popleft()[1])
                room.append(min(marks[0][0] if marks else len(rows[port]), len(rows[port])) - used[port])
            if not min(room):
                return used
            steps = self._advance(rows, used, room)
            for port, step in enumerate(steps):
                used[port] += step
                self._times[port] += step

    def _stamp(self, port: int, seconds: Fraction) -> None:
        exact = seconds * self._rate
        # A stamp that agrees with the count is no gap, however it rounds.
        if abs(exact - self._times[port] - self._fractions[port]) >= 0.5:
            self._times[port] = round(exact)
            self._fractions[port] = exact - self._times[port]

    def _advance(self, rows: Sequence[np.ndarray], used: list[int], room: list[int]) -> list[int]:
        latest = max(self._times)
        if (behind := latest - min(self._times)) > 0:
            steps = [min(latest - time, count) for time, count in zip(self._times, room, strict=True)]
            self._discarded += max(steps)
            if (behind if self._expected is None else self._discarded) > MAX_SKEW_S * self._rate:
                raise InputError(
                    f"the antennas' rx_time stamps are {float(behind / self._rate):.1f} s apart; "
                    "give the radios one PPS and set their time on it"
                )
            return steps
        if self._expected is None or latest < self._expected:
            self._sink.begin(latest)
        elif latest > self._expected:
            self._sink.skip(latest - self._expected)
        count = min(room)
        self._sink.feed([row[first : first + count] for row, first in zip(rows, used, strict=True)])
        self._expected, self._discarded = latest + count, 0
        return [count] * len(rows)
