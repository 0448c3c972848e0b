"""The detector's stages: equation 13 in every bin, a block of bins at a time.

A block's Gram matrix, factor and matched output are used at once, so they need never leave the cache.
"""

import numpy as np

from ..runtime.jit import inline, routine, stage
from ..runtime.products import row_start
from ..runtime.simd import LANES, Pointer, add_times, at, scalars, scale, splat, total, vectors, zero
from ..runtime.waves import paired
from ..waveform import layout
from ..waveform.frames import Chips
from . import cholesky, matched
from .bundles import Channel, Equaliser, Frames, Lags, Priors

MATCH, GRAM, FACTORISE, SOLVE, MISFIT = 1, 2, 4, 8, 16
FIRST_USE, REUSE = MATCH + GRAM + FACTORISE + SOLVE, MATCH + SOLVE  # of a channel, if its factors are kept
# With FIRST_USE, for `equalise` only: a large array may take SINR and alpha from a sample of the bins.
SAMPLE_SINR = 32


@routine
def _correlate(channel: Channel, lags: Lags, users: int) -> None:
    """A^H A has only 2T - 1 lags, so a coarse grid of bins gives all of them."""
    layout.transform_rows(lags.fft, channel.taps, lags.coarse)
    matched.cross_spectra(lags.coarse, users, lags.cross)
    layout.inverse_to_rows(lags.fft, lags.cross, lags.unit_gain, lags.correlations)
    for n in range(lags.places.size):
        correlation = scalars(lags.correlations)[scalars(lags.places)[n]]
        scalars(lags.coefficients)[n] = correlation * scalars(lags.weights)[n]
    for row in range(len(lags.coefficients)):
        terms, last = scalars(lags.coefficients[row]), lags.coefficients.shape[1] - 1
        for low in range(last // 2):
            terms[low], terms[last - low] = paired(terms[low], terms[last - low])


@stage
def set_channel(equaliser: Equaliser, taps: np.ndarray, gains: np.ndarray) -> None:
    """Take taps [M, K, T] and the antenna `gains` that bring the noise to unit power: equations 5 and 12."""
    channel, frames, first = equaliser.channel, equaliser.frames, equaliser.streams.first
    fft_scale = (frames.antenna_fft.size * frames.stream_fft.size) ** -0.5
    for antenna in range(len(gains)):
        channel.gains[antenna], frames.gains[antenna] = gains[antenna], gains[antenna] * fft_scale
    matched.weigh(taps, gains, first, channel.taps, channel.energy)
    if len(channel.response):
        layout.transform_rows(frames.antenna_fft, channel.taps, channel.response)
    else:
        matched.to_polyphase(channel.taps, channel.polyphase)
    if len(equaliser.lags.entries):
        _correlate(channel, equaliser.lags, len(first) - 1)


@stage
def transform_frames(frames: Frames, chips: Chips, starts: np.ndarray) -> None:
    """The weighted virtual antennas y of the N chips from each of `starts`: equation 4."""
    layout.transform_frames(frames.antenna_fft, chips, starts, frames.gains, frames.bins)


@inline
def _kept(array: np.ndarray, block: int) -> slice:
    """That block if the array keeps all of them, or else its only one."""
    index = min(block, len(array) - 1)
    return slice(index, index + 1)


@inline
def _energy(x: Pointer, count: int) -> float:
    energy = 0.0
    # Short runs, so that float32 keeps the precision that the difference from the solve needs.
    for first in range(0, count, 64):
        even = odd = zero()
        for n in range(first, min(first + 64, count) - 1, 2):
            even, odd = add_times(even, x[n], x[n]), add_times(odd, x[n + 1], x[n + 1])
        if first + 64 >= count and count % 2:
            even = add_times(even, x[count - 1], x[count - 1])
        energy += float(total(even + odd).real) + float(total(even + odd).imag)
    return energy


@inline
def _may_sample(equaliser: Equaliser) -> bool:
    """Whether the inverse's diagonal is costly, and changes so slowly that a sample of bins gives its mean.

    It does change slowly with a short channel and twice as many live virtual antennas as streams.
    """
    channel, frames = equaliser.channel, equaliser.frames
    bins, streams, live = frames.stream_fft.size, len(channel.energy), 0
    for gain in channel.gains:
        live += gain > 0
    spare = live >= 2 * (len(equaliser.streams.first) - 1) and live * frames.bins.shape[1] >= 2 * streams
    smooth = 2 * cholesky.SAMPLING * channel.taps.shape[1] <= frames.antenna_fft.size
    return streams >= 48 and spare and smooth and bins >= 256 and bins % (cholesky.SAMPLING * LANES) == 0


@stage
def run_steps(equaliser: Equaliser, steps: int) -> float:
    """Some of the steps of equation 13, named above and added together.

    With MISFIT, returns the sum of y^H (B B^H + I)^-1 y over bins and frames: see `error_power`.
    """
    streams, channel, lags, solver, frames = equaliser
    order, count, misfit = len(solver.loading), len(channel.energy), 0.0
    for block in range(len(frames.bins)):
        here = slice(block, block + 1)
        gram, factor = solver.gram[_kept(solver.gram, block)], solver.factor[_kept(solver.factor, block)]
        output, columns, bins = (
            solver.matched[_kept(solver.matched, block)],
            streams.columns[here],
            frames.bins[here],
        )
        if steps & MATCH and len(channel.response):
            matched.match(channel.response[here], bins, columns, streams.first, solver.work, output)
        elif steps & MATCH:
            matched.match_taps(channel, block, bins, columns, streams.first, solver.work, output)
        if steps & MISFIT:
            misfit += _energy(vectors(bins), bins.shape[1] * bins.shape[2])
        if steps & GRAM:
            if len(lags.entries):
                matched.gram_from_lags(lags.coefficients, lags.tones[here], lags.entries, solver.work, gram)
            else:
                matched.gram(channel.response[here], columns, streams.first, solver.work, gram)
            for entry in range(row_start(count), row_start(order)):
                vectors(gram)[entry] = zero()  # the row that pads the order to even
        if steps & FACTORISE:
            cholesky.decompose(vectors(gram), solver.loading, vectors(factor))
        if steps & SOLVE:
            target = vectors(frames.spectra[here])
            misfit -= cholesky.solve(
                vectors(factor), vectors(output), output.shape[1], count, solver.solving, target
            )
        if steps & FACTORISE and steps & SAMPLE_SINR:
            cholesky.sample_trace(vectors(factor), block, solver.work, solver.trace)
        elif steps & FACTORISE:
            valid = vectors(streams.valid)[block]
            cholesky.add_trace(vectors(factor), valid, vectors(solver.work), solver.trace)
    return misfit


@stage
def equalise(equaliser: Equaliser, steps: int) -> float:
    """The spectra (B^H B + I)^-1 B^H y of equation 13, and each stream's SINR and alpha. See `run_steps`."""
    solver, energy = equaliser.solver, equaliser.channel.energy
    for j in range(len(solver.loading) if steps & FACTORISE else 0):
        solver.loading[j] = max(1, cholesky.MIN_LOADING * energy[j]) if j < len(energy) else 1
        solver.trace[j] = 0
    if not _may_sample(equaliser):
        steps &= ~SAMPLE_SINR
    misfit = run_steps(equaliser, steps)
    if steps & SAMPLE_SINR and not cholesky.correct_trace(solver.work, solver.trace):
        solver.trace[:] = 0
        run_steps(equaliser, steps & (GRAM + FACTORISE))
    bins = equaliser.frames.stream_fft.size
    cholesky.unbias(solver.trace, solver.loading, bins, solver.sinr, solver.unbiasing)
    return misfit


@stage
def to_symbols(frames: Frames, gains: np.ndarray, out: np.ndarray) -> None:
    """Each stream's P-point inverse DFT, times its gain, into out [frame * Kv + stream, P]."""
    layout.inverse_to_rows(frames.stream_fft, frames.spectra, gains, out)


@stage
def equalise_with_priors(equaliser: Equaliser, priors: Priors, noise: float) -> None:
    """Each stream's extrinsic spectrum and SINR, from the kept B^H B and B^H y.

    With D = noise/prior variance, the posterior is (B^H B + D)^-1 (B^H y + D means). Taking the stream's
    own prior out again leaves an unbiased estimate, whose error the next soft decision may treat as noise.
    """
    solver, energy, spectra = equaliser.solver, equaliser.channel.energy, equaliser.frames.spectra
    blocks, frames, streams = solver.matched.shape[:3]
    loading, sinr, alpha, bins = (
        solver.loading,
        solver.sinr,
        solver.unbiasing,
        equaliser.frames.stream_fft.size,
    )
    solver.trace[:] = 0
    for j in range(streams):
        # A prior much sharper than the noise gains nothing, and float32 could not take it out again.
        wanted = min(noise / max(priors.variance[j], 1e-30), 100 * energy[j])
        loading[j] = max(noise, wanted, cholesky.MIN_LOADING * energy[j])
    factor = solver.factor[:1]
    for block in range(blocks):
        here = slice(block, block + 1)
        output, mean = vectors(solver.matched[block]), vectors(priors.spectra[block])
        target = vectors(spectra[block])
        for n in range(0, frames * streams, streams):
            for j in range(streams):
                target[n + j] = output[n + j] + scale(mean[n + j], splat(loading[j]))
        valid = equaliser.streams.valid[here]
        cholesky.factorise(solver.gram[here], loading, valid, solver.work, factor, solver.trace)
        cholesky.solve(vectors(factor), target, frames, streams, solver.solving, target)
    cholesky.unbias(solver.trace, loading, bins, sinr, alpha)
    for j in range(streams):
        squares = zero()
        for block in range(blocks):
            mean = at(vectors(priors.spectra), block * frames * streams)
            target = at(vectors(spectra), block * frames * streams)
            for n in range(j, frames * streams, streams):
                change = scale(target[n] - mean[n], splat(alpha[j]))
                squares = add_times(squares, change, change)
                target[n] = change + mean[n] if alpha[j] else zero()
        if alpha[j]:
            # The two errors are independent, so the change shows when the priors were too sure of themselves.
            expected = noise / loading[j] * (1 + 1 / sinr[j])
            surprise = (total(squares).real + total(squares).imag) / frames / expected
            sinr[j] *= loading[j] / noise / (surprise if surprise > 1 + 2 / np.sqrt(frames * bins) else 1)
