"""Passes over the sample stream: conversion, filtering and offset removal."""

from collections.abc import Sequence

import numpy as np

from ..runtime.jit import inline, kernel, stage
from ..runtime.products import load_some, store_some
from ..runtime.shuffles import TILE_COLUMNS, TILE_ROWS, transpose_tile, unzip
from ..runtime.simd import (
    LANES,
    SC16_STEP,
    Pointer,
    Vector,
    add_times,
    at,
    load_floats,
    move,
    scalars,
    splat,
    store_complex,
    store_floats,
    zero,
)
from .frames import Chips

CLIP_LEVEL = np.float32(0.999)
# Far beyond any radio's range, and still safe to raise to the fourth power in float32.
LARGEST = np.float32(1e7)
FILTER_PIECE = 1024  # chips that the matched filter takes at a time, so that they stay in cache


def ingest_rows(rows: Sequence[np.ndarray], out: np.ndarray, first: int, clipped: np.ndarray) -> int:
    """Rows of complex64 [n] or int16 [n, 2] into out[:, first:], which is complex64, or int32 for sc16.

    Adds to each row's count of `clipped` values, and returns how many non-finite ones it zeroed.
    """
    if (kind := rows[0].dtype) != np.int16:
        rows = [row.view(np.float32) for row in rows]
    packed = out.dtype == np.int32
    target, gain = out.view(np.int16 if packed else np.float32), SC16_STEP if kind == np.int16 else 1.0
    # Each release of the GIL risks a wait for it, so rows go in eight at a time.
    zeroed, padded = 0, (*rows, *[rows[-1]] * (-len(rows) % 8))
    for row in range(0, len(rows), 8):
        if packed:
            _keep(padded[row : row + 8], target, row, 2 * first, clipped)
        else:
            zeroed += _ingest(padded[row : row + 8], gain, target, row, 2 * first, clipped)
    return zeroed


@kernel
def _keep(group: tuple, out: np.ndarray, row: int, first: int, clipped: np.ndarray) -> None:
    limit = np.int16(CLIP_LEVEL / SC16_STEP + 1)
    for member in range(min(len(group), len(out) - row)):
        given, count = scalars(group[member]), group[member].size
        target, beyond = at(scalars(out[row + member]), first), False
        for n in range(count):
            target[n] = value = given[n]
            beyond |= (value >= limit) | (value <= -limit)
        for n in range(count if beyond else 0):
            clipped[row + member] += (target[n] >= limit) | (target[n] <= -limit)


@kernel
def copy_columns(rows: np.ndarray, source: int, target: int, count: int) -> None:
    """rows[:, target : target + count] = rows[:, source : source + count]"""
    for row in range(len(rows)):
        move(at(scalars(rows[row]), target), at(scalars(rows[row]), source), count * rows.itemsize)


@kernel
def _ingest(group: tuple, gain: float, out: np.ndarray, row: int, first: int, clipped: np.ndarray) -> int:
    zeroed, factor = 0, np.float32(gain)
    for member in range(min(len(group), len(out) - row)):
        given, count = scalars(group[member]), group[member].size
        target, beyond = at(scalars(out[row + member]), first), np.int32(0)
        for n in range(count):
            target[n] = value = np.float32(given[n]) * factor
            beyond |= np.int32(not abs(value) < CLIP_LEVEL)
        for n in range(count if beyond else 0):
            if not abs(target[n]) <= LARGEST:
                target[n] = 0
                zeroed += 1
            clipped[row + member] += abs(target[n]) >= CLIP_LEVEL
    return zeroed


@kernel
def deinterleave(source: np.ndarray, out: np.ndarray) -> None:
    """[n, M] -> [M, n], of whole samples seen as integers."""
    count, antennas = source.shape
    given, whole = scalars(source), count // TILE_ROWS * TILE_ROWS if antennas % TILE_COLUMNS == 0 else 0
    # Short runs, so that the source stays in cache from one group of antennas to the next.
    for start in range(0, whole, 128):
        for antenna in range(0, antennas, TILE_COLUMNS):
            for n in range(start, min(start + 128, whole), TILE_ROWS):
                transpose_tile(
                    at(given, n * antennas + antenna),
                    antennas,
                    at(scalars(out), antenna * out.shape[1] + n),
                    out.shape[1],
                )
    for start in range(whole, count, 256):
        for antenna in range(antennas):
            target = scalars(out[antenna])
            for n in range(start, min(start + 256, count)):
                target[n] = given[n * antennas + antenna]


