"""Cutting a slot out from under tones, an interferer, or radios that disagree."""

from typing import NamedTuple

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import Workspace
from ...kernels.sync import tracking
from ...kernels.waveform.frames import Chips, as_chips
from ...kernels.waveform.samples import without_offsets
from ..interference import tones
from ..interference.tones import Tone
from ..interference.whitening import covariance, mixed, whitener
from . import radios
from .radios import RadioOffsets
from .slot_finder import SlotTiming
from .tracker import FRAMES_AFTER, FRAMES_BEFORE, make_tracker

# The bits of a lock's `cures`: what its slot needed, and so what the slots predicted from it will try first.
TONES, WHITENING, RADIOS = 1, 2, 4
ALL_CURES = TONES + WHITENING + RADIOS


class Conditioned(NamedTuple):
    timing: SlotTiming
    chips: np.ndarray  # [M, slot_length], free of DC, the common frequency offset, and the next two
    tones: list[Tone]
    radios: RadioOffsets | None
    power: np.ndarray  # [M], as the chips came


def plain_copy(chips: Chips, first: int, count: int) -> np.ndarray:
    """Some chips [M, count] as complex64, less their mean."""
    raw = chips.sc16 if len(chips.sc16) else chips.floats
    out = without_offsets(raw, np.zeros(len(raw), np.complex64), 0.0, chips.first + first, count)
    out -= out.mean(axis=1, keepdims=True)
    return out


def levelled(chips: np.ndarray) -> np.ndarray:
    """With all directions at one power, so that an interferer counts for no more than a UE.

    That needs no timing, so it serves to find the slot.
    """
    weights, _, coloured = whitener(covariance(chips), chips.shape[1])
    return mixed(weights, chips) if coloured else chips


def condition(
    cell: Cell, chips: Chips, locks: np.ndarray, fixed: bool, check_radios: bool, memory: Workspace
) -> Conditioned | None:
    """Find the slot that is expected at locks[0], and update that. None if it is not there."""
    lock, before = locks[0], FRAMES_BEFORE * cell.frame_length
    first = int(lock["start"]) - before
    span = plain_copy(chips, first, before + cell.slot_length + FRAMES_AFTER * cell.frame_length)
    power = np.square(abs(span[:, ::8])).mean(axis=1, dtype=float)
    removed = tones.excise(span)
    offsets = radios.measure(cell, span, before, float(lock["cfo_bins"]), memory) if check_radios else None
    if offsets is not None:
        radios.align(cell, span, offsets, before + cell.slot_length // 2)
    no_dc = np.zeros((1, cell.antennas), np.complex64)
    lock["found"], lock["removed_bins"] = tracking.FOUND, lock["cfo_bins"]
    if not fixed:
        tracker = memory.bundle(make_tracker, cell, False)
        tracking.track_slot(tracker, as_chips(levelled(span))._replace(first=-first), locks, no_dc.copy(), 0)
    if lock["found"] != tracking.FOUND:
        return None
    lock["cures"] = TONES * bool(removed) + RADIOS * (offsets is not None)
    timing = SlotTiming(int(lock["slot"]), int(lock["start"]), float(lock["removed_bins"]), no_dc[0])
    return Conditioned(
        timing, timing.clean_chips(cell, as_chips(span)._replace(first=-first)), removed, offsets, power
    )
