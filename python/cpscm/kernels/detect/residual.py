"""What the data frames say about the channel's error, given estimates of the symbols."""

import numpy as np

from ..runtime.jit import stage
from ..runtime.products import dots
from ..runtime.simd import add_conj_product, add_product, at, conj, total, vectors, zero
from .bundles import Equaliser


@stage
def correlate(equaliser: Equaliser, means: np.ndarray, work: np.ndarray, out: np.ndarray) -> float:
    """out[UE, antenna] = sum over frames of conj(x) r, for the residual r = y - A x in each bin.

    x is what the UE sent if its streams' spectra are `means`. Returns the residual's energy.
    `work` holds 2 K F + M K + M F vectors.
    """
    response, bins = equaliser.channel.response, equaliser.frames.bins
    columns, first = equaliser.streams.columns, equaliser.streams.first
    blocks, aliases, height = response.shape[:3]
    users, streams = len(first) - 1, first[-1]
    frames = means.shape[2] // streams
    antennas = height // users
    by_user = vectors(work)
    by_frame = at(by_user, users * frames)
    channel = at(by_frame, users * frames)
    residual = at(channel, height)
    energy = 0.0
    for block in range(blocks):
        mean, column = vectors(means[block]), vectors(columns[block])
        for alias in range(aliases):
            given, y = vectors(response[block, alias]), vectors(bins[block, alias])
            for user in range(users):
                for frame in range(frames):
                    x = zero()
                    for stream in range(first[user], first[user + 1]):
                        x = add_product(x, column[stream * aliases + alias], mean[frame * streams + stream])
                    by_user[user * frames + frame], by_frame[frame * users + user] = x, conj(x)
                for antenna in range(antennas):
                    channel[antenna * users + user] = given[user * antennas + antenna]
            dots(by_frame, frames, channel, antennas, users, residual, (1, frames))
            squares = zero()
            for antenna in range(antennas):
                for frame in range(frames):
                    miss = y[frame * antennas + antenna] - residual[antenna * frames + frame]
                    residual[antenna * frames + frame] = miss
                    squares = add_conj_product(squares, miss, miss)
            energy += total(squares).real
            dots(by_user, users, residual, antennas, frames, vectors(out[block, alias]), (antennas, 1))
    return energy
