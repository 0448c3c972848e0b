"""A recording as blocks of samples for the receiver, in constant memory."""

import itertools
import math
import os
from collections.abc import Iterator, Sequence

import numpy as np

from ..cell import Cell
from ..errors import InputError
from ..kernels.waveform.samples import deinterleave
from .datatypes import convert
from .level import choose_shift
from .sources import Sources
from .stored_cell import differences
from .track import Track

# Radios round their rate, and the receiver follows a clock that is this far off.
RATE_TOLERANCE = 1e-5
# File sinks that are stopped together end within a scheduler buffer or so of each other.
_END_TOLERANCE_SAMPLES = 2**15
# Small enough to stay in the cache between reading, de-interleaving and conversion.
_BLOCK_BYTES = 2**19


class Reader:
    """The antennas of `cell` from SigMF recordings, collections and archives, or from raw files.

    `channels` is how many to expect, in a recording that is not of the cell's antennas.

    Attributes:
        paths: every file that is read.
        grant_log: a scheduled cell's grants, if the recording has them.
        notes: what is unusual about the recording.
        cell_notes: how `cell` differs from the one that it was made with.
        sample_rate: of the blocks. It is the cell's, unless `any_rate` lets the files state another.
        gain_db: how much louder the blocks are than the recording.
        samples, missing: per antenna, the samples given out and those skipped so far.
    """

    def __init__(
        self,
        cell: Cell,
        names: Sequence[str | os.PathLike[str]],
        raw_format: str | None = None,
        any_rate: bool = False,
        channels: int | None = None,
    ) -> None:
        sources = Sources(names, raw_format)
        self._cell, self._tracks, self.paths = cell, sources.tracks, sources.paths
        self.sample_rate = _stated_rate(cell, self._tracks) if any_rate else cell.sample_rate
        self.grant_log = sources.grant_log
        _check(cell, self._tracks, any_rate, channels or cell.antennas)
        self.notes = [note for track in self._tracks for note in track.notes]
        stored = (track.metadata.cell for track in self._tracks)
        self.cell_notes = sorted({note for each in stored if each and (note := differences(each, cell))})
        self.samples = self.missing = 0
        self._align()
        self._ends = [track.runs[-1].end if track.runs else 0 for track in self._tracks]
        self._end = self._common_end()
        self._int16 = all(track.metadata.component.itemsize <= 2 for track in self._tracks)
        try:
            self._shift = 0 if self._int16 else choose_shift(self._tracks)
        finally:
            self._close()
        self.gain_db = 20 * math.log10(2) * self._shift
        # Load the kernel now, so that the first block is as quick as the rest.
        deinterleave(*np.zeros((2, 2, 2), np.uint32 if self._int16 else np.uint64))

    def blocks(self) -> Iterator[list[np.ndarray] | int]:
        """Rows for `Receiver.feed`, valid until the next are asked for, or a count for `skip`."""
        size = max(4096, _BLOCK_BYTES // sum(track.sample_bytes for track in self._tracks))
        if len(self._tracks) > 1:
            size = max(size, min(self._cell.slot_samples, 2**16))
        unpackers = [_Unpacker(track, size, self._int16, self._shift) for track in self._tracks]
        edges = {edge for track in self._tracks for run in track.runs for edge in (run.start, run.end)}
        try:
            for start, end in itertools.pairwise(sorted(e for e in edges | {0} if e <= self._end)):
                # A gap in one antenna is a gap in all: a slot with part of an antenna is no use.
                if any(
                    start < last and not track.run_at(start)
                    for track, last in zip(self._tracks, self._ends, strict=True)
                ):
                    self.missing += end - start
                    yield end - start
                    continue
                for time in range(start, end, size):
                    count = min(size, end - time)
                    rows = [row for unpacker in unpackers for row in unpacker.rows(time, count)]
                    self.samples += count
                    yield rows
        finally:
            self._close()

    def _close(self) -> None:
        for track in self._tracks:
            track.close()

    def _align(self) -> None:
        """Time 0 is the earliest sample. Files start together unless all of them say when."""
        tracks = [track for track in self._tracks if track.runs]
        timed = all(any(c.global_index is not None for c in track.metadata.captures) for track in tracks)
        origin = min((track.runs[0].start for track in tracks), default=0)
        for track in tracks:
            track.delay(-origin if timed else -track.runs[0].start)

    def _common_end(self) -> int:
        longest = max(self._ends)
        end = min(
            (last for last in self._ends if last and longest - last <= _END_TOLERANCE_SAMPLES), default=0
        )
        if end < longest:
            self.notes.append(f"the files differ in length; the last {longest - end} samples are not used")
        for track, last in zip(self._tracks, self._ends, strict=True):
            if last < end:
                self.notes.append(f"{track.label} ends at sample {last} of {end}, and is silent from there")
        return end


class _Unpacker:
    """One track's buffers."""

    def __init__(self, track: Track, size: int, int16: bool, shift: int) -> None:
        self._track, self._shift, self._channels = track, shift, track.metadata.channels
        self._raw = np.empty(size * track.sample_bytes, np.uint8)
        self._converted = np.empty(2 * size * self._channels, np.int16 if int16 else np.float32)
        self._rows = np.empty((self._channels, size), np.uint32 if int16 else np.uint64)
        self._int16 = int16

    def rows(self, time: int, count: int) -> list[np.ndarray]:
        track, rows = self._track, self._rows
        if run := track.run_at(time):
            values = track.read(run, time, self._raw[: count * track.sample_bytes])
            whole = convert(values, self._shift, self._converted).view(rows.dtype)
            if self._channels == 1:
                rows = whole[None]
            else:
                deinterleave(whole.reshape(count, self._channels), rows)
        else:
            rows[:] = 0
        if self._int16:
            return list(rows.view(np.int16).reshape(self._channels, -1, 2)[:, :count])
        return list(rows.view(np.complex64)[:, :count])


def _stated_rate(cell: Cell, tracks: Sequence[Track]) -> float:
    stated = [(track.label, rate) for track in tracks if (rate := track.metadata.sample_rate) is not None]
    if all(abs(rate / cell.sample_rate - 1) <= RATE_TOLERANCE for _, rate in stated):
        return cell.sample_rate
    first_label, first = stated[0]
    for label, rate in stated:
        if abs(rate - first) > RATE_TOLERANCE * abs(first):
            raise InputError(
                f"{first_label} has a sample rate of {first:.10g}, but {label} has {rate:.10g}; "
                "give files that were recorded together"
            )
    return first


def _check(cell: Cell, tracks: Sequence[Track], any_rate: bool, expected: int) -> None:
    channels = sum(track.metadata.channels for track in tracks)
    if channels != expected:
        subject = f"{tracks[0].label} has" if len(tracks) == 1 else f"the {len(tracks)} files have"
        raise InputError(
            f"{subject} {channels} channel{'s' * (channels != 1)} (core:num_channels; "
            f"a raw file has one), but the cell has antennas = {cell.antennas}; "
            "give one channel for each antenna, or use the cell that was recorded"
        )
    for track in tracks:
        rate = track.metadata.sample_rate
        if not any_rate and rate is not None and abs(rate / cell.sample_rate - 1) > RATE_TOLERANCE:
            raise InputError(
                f"{track.label} has a sample rate (core:sample_rate) of {rate:.10g}, "
                f"but the cell's is {cell.sample_rate:.10g} "
                f"(chip_rate {cell.chip_rate:.10g} x oversampling {cell.oversampling}); "
                "resample it, or use the cell that was recorded"
            )