@kernel
def fir(source: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """out[n] += sum over k of taps[k] source[n + k], for real taps and complex samples."""
    step = 4 * LANES
    whole = len(out) // step * step
    for n in range(0, whole, step):
        y = at(scalars(out), n)
        s0 = s1 = s2 = s3 = zero()
        for k in range(len(taps)):
            x, tap = at(scalars(source), n + k), splat(complex(taps[k], taps[k]))
            s0, s1 = add_times(s0, tap, load_floats(x)), add_times(s1, tap, load_floats(at(x, LANES)))
            s2 = add_times(s2, tap, load_floats(at(x, 2 * LANES)))
            s3 = add_times(s3, tap, load_floats(at(x, 3 * LANES)))
        for part, value in enumerate((s0, s1, s2, s3)):
            store_floats(at(y, part * LANES), load_floats(at(y, part * LANES)) + value)
    # The same operations as above, so that rounding does not depend on where the stream was cut.
    for n in range(whole, len(out), LANES):
        y, left, s0 = at(scalars(out), n), len(out) - n, zero()
        for k in range(len(taps)):
            s0 = add_times(s0, splat(complex(taps[k], taps[k])), load_some(at(scalars(source), n + k), left))
        store_some(y, left, load_some(y, left) + s0)


@inline
def _split(source: Pointer, count: int, even: Pointer, odd: Pointer) -> None:
    """`count` pairs of samples into their first and their second, in whole vectors."""
    for n in range(0, count, LANES):
        first, second = unzip(
            load_some(at(source, 2 * n), 2 * (count - n)),
            load_some(at(source, 2 * n + LANES), 2 * (count - n) - LANES),
        )
        store_complex(at(even, n), first)
        store_complex(at(odd, n), second)


@inline
def _tap(taps: np.ndarray, k: int) -> Vector:
    return splat(complex(taps[k], taps[k]))


@inline
def _add_filtered(sums: tuple, source: Pointer, taps: np.ndarray) -> tuple:
    """`fir` for four vectors of output. Taps that are whole vectors apart share their loads."""
    s0, s1, s2, s3 = sums
    shared = len(taps) // (3 * LANES) * 3 * LANES
    for first in range(0, shared, 3 * LANES):
        for k in range(first, first + LANES):
            a, b, c, x = _tap(taps, k), _tap(taps, k + LANES), _tap(taps, k + 2 * LANES), at(source, k)
            s0 = add_times(s0, a, load_floats(x))
            v = load_floats(at(x, LANES))
            s0, s1 = add_times(s0, b, v), add_times(s1, a, v)
            v = load_floats(at(x, 2 * LANES))
            s0, s1, s2 = add_times(s0, c, v), add_times(s1, b, v), add_times(s2, a, v)
            v = load_floats(at(x, 3 * LANES))
            s1, s2, s3 = add_times(s1, c, v), add_times(s2, b, v), add_times(s3, a, v)
            v = load_floats(at(x, 4 * LANES))
            s2, s3 = add_times(s2, c, v), add_times(s3, b, v)
            s3 = add_times(s3, c, load_floats(at(x, 5 * LANES)))
    for k in range(shared, len(taps)):
        a, x = _tap(taps, k), at(source, k)
        s0, s1 = add_times(s0, a, load_floats(x)), add_times(s1, a, load_floats(at(x, LANES)))
        s2 = add_times(s2, a, load_floats(at(x, 2 * LANES)))
        s3 = add_times(s3, a, load_floats(at(x, 3 * LANES)))
    return s0, s1, s2, s3


@stage
def decimate(samples: Chips, count: int, taps: tuple, work: np.ndarray, out: np.ndarray) -> None:
    """Filter samples at twice the chip rate by the even and odd `taps`, into `count` chips a row.

    Those rows are whole runs of 4 LANES. Each of the two in `work` holds FILTER_PIECE, the taps and 5 LANES.
    """
    even, odd = scalars(work[0]), scalars(work[1])
    for antenna in range(len(out)):
        for first in range(0, count, FILTER_PIECE):
            length, column = min(FILTER_PIECE, count - first), samples.first + 2 * first
            if len(samples.sc16):
                _split(at(scalars(samples.sc16[antenna]), column), length + len(taps[1]), even, odd)
            else:
                _split(at(scalars(samples.floats[antenna]), column), length + len(taps[1]), even, odd)
            for n in range(0, length, 4 * LANES):
                sums = _add_filtered((zero(), zero(), zero(), zero()), at(even, n), taps[0])
                target = at(scalars(out[antenna]), first + n)
                for part, value in enumerate(_add_filtered(sums, at(odd, n), taps[1])):
                    store_floats(at(target, part * LANES), value)


@kernel
def remove_offsets(chips: np.ndarray, start: int, dc: np.ndarray, turns: float, out: np.ndarray) -> None:
    """out[m, t] = (chips[m, start + t] - dc[m]) exp(-2 pi j turns t)."""
    antennas, count = out.shape
    # One short table of phasors, turned on from piece to piece, avoids a sine per sample.
    piece = 256
    table = np.empty(piece, np.complex64)
    phasor, step = 1 + 0j, np.exp(-2j * np.pi * turns)
    for t in range(piece):
        table[t] = phasor
        phasor *= step
    for antenna in range(antennas):
        source, target, offset = at(scalars(chips[antenna]), start), scalars(out[antenna]), splat(dc[antenna])
        carrier = 1 + 0j
        for first in range(0, count, piece):
            turn = splat(carrier)
            for t in range(first, min(first + piece, count), LANES):
                rotation = load_some(at(scalars(table), t - first), LANES) * turn
                store_some(
                    at(target, t), count - t, (load_some(at(source, t), count - t) - offset) * rotation
                )
            carrier *= phasor


def without_offsets(
    chips: np.ndarray, dc: np.ndarray, turns_per_chip: float, first: int, count: int
) -> np.ndarray:
    """A complex64 copy of some columns, free of DC and a frequency offset of phase zero at the first."""
    out = np.empty((len(chips), count), np.complex64)
    remove_offsets(chips, first, dc, turns_per_chip, out)
    return out
