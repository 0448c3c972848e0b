"""Choosing the power of two that brings a recording into the range of float32 arithmetic."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .datatypes import full_scale, signed
from .track import Track

# Typical magnitudes that need no scaling. The top leaves 43 dB to kernels.samples.LARGEST.
_LOW, _HIGH = 2.0**-16, 2.0**16
_PROBES, _WINDOW = 16, 1024


def choose_shift(tracks: Sequence[Track]) -> int:
    """0 for any ordinary level. One value serves the whole recording: a step would cost a slot."""
    levels = sorted(level for track in tracks for level in _levels(track, _PROBES))
    # The median, so that a stretch of corrupt values does not set the scale.
    level = levels[len(levels) // 2] if levels else 0.0
    if level < _LOW:
        # That may be only the silence around a short burst, so look everywhere.
        level = max((level for track in tracks for level in _levels(track, None)), default=1.0)
    return 0 if _LOW <= level <= _HIGH else min(1023, -3 - math.frexp(level)[1])


def _levels(track: Track, probes: int | None) -> Iterator[float]:
    """The median magnitude, as a share of full scale, in evenly spread windows that are not silent."""
    total = sum(run.end - run.start for run in track.runs)
    step = max(_WINDOW, total // probes) if probes else 2 * _WINDOW
    raw, ahead = np.empty(_WINDOW * track.sample_bytes, np.uint8), 0
    for run in track.runs:
        for time in range(run.start + ahead, run.end, step):
            values = signed(track.read(run, time, raw[: (run.end - time) * track.sample_bytes]))
            with np.errstate(invalid="ignore"):
                sizes = abs(values[np.isfinite(values) & (values != 0)].astype(np.float64))
            if len(sizes):
                middle = len(sizes) // 2
                yield math.ldexp(np.partition(sizes, middle)[middle], -full_scale(values.dtype))
        ahead = (ahead - (run.end - run.start)) % step
