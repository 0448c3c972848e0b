"""Loading a frame of samples for an FFT, with DC and the frequency offset removed on the way."""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import inline, routine
from ..runtime.products import load_some
from ..runtime.simd import (
    LANES,
    Pointer,
    add_times,
    at,
    load_complex,
    scalars,
    scale,
    splat,
    stack_row,
    total,
    zero,
)

LARGEST = np.float32(1e15)  # anything larger would overflow float32 once squared and summed


class Chips(NamedTuple):
    """The antennas' chips [M, n] in one of two types. The other array has no rows."""

    floats: np.ndarray  # complex64
    sc16: np.ndarray  # int32 that hold 16-bit I and Q
    first: int  # the column that counts as chip 0
    dc: np.ndarray  # [M] to take off. If it is empty, the chips are not known to be finite, and are checked.
    turns_per_chip: float  # the frequency offset to take off; its phase is zero at chip 0


_NO_FLOATS, _NO_SC16 = np.zeros((0, 0), np.complex64), np.zeros((0, 0), np.int32)
_NO_DC = np.zeros(0, np.complex64)


def as_chips(values: np.ndarray, dc: np.ndarray = _NO_DC, turns_per_chip: float = 0.0) -> Chips:
    if values.dtype == np.int32:
        return Chips(_NO_FLOATS, values, 0, dc, float(turns_per_chip))
    return Chips(values, _NO_SC16, 0, dc, float(turns_per_chip))


@routine
def make_ramp(turns_per_chip: float, start: int, size: int, out: Pointer) -> None:
    """exp(-2 pi j turns_per_chip t) as vectors, for `size` chips from t = start."""
    lanes = stack_row(scalars(_NO_DC))
    step, phasor = np.exp(-2j * np.pi * turns_per_chip), 1 + 0j
    for lane in range(LANES):
        lanes[lane] = phasor
        phasor *= step
    within, carrier = load_complex(lanes), np.exp(-2j * np.pi * turns_per_chip * start)
    for q in range(-(-size // LANES)):
        out[q] = within * splat(carrier)
        carrier *= phasor


@inline
def _load_corrected(
    source: Pointer, size: int, dc: complex, gain: float, ramp: Pointer, out: Pointer
) -> None:
    centre, weight, whole = splat(dc), splat(gain), size // LANES
    for q in range(whole):
        out[q] = scale(load_complex(at(source, q * LANES)) - centre, weight) * ramp[q]
    if size % LANES:
        out[whole] = scale(load_some(at(source, whole * LANES), size % LANES) - centre, weight) * ramp[whole]


@inline
def _load_checked(source: Pointer, size: int, gain: float, out: Pointer) -> None:
    weight, whole = splat(gain), size // (2 * LANES) * 2
    even = odd = zero()
    for q in range(0, whole, 2):
        u, v = load_complex(at(source, q * LANES)), load_complex(at(source, (q + 1) * LANES))
        even, odd = add_times(even, u, u), add_times(odd, v, v)
        out[q], out[q + 1] = scale(u, weight), scale(v, weight)
    squares = total(even + odd)
    all_usable = squares.real + squares.imag < LARGEST * LARGEST
    row = stack_row(source)
    for q in range(whole if all_usable else 0, -(-size // LANES)):
        for lane in range(LANES):
            row[lane] = 0
            if q * LANES + lane < size:
                value = source[q * LANES + lane]
                if abs(value.real) <= LARGEST and abs(value.imag) <= LARGEST:
                    row[lane] = value
        out[q] = scale(load_complex(row), weight)


@routine
def load_frame(
    chips: Chips, antenna: int, start: int, size: int, gain: float, ramp: Pointer, out: Pointer
) -> None:
    """`size` chips from `start`, times `gain`, as vectors. An unusable chip counts as zero."""
    column = chips.first + start
    if len(chips.sc16):
        words = at(scalars(chips.sc16), antenna * chips.sc16.shape[1] + column)
        _load_corrected(words, size, chips.dc[antenna], gain, ramp, out)
        return
    source = at(scalars(chips.floats), antenna * chips.floats.shape[1] + column)
    if len(chips.dc):
        _load_corrected(source, size, chips.dc[antenna], gain, ramp, out)
    else:
        _load_checked(source, size, gain, out)
