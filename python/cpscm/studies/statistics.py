"""Means and 95% confidence intervals. The trial is the independent unit, never the bit or the packet."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .model import Row

RATES = ("ber", "packet_loss", "slots_missed")
_Z_95 = 1.959964


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def summarise(trials: Sequence[Row]) -> Row:
    """Each metric with its `_low` and `_high`.

    A trial gives a rate as [events, count], `gain_db` as error power over noise power,
    `spread_db` as a variance, and anything else as it is to be averaged.
    """
    row: Row = {}
    for name in dict.fromkeys(name for trial in trials for name in trial):
        samples = np.array([trial[name] for trial in trials if name in trial], float)
        if name in RATES or name == "delivered":
            found = rate(samples[:, 0], samples[:, 1])
            row[f"{name}_count"] = int(samples[:, 1].sum())
        elif name == "gain_db":
            middle, low, high = (-10 * math.log10(v) if v > 0 else math.inf for v in mean(samples))
            found = Interval(middle, high, low)
        elif name == "spread_db":
            middle, low, high = (math.sqrt(max(v, 0)) for v in mean(samples))
            found = Interval(middle, low, high)
        else:
            found = mean(samples)
        row.update(zip((name, f"{name}_low", f"{name}_high"), found, strict=True))
    return row


def mean(samples: np.ndarray) -> Interval:
    """Student's interval."""
    middle, count = float(samples.mean()), len(samples)
    if count < 2:
        return Interval(middle, -math.inf, math.inf)
    half = float(stdtrit(count - 1, 0.975) * samples.std(ddof=1)) / math.sqrt(count)
    return Interval(middle, middle - half, middle + half)


def rate(events: np.ndarray, counts: np.ndarray) -> Interval:
    """Wilson's interval, with the count lowered by as much as errors cluster within trials."""
    size, trials = float(counts.sum()), len(counts)
    share = float(events.sum()) / size
    if trials < 2:
        return Interval(share, 0.0, 1.0)
    variance = float(((events - share * counts) ** 2).sum()) * trials / (trials - 1) / size**2
    if variance:
        size = min(size, share * (1 - share) / variance * (_Z_95 / float(stdtrit(trials - 1, 0.975))) ** 2)
    centre = share + _Z_95**2 / (2 * size)
    half = _Z_95 * math.sqrt(share * (1 - share) / size + (_Z_95 / (2 * size)) ** 2)
    low, high = ((centre + sign * half) / (1 + _Z_95**2 / size) for sign in (-1, 1))
    return Interval(share, low if share else 0.0, high if share < 1 else 1.0)


def crossing(rows: Sequence[Row], metric: str, level: float) -> float:
    """The Es/N0 where a rate last falls through `level`, on a log scale. NaN if the rows do not show it."""
    above = [n for n, row in enumerate(rows) if row[metric] > level]
    if not above or above[-1] == len(rows) - 1:
        return math.nan
    before, after = rows[above[-1] : above[-1] + 2]
    # No event has no logarithm; it counts as half of one.
    end = min(level, after[metric] or 0.5 / after[f"{metric}_count"])
    part = math.log(before[metric] / level) / math.log(before[metric] / end)
    return before["esn0_db"] + part * (after["esn0_db"] - before["esn0_db"])
