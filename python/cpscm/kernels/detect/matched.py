"""B^H B and B^H y from the channel, without building B.

Column j of B, a stream of UE k, is the UE's response A[a, k, m] times a scalar C[j, a] for each
aliased bin a (spreading and the stream's delay). So the antennas are summed once per UE, and
only the short sum over aliases is done per stream. `first[k]` is UE k's first stream.
"""

import numpy as np

from ..runtime import waves
from ..runtime.jit import brief, inline, routine
from ..runtime.products import combine, dft4, dft8, dot_block, dots, load_some, row_start, store_some
from ..runtime.simd import (
    LANES,
    Pointer,
    add_conj_product,
    add_times,
    at,
    scalars,
    scale,
    splat,
    total,
    vectors,
    zero,
)
from .bundles import Channel


@inline
def _small_dft(x: Pointer, turns: Pointer, size: int, matrix: Pointer, out: Pointer, step: int) -> None:
    for n in range(size):
        x[n] = x[n] * turns[n]
    if size == 4:
        out[0], out[step], out[2 * step], out[3 * step] = dft4(x[0], x[1], x[2], x[3])
    elif size == 8:
        dft8(x, 1, out, step)
    else:
        combine(matrix, size, size, x, size, out, step)


@routine
def _respond(
    taps: Pointer, rows: int, shape: tuple, tones: Pointer, dft: Pointer, work: Pointer, out: Pointer
) -> None:
    """One block of responses [alias, rows + 1], from polyphase taps [row, L, depth] and a DFT over L.

    The spare row keeps the aliases from sharing cache sets.
    """
    aliases, depth = shape
    turns = at(tones, depth)
    for first in range(0, rows, waves.ROWS):
        count = min(waves.ROWS, rows - first)
        waves.evaluate(at(taps, first * aliases * depth), count * aliases, tones, depth, work)
        for row in range(count):
            phases, target = at(work, row * aliases), at(out, first + row)
            if aliases == 8:  # as a literal, it keeps the phases in registers
                _small_dft(phases, turns, 8, dft, target, rows + 1)
            else:
                _small_dft(phases, turns, aliases, dft, target, rows + 1)


@brief
def whiten(taps: np.ndarray, noise: np.ndarray, gains: np.ndarray) -> bool:
    """Antenna gains for one noise variance or M. A dead antenna gets 0. False if the taps are unusable."""
    antennas, count = len(taps), taps[0].size
    mean, least = 0.0, np.inf
    for antenna in range(antennas):
        source, power = scalars(taps[antenna]), np.float32(0)
        for n in range(count):
            power += source[n].real * source[n].real + source[n].imag * source[n].imag
        gains[antenna], mean = power > 0, mean + float(power) / antennas
        if noise[antenna % len(noise)] > 0:
            least = min(least, noise[antenna % len(noise)])
    for antenna in range(antennas):
        # An infinite weight on one antenna would leave no precision for the others.
        variance = noise[antenna % len(noise)] or (least if least < np.inf else 0.0)
        gains[antenna] /= np.sqrt(max(variance, 1e-12 * mean + 1e-60))
    return mean < np.inf


@routine
def weigh(
    taps: np.ndarray, gains: np.ndarray, first: np.ndarray, out: np.ndarray, energy: np.ndarray
) -> None:
    """Weighted taps [M, K, T] as rows [UE, antenna], and each stream's energy."""
    antennas, users, length = taps.shape
    for user in range(users):
        squares = zero()
        for antenna in range(antennas):
            source, gain = at(scalars(taps), (antenna * users + user) * length), gains[antenna]
            target = at(scalars(out), (user * antennas + antenna) * length)
            for t in range(0, length, LANES):
                # The last vector ends at the last tap, or is padded if the row is shorter than one.
                start = max(min(t, length - LANES), 0)
                value = scale(load_some(at(source, start), length), splat(gain))
                store_some(at(target, start), length, value)
        rows = at(scalars(out), user * antennas * length)
        for n in range(0, antennas * length, LANES):
            value = load_some(at(rows, n), antennas * length - n)
            squares = add_times(squares, value, value)
        energy[first[user] : first[user + 1]] = total(squares).real + total(squares).imag


