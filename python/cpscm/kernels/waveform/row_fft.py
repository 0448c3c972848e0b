"""FFTs of any size, on LANES rows at once with one row in each lane.

They serve the sizes that `lane_fft` does not take. FFTW would too, but not from inside a kernel.
"""

import numpy as np

from ..runtime.jit import inline, routine
from ..runtime.products import load_some, radix4, store_some
from ..runtime.simd import (
    LANES,
    Pointer,
    add_product,
    at,
    prefetch,
    scalars,
    scale,
    splat,
    swap,
    times_minus_j,
    transpose,
    vectors,
    zero,
)
from .fft_plan import FftPlan
from .frames import Chips, load_frame, make_ramp


@inline
def _spaces(plan: FftPlan) -> tuple[Pointer, Pointer, Pointer]:
    """The points, a second row for the passes, and a row for a frequency ramp."""
    pitch, work = len(plan.roots) + 2 * LANES, vectors(plan.work)
    return work, at(work, pitch), at(work, 2 * pitch)


@inline
def _radix5(x: Pointer, y: Pointer, part: int, batch: int, roots: Pointer) -> None:
    """One Stockham pass, like `radix4`. Outputs j and 5 - j share their cosine and sine sums."""
    gap = batch * part
    cos1, cos2 = splat(roots[gap].real), splat(roots[2 * gap].real)
    sin1, sin2 = splat(-roots[gap].imag), splat(-roots[2 * gap].imag)
    for p in range(part):
        for b in range(batch):
            source, target = at(x, batch * p + b), at(y, 5 * batch * p + b)
            x0, outer, inner = source[0], source[gap] + source[4 * gap], source[2 * gap] + source[3 * gap]
            u = times_minus_j(source[gap] - source[4 * gap])
            v = times_minus_j(source[2 * gap] - source[3 * gap])
            target[0] = x0 + outer + inner
            even, odd = x0 + scale(outer, cos1) + scale(inner, cos2), scale(u, sin1) + scale(v, sin2)
            target[batch], target[4 * batch] = even + odd, even - odd
            even, odd = x0 + scale(outer, cos2) + scale(inner, cos1), scale(u, sin2) - scale(v, sin1)
            target[2 * batch], target[3 * batch] = even + odd, even - odd
            for j in range(1, 5 if p else 0):
                target[j * batch] = target[j * batch] * splat(roots[p * j * batch])


@routine
def _stockham(plan: FftPlan) -> None:
    points, y, _ = _spaces(plan)
    x, roots, length = points, scalars(plan.roots), len(plan.roots)
    count, batch = length, 1
    for radix in plan.radices:
        part = count // radix
        if radix == 4:
            radix4(x, y, count, batch, roots, batch)
        elif radix == 5:
            _radix5(x, y, part, batch, roots)
        for p in range(0 if radix in (4, 5) else part):
            for j in range(radix):
                twiddle = splat(roots[p * j * batch])
                for b in range(batch):
                    summed, turn = x[b + batch * p], 0
                    for k in range(1, radix):
                        turn += j - radix if turn + j >= radix else j
                        summed = add_product(
                            summed, splat(roots[turn * part * batch]), x[b + batch * (p + part * k)]
                        )
                    y[b + batch * (radix * p + j)] = summed * twiddle
        x, y, count, batch = y, x, part, batch * radix
    for n in range(length if len(plan.radices) % 2 else 0):
        points[n] = x[n]


@routine
def _transform(plan: FftPlan) -> None:
    """The DFT of the points, in place. With I and Q swapped before and after, it is the inverse."""
    x, chirp = vectors(plan.work), scalars(plan.chirp)
    if not len(plan.chirp):
        _stockham(plan)
        return
    for n in range(len(plan.roots)):
        x[n] = x[n] * splat(chirp[n]) if n < plan.size else zero()
    _stockham(plan)
    for n in range(len(plan.roots)):
        x[n] = swap(x[n] * splat(chirp[plan.size + n]))
    _stockham(plan)
    for n in range(plan.size):
        x[n] = swap(x[n]) * splat(chirp[n])


