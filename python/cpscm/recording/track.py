"""One file of samples, and where in time each run of them lies."""

import bisect
from typing import Any, NamedTuple

import numpy as np

from .metadata import Capture, Metadata
from .storage import Member, reading


class Run(NamedTuple):
    """Samples that follow each other in time, and in the file but for evenly spaced headers."""

    start: int
    end: int
    byte: int
    segment: int = 0  # samples between two headers, if there are any
    stride: int = 0  # bytes from one segment to the next


class Track:
    """Samples are addressed by time: core:global_index where there is one."""

    def __init__(self, label: str, data: Member, metadata: Metadata, runs: list[Run] | None = None) -> None:
        self.label, self.data, self.metadata = label, data, metadata
        self.sample_bytes = 2 * (3 if metadata.packed_24 else metadata.component.itemsize) * metadata.channels
        self.notes: list[str] = []
        self.runs = self._lay_out() if runs is None else runs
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
        self.runs = [run._replace(start=run.start + samples, end=run.end + samples) for run in self.runs]

    def run_at(self, time: int) -> Run | None:
        index = bisect.bisect_right(self.runs, time, key=lambda run: run.start) - 1
        return self.runs[index] if index >= 0 and time < self.runs[index].end else None

    def read(self, run: Run, time: int, raw: np.ndarray) -> np.ndarray:
        """Fill the bytes of `raw` from `time`, within `run`. Returns them as I and Q values."""
        with reading(self.data.label):
            if self._file is None:
                self._file = self.data.open()
            segment_bytes = (run.segment or run.end - run.start) * self.sample_bytes
            rest, done = raw.data, (time - run.start) * self.sample_bytes
            while len(rest):
                segment, within = divmod(done, segment_bytes)
                self._file.seek(self.data.offset + run.byte + segment * run.stride + within)
                if not (count := self._file.readinto(rest[: segment_bytes - within])):
                    raise EOFError("it ends early")
                rest, done = rest[count:], done + count
        component = self.metadata.component
        if self.metadata.packed_24:
            low_byte = (0, 1) if component.str[0] == ">" else (1, 0)
            raw = np.pad(raw.reshape(-1, 3), ((0, 0), low_byte)).reshape(-1)
        return raw.view(component)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None
