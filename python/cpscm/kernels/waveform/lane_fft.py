"""Power-of-two FFTs that go straight to or from the blocked layout.

With N = LANES x Q, bin LANES p + w is a Q-point DFT over q of lane w of
exp(-2 pi j w q / N) x (the LANES-point DFT of samples q, q + Q, ...). Only one transposition
crosses lanes, and the result is already planar. FFTW with the copies into and out of it takes
about three times as long. `layout` says what each entry computes.
"""

import numpy as np

from ..runtime.jit import inline, routine
from ..runtime.products import dft4, dft8, load_some, radix4, store_some
from ..runtime.simd import (
    LANES,
    Pointer,
    at,
    load_complex,
    prefetch,
    scalars,
    scale,
    splat,
    store_complex,
    swap,
    transpose,
    vectors,
    zero,
)
from .fft_plan import GROUP, SKEW, FftPlan
from .frames import Chips, load_frame, make_ramp

_AHEAD = 4


@routine
def _down(
    source: Pointer, x: Pointer, y: Pointer, count: int, batch: int, roots: Pointer, pitch: int, out: Pointer
) -> None:
    """Stockham DFTs of `count` points source[i * batch + b], lane by lane, through x and y into `out`.

    roots[pitch] is the count-th root of unity. `source` may be y, and `out` may be anything.
    """
    while count > 8:
        if batch == 1:  # as a literal, it spares the inner loop
            radix4(source, x, count, 1, roots, pitch)
        else:
            radix4(source, x, count, batch, roots, pitch)
        source, x, y, count, batch, pitch = x, y, x, count // 4, 4 * batch, 4 * pitch
    if count == 8:
        for b in range(batch):
            dft8(at(source, b), batch, at(out, b), batch)
        return
    for b in range(batch):
        s = dft4(source[b], source[b + batch], source[b + 2 * batch], source[b + 3 * batch])
        out[b], out[b + batch], out[b + 2 * batch], out[b + 3 * batch] = s


@routine
def _forward(size: int, roots: Pointer, twiddles: Pointer, work: Pointer, out: Pointer) -> None:
    """The DFT of the second row of `work`, as Q vectors."""
    count = size // LANES
    x, y = work, at(work, count + SKEW)
    batch = count // LANES
    _down(y, x, y, LANES, batch, roots, count, x)
    for b in range(batch):
        transpose(at(x, b), batch, at(y, b * LANES), 1)
        for q in range(b * LANES, (b + 1) * LANES):
            y[q] = y[q] * twiddles[q]
    _down(y, x, y, count, 1, roots, LANES, out)


@routine
def _backward(source: Pointer, size: int, roots: Pointer, twiddles: Pointer, work: Pointer) -> None:
    """The inverse DFT of Q vectors into the second row of `work`. I and Q are swapped in both."""
    count = size // LANES
    x, y, batch = work, at(work, count + SKEW), count // LANES
    _down(source, x, y, count, 1, roots, LANES, x)
    for b in range(batch):
        for q in range(b * LANES, (b + 1) * LANES):
            x[q] = x[q] * twiddles[q]
        transpose(at(x, b * LANES), 1, at(y, b), batch)
    _down(y, x, y, LANES, batch, roots, count, y)


@inline
def _store_swapped(source: Pointer, gain: float, length: int, out: Pointer) -> None:
    whole, weight = length // LANES, splat(gain)
    for q in range(whole):
        store_complex(at(out, q * LANES), scale(swap(source[q]), weight))
    if length % LANES:
        store_some(at(out, whole * LANES), length % LANES, scale(swap(source[whole]), weight))


@inline
def _rows(plan: FftPlan) -> tuple[int, Pointer, Pointer, Pointer]:
    """The working space: its rows' pitch, the row that a pass takes, the group, and a frequency ramp."""
    pitch, work = plan.size // LANES + SKEW, vectors(plan.work)
    return pitch, at(work, pitch), at(work, 2 * pitch), at(work, (2 + GROUP) * pitch)


