"""B^H B and B^H y from the channel, without building B.

Column j of B, a stream of UE k, is the UE's response A[a, k, m] times a scalar C[j, a] for each
aliased bin a (spreading and the stream's delay). So the antennas are summed once per UE, and
only the short sum over aliases is done per stream. `first[k]` is UE k's first stream.
"""

import numpy as np

from .jit import inline, kernel
from .products import combine, dot_block, dots, row_start
from .simd import Pointer, add_conj_product, at, scalars, scale, splat, times_minus_j, vectors, zero


@inline
def _dft4(x0: Pointer, x1: Pointer, x2: Pointer, x3: Pointer) -> tuple:
    even, odd, even_turn, odd_turn = x0 + x2, x1 + x3, x0 - x2, times_minus_j(x1 - x3)
    return even + odd, even_turn + odd_turn, even - odd, even_turn - odd_turn


@inline
def _small_dft(x: Pointer, size: int, matrix: Pointer, out: Pointer, step: int) -> None:
    if size == 4:
        out[0], out[step], out[2 * step], out[3 * step] = _dft4(x[0], x[1], x[2], x[3])
    elif size == 8:
        e0, e1, e2, e3 = _dft4(x[0], x[2], x[4], x[6])
        o0, o1, o2, o3 = _dft4(x[1], x[3], x[5], x[7])
        root_half = splat(0.5**0.5)
        o1, o2 = scale(o1 + times_minus_j(o1), root_half), times_minus_j(o2)
        o3 = scale(times_minus_j(o3) - o3, root_half)
        out[0], out[step], out[2 * step], out[3 * step] = e0 + o0, e1 + o1, e2 + o2, e3 + o3
        out[4 * step], out[5 * step], out[6 * step], out[7 * step] = e0 - o0, e1 - o1, e2 - o2, e3 - o3
    else:
        combine(matrix, size, size, x, size, out, step)


@kernel
def _respond(
    taps: Pointer, rows: int, shape: tuple, tones: Pointer, dft: Pointer, work: Pointer, out: Pointer
) -> None:
    """One block of responses [alias, row], from polyphase taps [row, L, depth] and a DFT over L."""
    aliases, depth = shape
    for first in range(0, rows, 4):
        count = min(4, rows - first)
        for phase in range(aliases):
            weights = at(taps, (first * aliases + phase) * depth)
            combine(
                weights, count, aliases * depth, at(tones, phase * depth), depth, at(work, phase), aliases
            )
        for row in range(count):
            _small_dft(at(work, row * aliases), aliases, dft, at(out, first + row), rows)


