"""Sums across antennas. BLAS would do them too, but would start threads of its own."""

import numpy as np

from ..runtime.jit import kernel
from ..runtime.products import combine, load_some, store_some
from ..runtime.simd import LANES, add_conj_product, add_product, at, scalars, splat, total, vectors, zero

_PIECE = 512  # chips at a time, so that all antennas' stay in cache


@kernel
def covariance(chips: np.ndarray, first: int, count: int, out: np.ndarray) -> None:
    """The mean of x x^H over `count` columns of chips [M, n]."""
    out[:] = 0
    for start in range(first, first + count, _PIECE):
        length = min(_PIECE, first + count - start)
        for row in range(len(chips)):
            x = at(scalars(chips), row * chips.shape[1] + start)
            for column in range(row + 1):
                y, summed = at(scalars(chips), column * chips.shape[1] + start), zero()
                for t in range(0, length, LANES):
                    summed = add_conj_product(
                        summed, load_some(at(y, t), length - t), load_some(at(x, t), length - t)
                    )
                out[row, column] += total(summed) / count
    for row in range(len(chips)):
        for column in range(row):
            out[column, row] = np.conj(out[row, column])


@kernel
def mix(weights: np.ndarray, rows: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """out = weights [M, M] @ rows [M, n]. `work` holds 2 M vectors."""
    antennas, length = rows.shape
    given, mixed = vectors(work), at(vectors(work), antennas)
    for t in range(0, length, LANES):
        for antenna in range(antennas):
            given[antenna] = load_some(at(scalars(rows), antenna * length + t), length - t)
        combine(scalars(weights), antennas, antennas, given, antennas, mixed, 1)
        for antenna in range(antennas):
            store_some(at(scalars(out), antenna * length + t), length - t, mixed[antenna])


@kernel
def mix_blocked(weights: np.ndarray, bands: np.ndarray, work: np.ndarray, blocked: np.ndarray) -> None:
    """Multiply each run of M rows of a blocked array by weights[bands[block, alias]], in place."""
    antennas, mixed = weights.shape[1], vectors(work)
    for block in range(blocked.shape[0]):
        for alias in range(blocked.shape[1]):
            matrix = scalars(weights[bands[block, alias]])
            for first in range(0, blocked.shape[2], antennas):
                rows = at(vectors(blocked[block, alias]), first)
                combine(matrix, antennas, antennas, rows, antennas, mixed, 1)
                for antenna in range(antennas):
                    rows[antenna] = mixed[antenna]


@kernel
def weigh_looks(
    weights: np.ndarray, looks: np.ndarray, chosen: np.ndarray, phasors: np.ndarray, out: np.ndarray
) -> None:
    """out[m, k] = phasors[k] times the sum over i of weights[i, k] looks[chosen[i], k, m], tap by tap."""
    antennas, users, length = out.shape
    for user in range(users):
        for antenna in range(antennas):
            for t in range(0, length, LANES):
                summed = zero()
                for i in range(len(chosen)):
                    weight = load_some(at(scalars(weights), (i * users + user) * length + t), length - t)
                    place = ((chosen[i] * users + user) * antennas + antenna) * length + t
                    summed = add_product(summed, weight, load_some(at(scalars(looks), place), length - t))
                store_some(
                    at(scalars(out), (antenna * users + user) * length + t),
                    length - t,
                    summed * splat(phasors[user]),
                )


@kernel
def predictor(
    among: np.ndarray, towards: np.ndarray, noise_var: np.ndarray, power: np.ndarray, weights: np.ndarray
) -> float:
    """Wiener weights [look, K, T] that predict each tap from its looks. Returns the sum of their errors.

    among [K, look, look] and towards [K, look] are the channel's correlations, the looks have
    noise_var [K, look], and power [K, T] is each tap's, times its UE's load.
    """
    users, looks = towards.shape
    length = power.shape[1]
    # One Cholesky factorisation for each tap, with the taps along the inner loops.
    factor, solved, error = np.empty((looks, looks, length)), np.empty((looks, length)), 0.0
    for user in range(users):
        strength = power[user]
        for i in range(looks):
            for j in range(i + 1):
                entry = factor[i, j]
                for t in range(length):
                    entry[t] = strength[t] * among[user, i, j] + (noise_var[user, i] if i == j else 0.0)
                for k in range(j):
                    for t in range(length):
                        entry[t] -= factor[i, k, t] * factor[j, k, t]
                for t in range(length):
                    entry[t] = (
                        1 / np.sqrt(max(entry[t], noise_var[user, i]))
                        if i == j
                        else entry[t] * factor[j, j, t]
                    )
            for t in range(length):
                solved[i, t] = strength[t] * towards[user, i]
            for k in range(i):
                for t in range(length):
                    solved[i, t] -= factor[i, k, t] * solved[k, t]
            for t in range(length):
                solved[i, t] *= factor[i, i, t]
        for t in range(length):
            left = strength[t]
            for i in range(looks):
                left -= solved[i, t] ** 2
            error += max(left, 0.0)
        for i in range(looks - 1, -1, -1):
            for k in range(i + 1, looks):
                for t in range(length):
                    solved[i, t] -= factor[k, i, t] * solved[k, t]
            for t in range(length):
                solved[i, t] *= factor[i, i, t]
                weights[i, user, t] = solved[i, t]
    return error
