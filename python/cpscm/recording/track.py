"""One file of samples, and where in time each run of them lies."""

import bisect
from typing import Any, NamedTuple

import numpy as np

from .metadata import Capture, Metadata
from .storage import Member, reading


class Run(NamedTuple):
    """Samples that follow each other both in the file and in time."""

    start: int
    end: int
    byte: int


class Track:
    """Samples are addressed by time: core:global_index where there is one."""

    def __init__(self, label: str, data: Member, metadata: Metadata) -> None:
        self.label, self.data, self.metadata = label, data, metadata
        self.sample_bytes = 2 * metadata.component.itemsize * metadata.channels
        self.notes: list[str] = []
        self.runs = self._lay_out()
        self._file: Any = None

    def _lay_out(self) -> list[Run]:
        captures = list(self.metadata.captures) or [Capture(0, 0, None)]
        if captures[0].start:
            captures.insert(0, Capture(0, 0, None))
        size = self.data.size - self.metadata.trailing_bytes
        runs: list[Run] = []
        header_bytes = 0
        lead = 0  # the time less the place in the file, in samples
        rewound = 0  # how far core:global_index has gone back in all
        for capture, following in zip(captures, [*captures[1:], None], strict=True):
            header_bytes += capture.header_bytes
            if capture.global_index is not None:
                stated = capture.global_index - capture.start + rewound
                if runs and stated < lead:
                    if not rewound:
                        self.notes.append(
                            f"{self.label}: core:global_index goes back at sample {capture.start}; "
                            "the samples are read as if they followed on"
                        )
                    rewound += lead - stated
                    stated = lead
                lead = stated
            stored = (size - header_bytes) // self.sample_bytes
            end = stored if following is None else min(stored, following.start)
            if end > capture.start:
                runs.append(
                    Run(capture.start + lead, end + lead, header_bytes + capture.start * self.sample_bytes)
                )
        return runs

    def delay(self, samples: int) -> None:
        self.runs = [Run(start + samples, end + samples, byte) for start, end, byte in self.runs]

    def run_at(self, time: int) -> Run | None:
        index = bisect.bisect_right(self.runs, time, key=lambda run: run.start) - 1
        return self.runs[index] if index >= 0 and time < self.runs[index].end else None

    def read(self, run: Run, time: int, raw: np.ndarray) -> np.ndarray:
        """Fill the bytes of `raw` from `time`, within `run`. Returns them as I and Q values."""
        with reading(self.data.label):
            if self._file is None:
                self._file = self.data.open()
            self._file.seek(self.data.offset + run.byte + (time - run.start) * self.sample_bytes)
            rest = raw.data
            while len(rest):
                if not (count := self._file.readinto(rest)):
                    raise EOFError("it ends early")
                rest = rest[count:]
        return raw.view(self.metadata.component)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None