@routine
def _scatter(group: Pointer, pitch: int, row: int, out: np.ndarray) -> None:
    """Move the group to `out`, if `row` is its last."""
    blocks, aliases, height = out.shape[:3]
    if row % GROUP < GROUP - 1 and row < height - 1:
        return
    target = at(vectors(out), row - row % GROUP)
    for block in range(blocks):
        for alias in range(aliases):
            source = at(group, alias * blocks + block)
            for member in range(row % GROUP + 1):
                prefetch(at(target, _AHEAD * height + member))
                target[member] = source[member * pitch]
            target = at(target, height)


@routine
def from_frames(plan: FftPlan, chips: Chips, starts: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    pitch, frame_row, group, ramp = _rows(plan)
    roots, twiddles, work = scalars(plan.roots), vectors(plan.twiddles), vectors(plan.work)
    for frame in range(len(starts)):
        if len(chips.dc):
            make_ramp(chips.turns_per_chip, starts[frame], plan.size, ramp)
        for antenna in range(len(gains)):
            row = frame * len(gains) + antenna
            load_frame(chips, antenna, starts[frame], plan.size, gains[antenna], ramp, frame_row)
            _forward(plan.size, roots, twiddles, work, at(group, row % GROUP * pitch))
            _scatter(group, pitch, row, out)


@routine
def from_rows(plan: FftPlan, rows: np.ndarray, out: np.ndarray) -> None:
    pitch, y, group, _ = _rows(plan)
    count, length = len(plan.twiddles), rows.shape[1]
    roots, twiddles, x = scalars(plan.roots), vectors(plan.twiddles), vectors(plan.work)
    for row in range(len(rows)):
        source, target = at(scalars(rows), row * length), at(group, row % GROUP * pitch)
        if length <= count:  # the first stage is then only a twiddle
            for q in range(length):
                y[q] = splat(source[q]) * twiddles[q]
            for q in range(length, count):
                y[q] = zero()
            _down(y, x, y, count, 1, roots, LANES, target)
        else:
            for q in range(count):
                y[q] = load_some(at(source, q * LANES), length - q * LANES) if q * LANES < length else zero()
            _forward(plan.size, roots, twiddles, x, target)
        _scatter(group, pitch, row, out)


@routine
def to_rows(plan: FftPlan, source: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    pitch, result, group, _ = _rows(plan)
    roots, twiddles, work = scalars(plan.roots), vectors(plan.twiddles), vectors(plan.work)
    blocks, aliases, height = source.shape[:3]
    length = out.shape[1]
    for first in range(0, len(out), GROUP):
        given, members = at(vectors(source), first), min(GROUP, len(out) - first)
        for block in range(blocks):
            for alias in range(aliases):
                target = at(group, alias * blocks + block)
                for member in range(members):
                    prefetch(at(given, _AHEAD * height + member))
                    target[member * pitch] = swap(given[member])
                given = at(given, height)
        for row in range(first, first + members):
            _backward(at(group, (row - first) * pitch), plan.size, roots, twiddles, work)
            _store_swapped(result, gains[row % len(gains)], length, at(scalars(out), row * length))


@routine
def convolve(
    plan: FftPlan, chips: Chips, starts: np.ndarray, gains: np.ndarray, spectra: np.ndarray, out: np.ndarray
) -> None:
    _, frame_row, bins, ramp = _rows(plan)
    roots, twiddles, work = scalars(plan.roots), vectors(plan.twiddles), vectors(plan.work)
    for frame in range(len(starts)):
        spectrum = scalars(spectra[frame])
        make_ramp(chips.turns_per_chip, starts[frame], plan.size, ramp)
        for antenna in range(len(gains)):
            load_frame(chips, antenna, starts[frame], plan.size, gains[antenna], ramp, frame_row)
            _forward(plan.size, roots, twiddles, work, bins)
            for q in range(len(plan.twiddles)):
                bins[q] = swap(bins[q] * load_complex(at(spectrum, q * LANES)))
            _backward(bins, plan.size, roots, twiddles, work)
            _store_swapped(frame_row, np.float32(1), plan.size, scalars(out[frame, antenna]))
