"""The simulated channel's convolution of K inputs into M outputs, by overlap-add."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ..runtime.jit import inline, kernel
from ..runtime.simd import Pointer, add_product, at, scalars, vectors, zero
from .fft_plan import FftPlan
from .layout import inverse_to_rows, transform_rows

_intrinsic: Any = intrinsic  # its callers leave out the first argument
PIECES = 4  # mixed at a time, so that each response is loaded once for all of them


@_intrinsic
def _samples_at(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.complex64)(address), emit


@inline
def _mix(h: Pointer, x: Pointer, users: int, y: Pointer) -> None:
    """y[piece] = sum over k of h[k] x[k, piece]"""
    s0 = s1 = s2 = s3 = zero()
    for k in range(users):
        gain, row = h[k], at(x, k * PIECES)
        s0, s1 = add_product(s0, gain, row[0]), add_product(s1, gain, row[1])
        s2, s3 = add_product(s2, gain, row[2]), add_product(s3, gain, row[3])
    y[0], y[1], y[2], y[3] = s0, s1, s2, s3


@kernel
def convolve(
    plan: FftPlan,
    taps: np.ndarray,
    addresses: np.ndarray,
    count: int,
    responses: np.ndarray,
    spectra: np.ndarray,
    mixed: np.ndarray,
    start: int,
    out: np.ndarray,
) -> None:
    """Add K inputs of `count` samples, through taps [M K, T], to out[:, start : start + count + T - 1].

    The inputs are given by their `addresses`: that spares stacking them.
    `responses`, `spectra` and `mixed` are blocked working arrays of M K, K PIECES and M PIECES rows.
    """
    users, antennas, length = len(addresses), len(out), taps.shape[1]
    hop, end = plan.size - length + 1, start + count + length - 1
    pieces = np.empty((users * PIECES, hop), np.complex64)
    results = np.empty((antennas * PIECES, plan.size), np.complex64)
    gain = np.full(1, 1 / plan.size, np.float32)
    transform_rows(plan, taps, responses)
    for first in range(0, count, PIECES * hop):
        given = min(PIECES * hop, count - first)
        for k in range(users):
            source, target = _samples_at(addresses[k] + 8 * first), at(scalars(pieces), k * PIECES * hop)
            for n in range(given):
                target[n] = source[n]
            for n in range(given, PIECES * hop):
                target[n] = 0
        transform_rows(plan, pieces, spectra)
        for block in range(len(spectra)):
            x = at(vectors(spectra), block * users * PIECES)
            for m in range(antennas):
                row = block * antennas + m
                _mix(at(vectors(responses), row * users), x, users, at(vectors(mixed), row * PIECES))
        inverse_to_rows(plan, mixed, gain, results)
        for row in range(len(results)):
            place = start + first + row % PIECES * hop
            result = at(scalars(results), row * plan.size)
            total = at(scalars(out), row // PIECES * out.shape[1] + place)
            for n in range(min(plan.size, end - place, out.shape[1] - place)):
                total[n] += result[n]
