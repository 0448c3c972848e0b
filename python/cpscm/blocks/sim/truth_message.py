"""The channel block's `taps` message: that of the detector, with the true timing and offsets added."""

from typing import Any

import numpy as np
import pmt

from ...cell import Cell
from ...errors import InputError
from ...sim.truth import SlotTruth
from ..checks import LARGEST, LARGEST_COUNT, Field, check_values
from ..messages import from_vector, parse_taps, taps_message, to_vector
from ..slot_tags import phase_steps

_KEYS = [pmt.intern(key) for key in ("start", "cfo", "dc", "steps")]


def truth_message(truth: SlotTruth) -> Any:
    message = taps_message(truth.slot, truth.taps, truth.noise_var)
    values = (
        pmt.from_long(truth.start),
        pmt.from_double(truth.cfo),
        to_vector(truth.dc, "c32"),
        to_vector(truth.steps, "f64"),
    )
    meta = pmt.car(message)
    for key, value in zip(_KEYS, values, strict=True):
        meta = pmt.dict_add(meta, key, value)
    return pmt.cons(meta, pmt.cdr(message))


def parse_truth(message: Any) -> SlotTruth:
    slot, taps, noise_var = parse_taps(message)
    start, cfo, dc, steps = (pmt.dict_ref(pmt.car(message), key, pmt.PMT_NIL) for key in _KEYS)
    if not (pmt.is_integer(start) and pmt.is_real(cfo) and pmt.is_c32vector(dc) and pmt.is_f64vector(steps)):
        raise InputError("the message lacks start, cfo, dc or steps; connect the channel model's taps port")
    offsets = pmt.to_long(start), pmt.to_double(cfo), from_vector(dc), from_vector(steps)
    return SlotTruth(slot, taps, float(np.mean(noise_var)), *offsets)


def check_truth(cell: Cell, truth: SlotTruth) -> None:
    """Refuse a truth that does not fit the cell."""
    remedy = "give the channel model the same cell"
    if truth.taps.shape[:2] != (cell.antennas, len(cell.ues)) or truth.taps.shape[2] > cell.cp_length + 1:
        raise InputError(f"the truth has taps {truth.taps.shape}; {remedy}")
    for values, field in (
        (truth.slot, Field("slot", 1, 0, LARGEST_COUNT)),
        (truth.start, Field("start", 1, -cell.slot_length, LARGEST_COUNT)),
        (truth.cfo, Field("cfo", 1, -2 * cell.fft_size, 2 * cell.fft_size)),
        (truth.noise_var, Field("noise_var", 1)),
        (abs(truth.dc), Field("dc", cell.antennas)),
        (truth.steps, phase_steps(cell)),
        (abs(truth.taps).max(), Field("largest tap", 1, 0, LARGEST**0.5 / truth.taps.size)),
    ):
        check_values("the truth", values, [field], remedy)
