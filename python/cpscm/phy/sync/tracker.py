"""Laying out the synchroniser's arrays for a cell."""

from functools import lru_cache

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import Workspace
from ...kernels.sync.statistics import Statistics
from ...kernels.sync.tracking import SlotFormat, Tracker
from ...kernels.sync.window import GAP, MAX_GAPS, Profile
from ...kernels.waveform.fft_plan import fft_plan
from .. import tables
from ..waveform import slot
from .slot_finder import SlotTiming

# Whole frames that the tracker may read before and after a slot's expected place.
FRAMES_BEFORE, FRAMES_AFTER = 2, 3


def make_tracker(memory: Workspace, cell: Cell, fixed: bool) -> Tracker:
    """With `fixed`, the slots lie on the base station's own clock."""
    spacing, antennas = slot.shift_spacing(cell), cell.antennas
    profile = Profile(
        by_delay=memory.array("power by delay", (cell.fft_size,), np.float32),
        folded=memory.array("folded power", (spacing,), np.float32),
        excess=np.empty(2 * spacing),
        loudness=np.empty(2 * spacing),
        nearness=_nearness(spacing),
        cost=np.empty(spacing),
        gaps=np.zeros(MAX_GAPS, GAP),
    )
    return Tracker(
        format=_format(cell, fixed),
        fft=fft_plan(cell.fft_size, memory, "antenna fft"),
        statistics=make_statistics(cell, cell.slot_frames),
        profile=profile,
        dc=np.zeros(antennas, np.complex64),
        delays=memory.array("delays", (cell.pilot_frames, antennas, cell.fft_size)),
    )


def make_statistics(cell: Cell, frames: int) -> Statistics:
    return Statistics(
        means=np.empty((cell.antennas, frames), np.complex64),
        centres=np.empty(cell.antennas, np.complex64),
        power=np.zeros(cell.antennas),
        products=np.empty(cell.frame_length, np.complex64),
        correlation=np.empty(cell.frame_length, np.complex64),
    )


@lru_cache(16)
def _nearness(spacing: int) -> np.ndarray:
    delays = np.arange(spacing)
    return 1 / (2 + np.minimum(delays, delays[::-1]))


def _format(cell: Cell, fixed: bool) -> SlotFormat:
    granted = np.zeros(cell.pilot_shifts, bool)
    granted[tables.pilots(cell) % cell.pilot_shifts] = True
    # Once locked, a few thousand products are plenty, so a large cell skips frames.
    products = cell.antennas * cell.slot_frames * cell.cp_length
    pilot_frames = slot.lead_frames(cell) + np.arange(cell.pilot_frames)
    return SlotFormat(
        prefix=cell.cp_length,
        slot_frames=cell.slot_frames,
        hop=max(1, min(products // 2000, cell.slot_frames // 2)),
        threshold=1.5 + 10 * (2 / slot.shift_spacing(cell)) ** 0.5,
        fixed=fixed,
        pilot_starts=pilot_frames * cell.frame_length + cell.cp_length,
        data_frames=slot.data_frame_numbers(cell),
        despreading=slot.despreading(cell.fft_size, cell.pilot_frames),
        granted=granted,
        unit_gains=np.ones(cell.antennas, np.float32),
    )


def measured_timing(tracker: Tracker, lock: np.ndarray) -> SlotTiming:
    """Of the slot that was last tracked."""
    return SlotTiming(int(lock["slot"]), int(lock["start"]), float(lock["removed_bins"]), tracker.dc.copy())
