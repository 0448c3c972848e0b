"""The linear detector from channel and bins to spectra, one block at a time.

A block's Gram matrix, factor and matched output are used at once, so they never leave the cache.
Unbiasing needs every block's share of `trace`, so it is left to the caller.
"""

import numpy as np

from ..runtime.jit import kernel
from . import cholesky, matched


@kernel
def _finish(
    triangle: np.ndarray,
    loading: np.ndarray,
    valid: np.ndarray,
    work: tuple,
    out: np.ndarray,
    trace: np.ndarray,
) -> None:
    if len(loading) > out.shape[2]:
        triangle[0, -len(loading) :] = 0
    cholesky.factorise(triangle, loading, valid, work[0], triangle, trace)
    cholesky.solve(triangle, out, work[1], out)


@kernel
def from_response(
    response: np.ndarray,
    bins: np.ndarray,
    columns: np.ndarray,
    first: np.ndarray,
    loading: np.ndarray,
    valid: np.ndarray,
    triangle: np.ndarray,
    work: tuple,
    out: np.ndarray,
    trace: np.ndarray,
) -> None:
    for block in range(len(out)):
        here = slice(block, block + 1)
        matched.gram(response[here], columns[here], first, work[0], triangle)
        matched.match(response[here], bins[here], columns[here], first, work[0], out[here])
        _finish(triangle, loading, valid[here], work, out[here], trace)


@kernel
def from_lags(
    lags: tuple,
    taps: tuple,
    bins: np.ndarray,
    columns: np.ndarray,
    first: np.ndarray,
    loading: np.ndarray,
    valid: np.ndarray,
    triangle: np.ndarray,
    work: tuple,
    out: np.ndarray,
    trace: np.ndarray,
) -> None:
    for block in range(len(out)):
        here = slice(block, block + 1)
        matched.match_taps(
            taps[0], taps[1][here], taps[2], bins[here], columns[here], first, work[0], out[here]
        )
        matched.gram_from_lags(lags[0], lags[1][here], lags[2], work[0], triangle)
        _finish(triangle, loading, valid[here], work, out[here], trace)
