"""Cheap signs, on every slot, that the noise is not white or that the channel does not stand still."""

import numpy as np

from ..runtime.jit import routine
from ..runtime.products import load_some
from ..runtime.simd import LANES, Pointer, add_conj_product, at, scalars, total, zero
from .bundles import Estimator

COLOURED = 1  # see `is_coloured`
MISFIT = 2  # the data frames hold more that the channel cannot explain than the pilots do
DEAF_ANTENNA = 4  # see `has_deaf_antenna`
PHASE_NOISE = 8  # some stream's decisions show much more error than either
SURVEY = 16  # no symptom: one slot in a while is looked at closely, for the reports
_MOST_ROWS = 8


@routine
def _dot(x: Pointer, y: Pointer, count: int) -> complex:
    summed = zero()
    for t in range(0, count, LANES):
        summed = add_conj_product(summed, load_some(at(x, t), count - t), load_some(at(y, t), count - t))
    return total(summed)


@routine
def is_coloured(estimator: Estimator) -> bool:
    """Whether the spare pilots hold noise that is alike on two antennas, or narrow in frequency on one."""
    raw, rows = estimator.raw, estimator.pilots.spare[:_MOST_ROWS]
    antennas, length = raw.taps.shape[1:]
    chance = 1 / max(len(rows) * length, 1)
    alike = 0.0
    for antenna in range(antennas if len(rows) else 0):
        own = other = 1e-30
        across = along = 0j
        for row in rows:
            x, y = scalars(raw.taps[row, antenna]), scalars(raw.taps[row, (antenna + 1) % antennas])
            own, other = own + _dot(x, x, length).real, other + _dot(y, y, length).real
            across, along = across + _dot(x, y, length), along + _dot(x, at(x, 1), length - 1)
        if abs(along) ** 2 / own**2 > 0.1 + 10 * chance:
            return True
        alike += abs(across) ** 2 / (own * other) / antennas
    return antennas > 1 and alike > 0.04 + chance * (1 + 10 / np.sqrt(antennas))


@routine
def has_deaf_antenna(estimator: Estimator) -> bool:
    """Whether a live antenna hears hardly any of the pilots, as one of a skewed radio does."""
    for antenna in range(len(estimator.raw.shares)):
        if estimator.channel.noise_var[antenna] > 0 and estimator.raw.shares[antenna] < 0.1:
            return True
    return False
