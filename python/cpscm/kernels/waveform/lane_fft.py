"""Power-of-two FFTs that go straight to or from the blocked layout.

With N = LANES x Q, bin LANES p + w is a Q-point DFT over q of lane w of
exp(-2 pi j w q / N) x (the LANES-point DFT of samples q, q + Q, ...). Only one transposition
crosses lanes, and the result is already planar. FFTW with the copies into and out of it takes
about three times as long; it still serves every other size.
"""

from functools import lru_cache

import numpy as np

from ..runtime.buffers import aligned
from ..runtime.jit import inline, kernel
from ..runtime.products import dft4, dft8
from ..runtime.simd import (
    LANES,
    Pointer,
    add_times,
    at,
    load_complex,
    prefetch,
    scalars,
    scale,
    splat,
    stack_row,
    store_complex,
    swap,
    total,
    transpose,
    vectors,
    zero,
)

LARGEST = np.float32(1e15)  # anything larger would overflow float32 once squared and summed


def suits(size: int, aliases: int = 1) -> bool:
    return size & (size - 1) == 0 and size >= LANES * max(LANES, aliases)


@lru_cache(16)
def tables(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The N roots of unity, and for each q the lanes' twiddles."""
    roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
    turns = roots[np.outer(np.arange(size // LANES), np.arange(LANES))]
    twiddles = aligned((size // LANES, 2, LANES), np.float32)
    twiddles[:, 0], twiddles[:, 1] = turns.real, turns.imag
    return roots, twiddles


# Rows go to and from the blocked layout this many at a time: single vectors would each miss the cache.
_GROUP = 8
_SKEW = 5  # keeps the parts of the working space from sharing cache sets
_AHEAD = 4
_ROWS = _GROUP + 3


def work_size(size: int) -> int:
    """Vectors of working space: two rows for the passes, a group, and a row of phasors."""
    return _ROWS * (size // LANES + _SKEW)


@inline
def _radix4(x: Pointer, y: Pointer, count: int, batch: int, roots: Pointer, pitch: int) -> None:
    quarter = count // 4
    gap = batch * quarter
    for p in range(quarter):
        w1, w2, w3 = splat(roots[p * pitch]), splat(roots[2 * p * pitch]), splat(roots[3 * p * pitch])
        source, target = at(x, batch * p), at(y, 4 * batch * p)
        for b in range(batch):
            s0, s1, s2, s3 = dft4(source[b], source[b + gap], source[b + 2 * gap], source[b + 3 * gap])
            target[b], target[b + batch] = s0, s1 * w1
            target[b + 2 * batch], target[b + 3 * batch] = s2 * w2, s3 * w3


@kernel
def _down(
    source: Pointer, x: Pointer, y: Pointer, count: int, batch: int, roots: Pointer, pitch: int, out: Pointer
) -> None:
    """Stockham DFTs of `count` points source[i * batch + b], lane by lane, through x and y into `out`.

    roots[pitch] is the count-th root of unity. `source` may be y, and `out` may be anything.
    """
    while count > 8:
        if batch == 1:  # as a literal, it spares the inner loop
            _radix4(source, x, count, 1, roots, pitch)
        else:
            _radix4(source, x, count, batch, roots, pitch)
        source, x, y, count, batch, pitch = x, y, x, count // 4, 4 * batch, 4 * pitch
    if count == 8:
        for b in range(batch):
            dft8(at(source, b), batch, at(out, b), batch)
        return
    for b in range(batch):
        s = dft4(source[b], source[b + batch], source[b + 2 * batch], source[b + 3 * batch])
        out[b], out[b + batch], out[b + 2 * batch], out[b + 3 * batch] = s


@kernel
def _load(source: Pointer, gain: float, count: int, out: Pointer) -> None:
    """Samples times `gain`. Unusable values count as zero."""
    weight = splat(gain)
    even = odd = zero()
    for q in range(0, count, 2):
        u, v = load_complex(at(source, q * LANES)), load_complex(at(source, (q + 1) * LANES))
        even, odd = add_times(even, u, u), add_times(odd, v, v)
        out[q], out[q + 1] = scale(u, weight), scale(v, weight)
    squares = total(even + odd)
    if not squares.real + squares.imag < LARGEST * LARGEST:
        for q in range(count):
            row = stack_row(source)
            for lane in range(LANES):
                value = source[q * LANES + lane]
                row[lane] = value if abs(value.real) <= LARGEST and abs(value.imag) <= LARGEST else 0
            out[q] = scale(load_complex(row), weight)


@kernel
def _make_ramp(turns: float, start: int, count: int, out: Pointer) -> None:
    """exp(-2 pi j turns t), for t from `start`."""
    lanes, step, phasor = np.empty(LANES, np.complex64), np.exp(-2j * np.pi * turns), 1 + 0j
    for lane in range(LANES):
        lanes[lane] = phasor
        phasor *= step
    within, carrier = load_complex(scalars(lanes)), np.exp(-2j * np.pi * turns * start)
    for q in range(count):
        out[q] = within * splat(carrier)
        carrier *= phasor


@inline
def _load_frame(
    samples: np.ndarray, antenna: int, start: int, gain: float, offsets: tuple, work: np.ndarray
) -> None:
    """Fill the second row of `work`. With a DC value for each antenna, the samples are known to be usable."""
    pitch, source = len(work) // _ROWS, at(scalars(samples), antenna * samples.shape[1] + start)
    count, out, ramp = pitch - _SKEW, at(vectors(work), pitch), at(vectors(work), (_ROWS - 1) * pitch)
    dc, turns = offsets
    if not len(dc):
        _load(source, gain, count, out)
        return
    if antenna == 0:
        _make_ramp(turns, start, count, ramp)
    centre, weight = splat(dc[antenna]), splat(gain)
    for q in range(count):
        out[q] = scale(load_complex(at(source, q * LANES)) - centre, weight) * ramp[q]


@kernel
def _forward(size: int, roots: Pointer, twiddles: Pointer, work: Pointer, out: Pointer) -> None:
    """The DFT of the second row of `work`, as Q vectors."""
    count = size // LANES
    x, y = work, at(work, count + _SKEW)
    batch = count // LANES
    _down(y, x, y, LANES, batch, roots, count, x)
    for b in range(batch):
        transpose(at(x, b), batch, at(y, b * LANES), 1)
        for q in range(b * LANES, (b + 1) * LANES):
            y[q] = y[q] * twiddles[q]
    _down(y, x, y, count, 1, roots, LANES, out)


@kernel
def _backward(
    source: Pointer, gain: float, size: int, roots: Pointer, twiddles: Pointer, work: Pointer, out: Pointer
) -> None:
    """The inverse DFT of Q vectors whose planes the caller has swapped."""
    count = size // LANES
    x, y, batch = work, at(work, count + _SKEW), count // LANES
    _down(source, x, y, count, 1, roots, LANES, x)
    for b in range(batch):
        for q in range(b * LANES, (b + 1) * LANES):
            x[q] = x[q] * twiddles[q]
        transpose(at(x, b * LANES), 1, at(y, b), batch)
    _down(y, x, y, LANES, batch, roots, count, y)
    for q in range(count):
        store_complex(at(out, q * LANES), scale(swap(y[q]), splat(gain)))


@inline
def _group_row(work: np.ndarray, row: int) -> Pointer:
    return at(vectors(work), (2 + row % _GROUP) * (len(work) // _ROWS))


@kernel
def _scatter(work: np.ndarray, row: int, out: np.ndarray) -> None:
    """Move the group to `out`, if `row` is its last."""
    blocks, aliases, height = out.shape[:3]
    if row % _GROUP < _GROUP - 1 and row < height - 1:
        return
    target, pitch = at(vectors(out), row - row % _GROUP), len(work) // _ROWS
    for block in range(blocks):
        for alias in range(aliases):
            source = at(_group_row(work, 0), alias * blocks + block)
            for member in range(row % _GROUP + 1):
                prefetch(at(target, _AHEAD * height + member))
                target[member] = source[member * pitch]
            target = at(target, height)


@kernel
def from_frames(
    samples: np.ndarray,
    starts: np.ndarray,
    gains: np.ndarray,
    offsets: tuple,
    roots: np.ndarray,
    twiddles: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Row [frame, antenna] of `out` is the DFT of gains[antenna] samples[antenna, starts[frame]:]."""
    for frame in range(len(starts)):
        for antenna in range(len(samples)):
            row = frame * len(samples) + antenna
            _load_frame(samples, antenna, starts[frame], gains[antenna], offsets, work)
            _forward(
                len(roots),
                scalars(roots),
                vectors(twiddles),
                vectors(work),
                _group_row(work, row),
            )
            _scatter(work, row, out)


@kernel
def from_short_rows(
    rows: np.ndarray, roots: np.ndarray, twiddles: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """The DFT of zero-padded rows of at most Q values, for which the first stage is only a twiddle."""
    count, length = len(twiddles), rows.shape[1]
    x, y, turns = vectors(work), at(vectors(work), count + _SKEW), vectors(twiddles)
    for row in range(len(rows)):
        source = at(scalars(rows), row * length)
        for q in range(length):
            y[q] = splat(source[q]) * turns[q]
        for q in range(length, count):
            y[q] = zero()
        _down(y, x, y, count, 1, scalars(roots), LANES, _group_row(work, row))
        _scatter(work, row, out)


@kernel
def to_rows(
    source: np.ndarray,
    gains: np.ndarray,
    roots: np.ndarray,
    twiddles: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """The inverse DFT of each row of a blocked array, cut to the length of the rows of `out`."""
    blocks, aliases, height = source.shape[:3]
    size, length, pitch = len(roots), out.shape[1], len(work) // _ROWS
    whole = np.empty(size, np.complex64)
    for first in range(0, len(out), _GROUP):
        given, members = at(vectors(source), first), min(_GROUP, len(out) - first)
        for block in range(blocks):
            for alias in range(aliases):
                target = at(_group_row(work, 0), alias * blocks + block)
                for member in range(members):
                    prefetch(at(given, _AHEAD * height + member))
                    target[member * pitch] = swap(given[member])
                given = at(given, height)
        for row in range(first, first + members):
            result, gain = at(scalars(out), row * length), gains[row % len(gains)]
            _backward(
                _group_row(work, row),
                gain,
                size,
                scalars(roots),
                vectors(twiddles),
                vectors(work),
                result if length == size else scalars(whole),
            )
            for n in range(length if length < size else 0):
                result[n] = scalars(whole)[n]


@kernel
def convolve(
    samples: np.ndarray,
    starts: np.ndarray,
    spectra: np.ndarray,
    offsets: tuple,
    roots: np.ndarray,
    twiddles: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[frame, antenna] = IDFT(spectra[frame] x DFT(samples[antenna, starts[frame]:])), unnormalised."""
    size, bins = len(roots), _group_row(work, 0)
    for frame in range(len(starts)):
        spectrum = scalars(spectra[frame])
        for antenna in range(len(samples)):
            _load_frame(samples, antenna, starts[frame], np.float32(1), offsets, work)
            _forward(size, scalars(roots), vectors(twiddles), vectors(work), bins)
            for q in range(len(twiddles)):
                bins[q] = swap(bins[q] * load_complex(at(spectrum, q * LANES)))
            _backward(
                bins,
                np.float32(1),
                size,
                scalars(roots),
                vectors(twiddles),
                vectors(work),
                scalars(out[frame, antenna]),
            )
