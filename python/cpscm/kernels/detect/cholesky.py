"""Per-bin Cholesky factorisation and solves, on packed lower triangles of even order.

A factor's diagonal holds reciprocals. Work goes two rows by two columns at a time.
"""

import numpy as np

from ..runtime.jit import brief, inline, kernel
from ..runtime.products import dot_block, row_start
from ..runtime.simd import (
    Pointer,
    add_times,
    at,
    conj,
    inverse_sqrt,
    maximum,
    scale,
    splat,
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


@kernel
def factorise(
    gram: np.ndarray,
    loading: np.ndarray,
    valid: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
    trace: np.ndarray,
) -> None:
    """gram + diag(loading) = F F^H; `out` may be `gram`.

    trace[j] gains entry (j, j) of the inverse, summed over the bins that `valid` marks with 1.
    `work` holds two columns.
    """
    order = len(loading)
    x0, x1 = vectors(work), at(vectors(work), order)
    for block in range(len(gram)):
        source, factor = vectors(gram[block]), vectors(out[block])
        for i in range(0, order, 2):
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
        # The inverse's diagonal is the squared norm of each column of F^-1.
        for j in range(0, order, 2):
            _forward(factor, j, j, (splat(1), zero(), zero(), splat(1)), x0, x1)
            for i in range(j + 2, order, 2):
                _forward(factor, i, j, (zero(), zero(), zero(), zero()), x0, x1)
            n0 = n1 = zero()
            for i in range(j, order):
                n0, n1 = add_times(n0, x0[i], x0[i]), add_times(n1, x1[i], x1[i])
            trace[j] += total(scale(n0 + swap(n0), vectors(valid)[block])).real
            trace[j + 1] += total(scale(n1 + swap(n1), vectors(valid)[block])).real


@kernel
def solve(factors: np.ndarray, given: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """out[block, frame] = (F F^H)^-1 given[block, frame].

    `out` may be `given`. `work` is [frames rounded up to even, order].
    """
    frames, streams = given.shape[1:3]
    padded, order = work.shape[:2]
    x = vectors(work)
    for block in range(len(given)):
        factor, source, target = vectors(factors[block]), vectors(given[block]), vectors(out[block])
        # Conjugated, so that the factorisation's own step serves.
        for i in range(0, order, 2):
            i1 = min(i + 1, streams - 1)
            for frame in range(0, padded, 2):
                z0, z1 = at(source, frame * streams), at(source, min(frame + 1, frames - 1) * streams)
                values = (conj(z0[i]), conj(z1[i]), conj(z0[i1]), conj(z1[i1]))
                _forward(factor, i, 0, values, at(x, frame * order), at(x, (frame + 1) * order))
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


@brief
def unit_loading(energy: np.ndarray, out: np.ndarray) -> None:
    """The diagonal loading for unit noise."""
    for j in range(len(out)):
        out[j] = max(1, MIN_LOADING * energy[j]) if j < len(energy) else 1


@brief
def unbias(trace: np.ndarray, loading: np.ndarray, bins: int, sinr: np.ndarray, alpha: np.ndarray) -> None:
    """Each stream's SINR, for a symbol of variance 1/loading, and its unbiasing factor."""
    for j in range(len(sinr)):
        error = trace[j] * loading[j] / bins
        sinr[j], alpha[j] = (1 / error - 1, 1 / (1 - error)) if error < 1 - MIN_SINR else (0.0, 0.0)


@kernel
def solve_with_priors(
    gram: np.ndarray,
    matched: np.ndarray,
    means: np.ndarray,
    prior: np.ndarray,
    noise: float,
    energy: np.ndarray,
    valid: np.ndarray,
    work: tuple,
    factor: np.ndarray,
    out: np.ndarray,
    sinr: np.ndarray,
) -> None:
    """Each stream's extrinsic spectrum and SINR, given all streams' prior `means` and variances.

    With D = noise/prior, the posterior is (B^H B + D)^-1 (B^H y + D means). Taking the stream's own prior
    out again leaves an unbiased estimate, whose error the next soft decision may treat as noise.
    """
    blocks, frames, streams = matched.shape[:3]
    order = len(work[0]) // 2
    loading, trace = np.ones(order, np.float32), np.zeros(order)
    for j in range(streams):
        # A prior much sharper than the noise gains nothing, and float32 could not take it out again.
        loading[j] = max(noise, min(noise / max(prior[j], 1e-30), 100 * energy[j]), MIN_LOADING * energy[j])
    for block in range(blocks):
        here = slice(block, block + 1)
        given, mean, target = vectors(matched[block]), vectors(means[block]), vectors(out[block])
        for n in range(0, frames * streams, streams):
            for j in range(streams):
                target[n + j] = given[n + j] + scale(mean[n + j], splat(loading[j]))
        factorise(gram[here], loading, valid[here], work[0], factor, trace)
        solve(factor, out[here], work[1], out[here])
    alpha, bins = np.empty(streams, np.float32), int(valid.sum())
    unbias(trace, loading, bins, sinr, alpha)
    for j in range(streams):
        squares = zero()
        for block in range(blocks):
            mean, target = (
                at(vectors(means), block * frames * streams),
                at(vectors(out), block * frames * streams),
            )
            for n in range(j, frames * streams, streams):
                change = scale(target[n] - mean[n], splat(alpha[j]))
                squares = add_times(squares, change, change)
                target[n] = change + mean[n] if alpha[j] else zero()
        if alpha[j]:
            # The two errors are independent, so the change shows when the priors were too sure of themselves.
            expected = noise / loading[j] * (1 + 1 / sinr[j])
            surprise = (total(squares).real + total(squares).imag) / frames / expected
            sinr[j] *= loading[j] / noise / (surprise if surprise > 1 + 2 / np.sqrt(frames * bins) else 1)