@routine
def _load_frames(plan: FftPlan, chips: Chips, start: int, first: int, gains: np.ndarray) -> None:
    """One frame of the antennas from `first` on becomes the points."""
    x, rows, ramp = _spaces(plan)
    count = -(-plan.size // LANES)
    make_ramp(chips.turns_per_chip, start, plan.size, ramp)
    for lane in range(LANES):
        antenna = min(first + lane, len(gains) - 1)
        load_frame(chips, antenna, start, plan.size, gains[antenna], ramp, at(rows, lane * count))
    for q in range(count):
        transpose(at(rows, q), count, at(x, q * LANES), 1)


@routine
def _store_blocked(plan: FftPlan, first: int, count: int, out: np.ndarray) -> None:
    x, spare, _ = _spaces(plan)
    blocks, aliases, height = out.shape[:3]
    period, turned = plan.size // aliases, at(spare, LANES)
    for block in range(blocks):
        for alias in range(aliases):
            for lane in range(LANES):
                n = block * LANES + lane
                spare[lane] = x[alias * period + n] if n < period else zero()
            transpose(spare, 1, turned, 1)
            target = at(vectors(out), (block * aliases + alias) * height + first)
            for row in range(count):
                prefetch(at(target, LANES + row))  # for the next rows
                target[row] = turned[row]


@routine
def _store_inverse(
    plan: FftPlan, first: int, count: int, length: int, gains: np.ndarray, out: Pointer
) -> None:
    """Transform swapped points back, into rows of `length` from row `first` on."""
    x, spare, _ = _spaces(plan)
    _transform(plan)
    for n in range(0, length, LANES):
        transpose(at(x, n), 1, spare, 1)
        for row in range(count):
            gain = gains[(first + row) % len(gains)] if len(gains) else np.float32(1)
            value = scale(swap(spare[row]), splat(gain))
            store_some(at(out, (first + row) * length + n), length - n, value)


@routine
def from_frames(plan: FftPlan, chips: Chips, starts: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    antennas = len(gains)
    for frame in range(len(starts)):
        for first in range(0, antennas, LANES):
            _load_frames(plan, chips, starts[frame], first, gains)
            _transform(plan)
            _store_blocked(plan, frame * antennas + first, min(LANES, antennas - first), out)


@routine
def from_rows(plan: FftPlan, rows: np.ndarray, out: np.ndarray) -> None:
    x, spare, _ = _spaces(plan)
    length = rows.shape[1]
    for first in range(0, len(rows), LANES):
        count = min(LANES, len(rows) - first)
        for n in range(0, length, LANES):
            for row in range(LANES):
                source = at(scalars(rows), (first + min(row, count - 1)) * length + n)
                spare[row] = load_some(source, length - n)
            transpose(spare, 1, at(x, n), 1)
        for n in range(length, plan.size):
            x[n] = zero()
        _transform(plan)
        _store_blocked(plan, first, count, out)


@routine
def to_rows(plan: FftPlan, source: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    x, spare, _ = _spaces(plan)
    blocks, aliases, height = source.shape[:3]
    period = plan.size // aliases
    for first in range(0, len(out), LANES):
        count = min(LANES, len(out) - first)
        # In this order, each alias overwrites the padding of the one before.
        for alias in range(aliases):
            for block in range(blocks):
                given = at(vectors(source), (block * aliases + alias) * height + first)
                for row in range(LANES):
                    spare[row] = swap(given[min(row, count - 1)])
                transpose(spare, 1, at(x, alias * period + block * LANES), 1)
        _store_inverse(plan, first, count, out.shape[1], gains, scalars(out))


@routine
def convolve(
    plan: FftPlan, chips: Chips, starts: np.ndarray, gains: np.ndarray, spectra: np.ndarray, out: np.ndarray
) -> None:
    x, antennas = vectors(plan.work), out.shape[1]
    for frame in range(len(starts)):
        for first in range(0, antennas, LANES):
            _load_frames(plan, chips, starts[frame], first, gains)
            _transform(plan)
            for n in range(plan.size):
                x[n] = swap(x[n] * splat(spectra[frame, n]))
            _store_inverse(
                plan, first, min(LANES, antennas - first), plan.size, gains[:0], scalars(out[frame])
            )
