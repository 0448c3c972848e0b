"""The named bundles of arrays that the detector's kernels take.

"Blocked" arrays are those of `waveform.layout`, and end in a vector's two planes. Kernels do not check
bounds: `phy.detect.equaliser` builds these, and owns their shapes.
"""

from typing import NamedTuple

import numpy as np

from ..waveform.fft_plan import FftPlan


class Streams(NamedTuple):
    """What follows from the grants alone."""

    first: np.ndarray  # [K + 1]: each UE's first stream, and then Kv
    bits: np.ndarray  # [K] bits per symbol
    columns: (
        np.ndarray
    )  # blocked [block, 1, stream * L + alias]: a stream's column of B over its UE's response
    valid: np.ndarray  # blocked [block, 1, 1]: 1 in the lanes that hold a bin


class Channel(NamedTuple):
    """The paper's matrix B, weighted for unit noise. It is held as a response or as polyphase taps."""

    gains: np.ndarray  # [M] antenna weights
    taps: np.ndarray  # [UE * M + antenna, T], weighted
    energy: np.ndarray  # [Kv] the mean of each stream's entry on the diagonal of B^H B
    response: np.ndarray  # blocked [block, alias, UE * M + antenna]; no blocks if `polyphase` serves
    polyphase: np.ndarray  # [K, M, L, depth], from `matched.to_polyphase`; no rows if `response` serves
    tones: np.ndarray  # blocked: see `phy.tables.polyphase`
    dft: np.ndarray  # [L, L]


class Lags(NamedTuple):
    """B^H B from the channels' correlations. See `phy.tables.lag_plan`. Unused if `entries` is empty."""

    fft: FftPlan  # of the coarse grid
    unit_gain: np.ndarray  # [1]
    coarse: np.ndarray  # blocked: the response on that grid
    cross: np.ndarray  # blocked: the lower triangle of A^H A there
    correlations: np.ndarray  # [pair of UEs, lag]
    places: np.ndarray  # [polynomial, term]: where each coefficient lies in `correlations`
    weights: np.ndarray  # [polynomial, term]
    coefficients: np.ndarray  # [polynomial, term], with the two ends `waves.paired`
    tones: np.ndarray  # blocked: each term's cosine or sine
    entries: np.ndarray  # the polynomial of each entry of the lower triangle


class Solver(NamedTuple):
    """The per-bin solve. The order is Kv rounded up to even, and triangles are packed by rows.

    `gram`, `factor` and `matched` have every block if they are kept for later, or else one that is reused.
    """

    gram: np.ndarray  # [block, entry]: B^H B
    factor: np.ndarray  # [block, entry]: the Cholesky factor of B^H B + diag(loading)
    matched: np.ndarray  # [block, frame, stream]: B^H y
    loading: np.ndarray  # [order]
    trace: np.ndarray  # [order]: the inverse's diagonal, summed over the bins
    sinr: np.ndarray  # [Kv] linear, as predicted
    unbiasing: np.ndarray  # [Kv]: the paper's alpha
    work: np.ndarray  # vectors that the steps take turns with
    solving: np.ndarray  # vectors [frames rounded up to even, order]


class Frames(NamedTuple):
    """A batch of frames on its way through the detector."""

    antenna_fft: FftPlan  # of N points
    stream_fft: FftPlan  # of P points
    gains: np.ndarray  # [M]: the antenna weights, with the scale of both FFTs
    bins: np.ndarray  # blocked [block, alias, frame * M + antenna]: y
    spectra: np.ndarray  # blocked [block, 1, frame * Kv + stream]: the estimates


class Equaliser(NamedTuple):
    streams: Streams
    channel: Channel
    lags: Lags
    solver: Solver
    frames: Frames


class SoftSymbols(NamedTuple):
    symbols: np.ndarray  # [frames, Kv, P], unbiased
    variance: np.ndarray  # [Kv] of their error; infinite for a silent stream
    phase_step_rad: np.ndarray  # [K] advance from frame to frame, which has been removed
    phase_rad: np.ndarray  # [K] at the middle of the pilots, removed too


class Priors(NamedTuple):
    """What soft decisions tell the next pass."""

    means: np.ndarray  # [frames, Kv, P], with the phases that the detector sees
    variance: np.ndarray  # [Kv], one for all of a stream's symbols
    spectra: np.ndarray  # `means` in the layout and scale of `Frames.spectra`
