"""Per-bin Cholesky factorisation and solves, on packed lower triangles of even order.

A factor's diagonal holds reciprocals. Work goes two rows by two columns at a time.
"""

import numpy as np

from ..runtime.jit import inline, routine
from ..runtime.products import dot_block, row_start
from ..runtime.simd import (
    LANES,
    Pointer,
    Vector,
    add_times,
    at,
    conj,
    inverse_sqrt,
    load_complex,
    maximum,
    scalars,
    scale,
    splat,
    stack_row,
    sub_conj_product,
    sub_product,
    swap,
    total,
    vectors,
    zero,
)

# Diagonal loading never falls below this share of a stream's energy: float32 resolves no less.
MIN_LOADING = 2e-6
# A stream whose SINR is below this is silent.
MIN_SINR = 2e-6
SAMPLING = 4  # bins for each one that `sample_trace` inverts

_MAX_SAMPLING_ERROR = 0.03
_COMPLEX = np.zeros(0, np.complex64)


@inline
def _forward(factor: Pointer, row: int, start: int, given: tuple, x0: Pointer, x1: Pointer) -> None:
    """Entries row, row + 1 of two solutions of conj(F) x = given, whose entries before `start` are zero."""
    top, bottom = at(factor, row_start(row)), at(factor, row_start(row + 1))
    s00, s01, s10, s11 = dot_block(
        at(top, start), at(bottom, start), at(x0, start), at(x1, start), row - start
    )
    u, v = scale(given[0] - s00, top[row]), scale(given[1] - s01, top[row])
    x0[row], x1[row] = u, v
    x0[row + 1] = scale(sub_conj_product(given[2] - s10, bottom[row], u), bottom[row + 1])
    x1[row + 1] = scale(sub_conj_product(given[3] - s11, bottom[row], v), bottom[row + 1])


@routine
def decompose(source: Pointer, loading: np.ndarray, factor: Pointer) -> None:
    """source + diag(loading) = F F^H in one block; `factor` may be `source`."""
    for i in range(0, len(loading), 2):
        g0, g1 = at(source, row_start(i)), at(source, row_start(i + 1))
        top, bottom = at(factor, row_start(i)), at(factor, row_start(i + 1))
        for j in range(0, i, 2):
            _forward(factor, j, 0, (g0[j], g1[j], g0[j + 1], g1[j + 1]), top, bottom)
        s00, s01, _, s11 = dot_block(top, bottom, top, bottom, i)
        # In exact arithmetic a pivot is never below its loading; rounding must not take it there.
        top[i] = inverse_sqrt(maximum(g0[i] - s00, zero()) + splat(loading[i]))
        below = scale(g1[i] - s01, top[i])
        pivot = sub_conj_product(g1[i + 1] - s11, below, below)
        bottom[i], bottom[i + 1] = below, inverse_sqrt(maximum(pivot, zero()) + splat(loading[i + 1]))


@routine
def add_trace(factor: Pointer, weights: Vector, work: Pointer, trace: np.ndarray) -> None:
    """trace[j] gains entry (j, j) of (F F^H)^-1, summed over the lanes with `weights`.

    That entry is the squared norm of column j of F^-1. `work` holds two columns.
    """
    order = len(trace)
    x0, x1 = work, at(work, order)
    for j in range(0, order, 2):
        _forward(factor, j, j, (splat(1), zero(), zero(), splat(1)), x0, x1)
        for i in range(j + 2, order, 2):
            _forward(factor, i, j, (zero(), zero(), zero(), zero()), x0, x1)
        n0 = n1 = zero()
        for i in range(j, order):
            n0, n1 = add_times(n0, x0[i], x0[i]), add_times(n1, x1[i], x1[i])
        trace[j] += total(scale(n0 + swap(n0), weights)).real
        trace[j + 1] += total(scale(n1 + swap(n1), weights)).real


@inline
def _sample_space(work: np.ndarray, order: int) -> tuple[Pointer, Pointer]:
    """At the end of `work`: each pivot's reciprocal summed over all bins (I) and the sample (Q); a factor."""
    sums = at(vectors(work), len(work) - row_start(order) - order)
    return sums, at(sums, order)


