"""Measuring one slot's timing, frequency offset and DC, near where it is expected."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import routine, stage
from ..waveform import layout
from ..waveform.fft_plan import FftPlan
from ..waveform.frames import Chips
from . import statistics, window
from .statistics import Statistics
from .window import Profile

# Slots over which the frequency offset and DC are averaged.
_CFO_MEMORY, _DC_MEMORY = 8, 32
# A slot is decoded with the offset that was expected unless it is this far off: that leaks at -55 dB.
_CFO_TOLERANCE_BINS = 1e-3
_COMPARE_GAPS_EVERY = 16  # slots

# What is expected of a slot, and afterwards what was measured. Its DC goes beside it, as [M].
LOCK = np.dtype(
    [
        ("slot", np.int64),
        ("start", np.int64),  # its first chip
        ("cfo_bins", np.float64),  # averaged over `cfo_slots`
        ("cfo_slots", np.int64),
        ("dc_slots", np.int64),
        ("removed_bins", np.float64),  # the offset that the despread pilots are free of
        ("found", np.int64),
        ("cures", np.int64),  # see `phy.cures.conditioning`
    ]
)
UNTRIED, MISSING, FOUND = 0, 1, 2


class SlotFormat(NamedTuple):
    prefix: int
    slot_frames: int
    hop: int  # the prefix correlation takes one frame in this many
    threshold: float  # the delay profile's unevenness that shows pilots
    fixed: bool  # the slots lie on the base station's own clock, so only DC is measured
    pilot_starts: np.ndarray  # each pilot frame's FFT window, in chips from the slot's start
    data_frames: np.ndarray  # their numbers in the slot
    despreading: np.ndarray  # [pilot frame, N]
    granted: np.ndarray  # [shifts]: whether a UE holds a pilot with this cyclic shift
    unit_gains: np.ndarray  # [M]


class Tracker(NamedTuple):
    format: SlotFormat
    fft: FftPlan
    statistics: Statistics
    profile: Profile
    dc: np.ndarray  # [M]: what is taken off this slot
    delays: np.ndarray  # [pilot frame, M, N]: the despread pilots


@stage
def despread(tracker: Tracker, slot: Chips) -> None:
    """Each UE's impulse response appears in `delays` at its cyclic shift. The noise power is unchanged."""
    form = tracker.format
    layout.convolve_frames(
        tracker.fft, slot, form.pilot_starts, form.unit_gains, form.despreading, tracker.delays
    )


@stage
def look_for_pilots(tracker: Tracker, slot: Chips, enough: float) -> float:
    """Despread, and return the delay profile's unevenness, or any lower bound on it above `enough`."""
    despread(tracker, slot)
    profile, power = tracker.profile, tracker.statistics.power
    return statistics.delay_profile(tracker.delays, power, enough, profile.by_delay, profile.folded)


@routine
def _best_gap(tracker: Tracker, slot: Chips, count: int, settled: bool) -> int:
    """Try each gap's window on the pilots."""
    form, profile, best, lowest = tracker.format, tracker.profile, 0, np.inf
    for index in range(count):
        move = profile.gaps[index].move
        look_for_pilots(
            tracker, Chips(slot.floats, slot.sc16, slot.first + move, slot.dc, slot.turns_per_chip), 0.0
        )
        badness = window.judge_window(profile, move, form.granted, len(form.pilot_starts) * len(slot.dc))
        badness -= (index == 0) + 1.5 * (settled and 8 * abs(move) <= form.prefix)
        if badness < lowest:
            best, lowest = index, badness
    return best


@stage
def track_slot(tracker: Tracker, chips: Chips, locks: np.ndarray, dcs: np.ndarray, index: int) -> None:
    """Update locks[index] and dcs[index], and leave the slot's despread pilots in the tracker.

    The chips must reach two frames before the expected slot, and three frames after it.
    """
    form, found, gaps, size = tracker.format, tracker.statistics, tracker.profile.gaps, tracker.fft.size
    lock, floats, sc16 = locks[index], chips.floats, chips.sc16
    lock.found, lock.removed_bins, spread = FOUND if form.fixed else MISSING, lock.cfo_bins, 0.0
    best, stale, settled = 0, True, lock.cfo_slots > 0
    for attempt in range(2):
        slot = Chips(floats, sc16, chips.first + lock.start, tracker.dc, lock.cfo_bins / size)
        spread = statistics.measure(found, slot, size, form.prefix, 0 if form.fixed else form.hop)
        if attempt == 0:
            lock.dc_slots = statistics.follow_dc(
                found, form.data_frames, lock.dc_slots, _DC_MEMORY, dcs[index], tracker.dc
            )
        if form.fixed:
            despread(tracker, slot)
            return
        if look_for_pilots(tracker, slot, form.threshold) < form.threshold:
            return
        count = window.find_gaps(tracker.profile, form.prefix, found.correlation, 2 * spread)
        best, stale = 0, False
        for other in range(count):
            best = other if abs(gaps[other].move) < abs(gaps[best].move) else best
        # In a wide gap the edge can stay a little off centre, which spares despreading again.
        stays = 8 * abs(gaps[best].move) <= min(2 * gaps[best].width, form.prefix)
        if count > 1 and not (stays and settled and lock.slot % _COMPARE_GAPS_EVERY):
            chosen, stale = _best_gap(tracker, slot, count, settled), True
            stays, best = stays and chosen == best, chosen
        if stays and settled:
            break
        lock.start, stale = lock.start + gaps[best].move, stale or gaps[best].move != 0
        # After a long move the measurement was made in the wrong place.
        if 2 * abs(gaps[best].move) <= form.prefix:
            break
    correlation = gaps[best].correlation
    error = (np.arctan2(correlation.imag, correlation.real) / (2 * np.pi) - lock.cfo_bins + 0.5) % 1 - 0.5
    # A change far beyond the noise is real: other UEs have come on the air.
    jumped = abs(error * correlation) > spread and abs(error) > 0.01
    lock.cfo_slots = 1 if jumped else min(lock.cfo_slots + 1, _CFO_MEMORY)
    lock.cfo_bins += error / lock.cfo_slots
    lock.found = FOUND
    if stale or abs(lock.cfo_bins - lock.removed_bins) > _CFO_TOLERANCE_BINS:
        lock.removed_bins = lock.cfo_bins
        despread(tracker, Chips(floats, sc16, chips.first + lock.start, tracker.dc, lock.cfo_bins / size))