@routine
def to_polyphase(rows: np.ndarray, out: np.ndarray) -> None:
    """Rows of taps as [K, M, L, depth], with tap i*L + r at [r, i], and the two ends of a phase `paired`."""
    aliases, depth = out.shape[2:]
    length = rows.shape[1]
    for row in range(len(rows)):
        source, target = at(scalars(rows), row * length), at(scalars(out), row * aliases * depth)
        for low in range((depth + 1) // 2):
            high = depth - 1 - low
            early, late = at(source, low * aliases), at(source, high * aliases)
            for phase in range(aliases):
                value = late[phase] if high * aliases + phase < length else np.complex64(0)
                terms = at(target, phase * depth)
                terms[low], terms[high] = waves.paired(early[phase], value) if low < high else (value, value)


@routine
def gram(
    response: np.ndarray, columns: np.ndarray, first: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """The lower triangle of B^H B: `reference.gram`. `work` holds 2 K L vectors."""
    blocks, aliases, height = response.shape[:3]
    users = len(first) - 1
    antennas = height // users
    cross, bounds = vectors(work), scalars(first)
    for block in range(blocks):
        column, triangle = vectors(columns[block]), vectors(out[block])
        for pair in range(0, users, 2):
            count = min(2, users - pair)
            for alias in range(aliases):
                channel = at(vectors(response), (block * aliases + alias) * height)
                mine = at(channel, pair * antennas)
                dots(
                    mine, count, channel, pair + count, antennas, at(cross, alias), (users * aliases, aliases)
                )
            for user in range(pair, pair + count):
                shared = at(cross, (user - pair) * users * aliases)
                # A literal L lets the short inner loops unroll.
                if aliases == 4:
                    _fold_gram(shared, column, 4, bounds, user, triangle)
                else:
                    _fold_gram(shared, column, aliases, bounds, user, triangle)


@inline
def _fold_gram(
    cross: Pointer, column: Pointer, aliases: int, first: Pointer, user: int, triangle: Pointer
) -> None:
    """A UE's rows of B^H B, from its row of A^H A as [other UE, alias]."""
    for row in range(first[user], first[user + 1]):
        left, target = at(column, row * aliases), at(triangle, row_start(row))
        other = 0
        for entry in range(row + 1):
            other += entry >= first[other + 1]
            shared, right, summed = at(cross, other * aliases), at(column, entry * aliases), zero()
            for alias in range(aliases):
                summed = add_conj_product(summed, left[alias], shared[alias] * right[alias])
            target[entry] = summed


@routine
def cross_spectra(response: np.ndarray, users: int, out: np.ndarray) -> None:
    """The lower triangle of A^H A, for blocked arrays with one alias."""
    antennas = response.shape[2] // users
    for block in range(len(response)):
        channel, target = vectors(response[block]), vectors(out[block])
        for i in range(0, users, 2):
            i1 = min(i + 1, users - 1)
            x0, x1 = at(channel, i * antennas), at(channel, i1 * antennas)
            for j in range(0, i + 1, 2):
                j1 = min(j + 1, i1)
                s00, s01, s10, s11 = dot_block(
                    x0, x1, at(channel, j * antennas), at(channel, j1 * antennas), antennas
                )
                target[row_start(i) + j], target[row_start(i1) + j], target[row_start(i1) + j1] = (
                    s00,
                    s10,
                    s11,
                )
                if j1 <= i:
                    target[row_start(i) + j1] = s01


@routine
def gram_from_lags(
    lags: np.ndarray, tones: np.ndarray, entries: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """`reference.gram`, where entry e is the trigonometric polynomial with coefficients lags[entries[e]]."""
    rows, terms = lags.shape
    values = vectors(work)
    for block in range(len(out)):
        waves.evaluate(scalars(lags), rows, vectors(tones[block]), terms, values)
        triangle, index = vectors(out[block]), scalars(entries)
        for entry in range(len(entries)):
            triangle[entry] = values[index[entry]]


@inline
def _fold_match(
    combined: Pointer, column: Pointer, aliases: int, bounds: tuple, shape: tuple, out: Pointer
) -> None:
    """A UE's entries of B^H y, from its entries of A^H y as [frame, alias]."""
    (stream, end), (frames, streams) = bounds, shape
    left, target = at(column, stream * aliases), at(out, stream)
    if end - stream > 1:
        dots(left, end - stream, combined, frames, aliases, target, (1, streams))
        return
    for frame in range(frames):
        summed = zero()
        for alias in range(aliases):
            summed = add_conj_product(summed, left[alias], combined[frame * aliases + alias])
        target[frame * streams] = summed


@routine
def _match_pair(
    channel: Pointer,
    pitch: int,
    bins: Pointer,
    sizes: tuple,
    column: Pointer,
    first: Pointer,
    count: int,
    work: Pointer,
    out: Pointer,
) -> None:
    """One block of B^H y for `count` UEs, one or two, whose streams `first` bounds."""
    aliases, antennas, frames, streams = sizes
    for alias in range(aliases):
        x, y = at(channel, alias * pitch), at(bins, alias * frames * antennas)
        dots(x, count, y, frames, antennas, at(work, alias), (frames * aliases, aliases))
    for user in range(count):
        combined, bounds = at(work, user * frames * aliases), (first[user], first[user + 1])
        if aliases == 4:
            _fold_match(combined, column, 4, bounds, (frames, streams), out)
        else:
            _fold_match(combined, column, aliases, bounds, (frames, streams), out)


@routine
def match(
    response: np.ndarray,
    bins: np.ndarray,
    columns: np.ndarray,
    first: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """B^H y as [block, frame, stream]: `reference.matched_filter`. `work` holds 2 F L vectors."""
    aliases, height = response.shape[1:3]
    users = len(first) - 1
    sizes = aliases, height // users, out.shape[1], out.shape[2]
    for block in range(len(out)):
        y, column, target = vectors(bins[block]), vectors(columns[block]), vectors(out[block])
        for pair in range(0, users, 2):
            channel, bounds = (
                at(vectors(response), block * aliases * height + pair * sizes[1]),
                at(scalars(first), pair),
            )
            _match_pair(
                channel, height, y, sizes, column, bounds, min(2, users - pair), vectors(work), target
            )


@routine
def match_taps(
    channel: Channel,
    block: int,
    bins: np.ndarray,
    columns: np.ndarray,
    first: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """`match` in one block, for a response that is made as it is needed. `work` holds (2M + 2F + 7) L."""
    taps, tones, dft = channel.polyphase, vectors(channel.tones[block]), scalars(channel.dft)
    users, antennas, aliases, depth = taps.shape
    response, rest = vectors(work), at(vectors(work), (2 * antennas + 1) * aliases)
    sizes = aliases, antennas, out.shape[1], out.shape[2]
    y, column, target = vectors(bins), vectors(columns), vectors(out)
    for pair in range(0, users, 2):
        count = min(2, users - pair)
        rows = count * antennas
        _respond(scalars(taps[pair]), rows, (aliases, depth), tones, dft, rest, response)
        _match_pair(response, rows + 1, y, sizes, column, at(scalars(first), pair), count, rest, target)