@routine
def sample_trace(factor: Pointer, block: int, work: np.ndarray, trace: np.ndarray) -> None:
    """`add_trace` for one bin in SAMPLING, evenly spread. Call it for every block, then `correct_trace`.

    Each block gives some lanes to one factor, which is inverted once it is full.
    """
    order, turn, lanes = len(trace), block % SAMPLING, stack_row(scalars(_COMPLEX))
    sums, sample = _sample_space(work, order)
    for lane in range(LANES):
        lanes[lane] = 1 if lane % SAMPLING == turn else 0
    chosen = load_complex(lanes)
    for n in range(row_start(order)):
        sample[n] = scale(factor[n], chosen) + (sample[n] if turn else zero())
    weights = splat(1) + scale(splat(1j * SAMPLING), chosen)
    for j in range(order):
        diagonal = factor[row_start(j) + j]
        sums[j] = scale(scale(weights, diagonal), diagonal) + (sums[j] if block else zero())
    if turn == SAMPLING - 1:
        add_trace(sample, splat(SAMPLING), vectors(work), trace)


@routine
def correct_trace(work: np.ndarray, trace: np.ndarray) -> bool:
    """Scale a sampled trace by what the sample missed of the pivots, which are known in every bin.

    False if it missed too much, as it does when a UE fades at all antennas at once.
    """
    sums, fair = _sample_space(work, len(trace))[0], True
    for j in range(len(trace)):
        both = total(sums[j])
        trace[j] *= both.real / both.imag
        fair &= abs(both.real / both.imag - 1) < _MAX_SAMPLING_ERROR
    return fair


@routine
def factorise(
    gram: np.ndarray,
    loading: np.ndarray,
    valid: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
    trace: np.ndarray,
) -> None:
    """gram + diag(loading) = F F^H; `out` may be `gram`.

    trace[j] gains entry (j, j) of `reference.mmse_inverse`, summed over the bins that `valid` marks with 1.
    `work` holds two columns.
    """
    for block in range(len(gram)):
        decompose(vectors(gram[block]), loading, vectors(out[block]))
        add_trace(vectors(out[block]), vectors(valid)[block], vectors(work), trace)


@routine
def solve(
    factor: Pointer, source: Pointer, frames: int, streams: int, work: np.ndarray, target: Pointer
) -> float:
    """target[frame] = (F F^H)^-1 source[frame] in one block: equation 13, before unbiasing.

    `target` may be `source`. `work` is [frames rounded up to even, order].
    Returns the sum of source^H target.
    """
    padded, order = work.shape[:2]
    x = vectors(work)
    # Conjugated, so that the factorisation's own step serves.
    for i in range(0, order, 2):
        i1 = min(i + 1, streams - 1)
        for frame in range(0, padded, 2):
            z0, z1 = at(source, frame * streams), at(source, min(frame + 1, frames - 1) * streams)
            values = (conj(z0[i]), conj(z1[i]), conj(z0[i1]), conj(z1[i1]))
            _forward(factor, i, 0, values, at(x, frame * order), at(x, (frame + 1) * order))
    energy = zero()
    for frame in range(frames):
        squares = zero()
        for j in range(streams):
            squares = add_times(squares, x[frame * order + j], x[frame * order + j])
        energy = energy + squares
    for j in range(order - 2, -1, -2):
        top, bottom = at(factor, row_start(j) + j), at(factor, row_start(j + 1) + j)
        for frame in range(0, padded, 2):
            x0, x1 = at(x, frame * order), at(x, (frame + 1) * order)
            s00, s01, s10, s11 = x0[j], x1[j], x0[j + 1], x1[j + 1]
            entry = at(factor, row_start(j + 2) + j)
            for i in range(j + 2, order):
                u, v = x0[i], x1[i]
                s00, s01 = sub_product(s00, entry[0], u), sub_product(s01, entry[0], v)
                s10, s11 = sub_product(s10, entry[1], u), sub_product(s11, entry[1], v)
                entry = at(entry, i + 1)
            u, v = scale(s10, bottom[1]), scale(s11, bottom[1])
            x0[j + 1], x1[j + 1] = u, v
            x0[j] = scale(sub_product(s00, bottom[0], u), top[0])
            x1[j] = scale(sub_product(s01, bottom[0], v), top[0])
    for frame in range(frames):
        for j in range(streams):
            target[frame * streams + j] = conj(x[frame * order + j])
    return float(total(energy).real) + float(total(energy).imag)


@routine
def unbias(trace: np.ndarray, loading: np.ndarray, bins: int, sinr: np.ndarray, alpha: np.ndarray) -> None:
    """Each stream's SINR, for a symbol of variance 1/loading, and its alpha: `reference.unbiasing`."""
    for j in range(len(sinr)):
        error = trace[j] * loading[j] / bins
        heard = error < 1 - MIN_SINR
        sinr[j] = 1 / error - 1 if heard else 0.0
        alpha[j] = 1 / (1 - error) if heard else 0.0