@kernel
def respond(taps: np.ndarray, tones: np.ndarray, dft: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """The blocked response of polyphase taps [K, M, L, depth]."""
    users, antennas, aliases, depth = taps.shape
    for block in range(len(out)):
        here = vectors(tones[block])
        _respond(
            scalars(taps),
            users * antennas,
            (aliases, depth),
            here,
            scalars(dft),
            vectors(work),
            vectors(out[block]),
        )


@kernel
def to_polyphase(taps: np.ndarray, gains: np.ndarray, out: np.ndarray, energy: np.ndarray) -> None:
    """Weighted taps [M, K, T] as [K, M, L, depth], tap i*L + r at [r, i], and each UE's energy."""
    antennas, users, length = taps.shape
    aliases, depth = out.shape[2:]
    for user in range(users):
        total = np.float32(0)
        for antenna in range(antennas):
            source = at(scalars(taps), (antenna * users + user) * length)
            target = at(scalars(out), (user * antennas + antenna) * aliases * depth)
            gain = gains[antenna]
            for phase in range(aliases):
                for i in range(depth):
                    tap = source[i * aliases + phase] if i * aliases + phase < length else np.complex64(0)
                    real, imag = tap.real * gain, tap.imag * gain
                    target[phase * depth + i] = complex(real, imag)
                    total += real * real + imag * imag
        energy[user] = total


@kernel
def gram(
    response: np.ndarray, columns: np.ndarray, first: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """The lower triangle of B^H B. `work` holds 2 K L + L vectors."""
    blocks, aliases, height = response.shape[:3]
    users = len(first) - 1
    antennas = height // users
    cross, weighted = vectors(work), at(vectors(work), 2 * users * aliases)
    for block in range(blocks):
        column, triangle = vectors(columns[block]), vectors(out[block])
        for pair in range(0, users, 2):
            count = min(2, users - pair)
            for alias in range(aliases):
                channel = vectors(response[block, alias])
                mine = at(channel, pair * antennas)
                dots(
                    mine, count, channel, pair + count, antennas, at(cross, alias), (users * aliases, aliases)
                )
            for user in range(pair, pair + count):
                for row in range(first[user], first[user + 1]):
                    left, target = at(column, row * aliases), at(triangle, row_start(row))
                    for other in range(user + 1):
                        shared = at(cross, ((user - pair) * users + other) * aliases)
                        for alias in range(aliases):
                            weighted[alias] = add_conj_product(zero(), shared[alias], left[alias])
                        for entry in range(first[other], min(first[other + 1], row + 1)):
                            right, total = at(column, entry * aliases), zero()
                            for alias in range(aliases):
                                total = add_conj_product(total, weighted[alias], right[alias])
                            target[entry] = total


@kernel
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


@kernel
def gram_from_lags(
    lags: np.ndarray, tones: np.ndarray, entries: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """B^H B where entry e is the trigonometric polynomial with coefficients lags[entries[e]]."""
    rows, terms = lags.shape
    values = vectors(work)
    for block in range(len(out)):
        combine(scalars(lags), rows, terms, vectors(tones[block]), terms, values, 1)
        triangle, index = vectors(out[block]), scalars(entries)
        for entry in range(len(entries)):
            triangle[entry] = values[index[entry]]


@kernel
def _match_pair(
    channel: Pointer,
    pitch: int,
    bins: np.ndarray,
    column: Pointer,
    first: np.ndarray,
    work: Pointer,
    out: np.ndarray,
) -> None:
    """One block of B^H y for the one or two UEs whose streams `first` bounds."""
    aliases, frames, streams = len(bins), len(out), out.shape[1]
    antennas = bins.shape[1] // frames
    count = len(first) - 1
    for alias in range(aliases):
        y = vectors(bins[alias])
        dots(
            at(channel, alias * pitch),
            count,
            y,
            frames,
            antennas,
            at(work, alias),
            (frames * aliases, aliases),
        )
    for user in range(count):
        combined, stream = at(work, user * frames * aliases), first[user]
        if first[user + 1] - stream > 1:
            rows, target = first[user + 1] - stream, at(vectors(out), stream)
            dots(at(column, stream * aliases), rows, combined, frames, aliases, target, (1, streams))
            continue
        left, target = at(column, stream * aliases), at(vectors(out), stream)
        for frame in range(frames):
            total = zero()
            for alias in range(aliases):
                total = add_conj_product(total, left[alias], combined[frame * aliases + alias])
            target[frame * streams] = total


@kernel
def match(
    response: np.ndarray,
    bins: np.ndarray,
    columns: np.ndarray,
    first: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """B^H y as [block, frame, stream], from bins [block, alias, frame * M]. `work` holds 2 F L vectors."""
    height, users = response.shape[2], len(first) - 1
    for block in range(len(out)):
        for pair in range(0, users, 2):
            channel = at(vectors(response[block]), pair * (height // users))
            _match_pair(
                channel,
                height,
                bins[block],
                vectors(columns[block]),
                first[pair : pair + 3],
                vectors(work),
                out[block],
            )


@kernel
def match_taps(
    taps: np.ndarray,
    tones: np.ndarray,
    dft: np.ndarray,
    bins: np.ndarray,
    columns: np.ndarray,
    first: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """`match` for a response too large to store, made as it is needed. `work` holds (2M + 2F + 4) L."""
    users, antennas, aliases, depth = taps.shape
    channel, rest = vectors(work), at(vectors(work), 2 * antennas * aliases)
    for block in range(len(out)):
        for pair in range(0, users, 2):
            rows = min(2, users - pair) * antennas
            _respond(
                scalars(taps[pair]),
                rows,
                (aliases, depth),
                vectors(tones[block]),
                scalars(dft),
                rest,
                channel,
            )
            _match_pair(
                channel, rows, bins[block], vectors(columns[block]), first[pair : pair + 3], rest, out[block]
            )
