"""The named bundles of arrays that the estimator's kernels take. `phy.estimate.estimator` builds them."""

from typing import NamedTuple

import numpy as np


class Pilots(NamedTuple):
    """What follows from the grants alone. Each array but the last is [K]."""

    numbers: np.ndarray  # cover * shifts + shift
    alone: np.ndarray  # whether the UE has its cyclic shift to itself, and so shows its own phase step
    gains: np.ndarray  # what scales a despread pilot to the channel
    loads: np.ndarray  # power per chip: L_k / L
    spare: np.ndarray  # the pilots that no UE holds; first those whose cyclic shift is unused


class RawTaps(NamedTuple):
    """Least-squares taps of every pilot, whether or not a UE holds it."""

    covers: np.ndarray  # [shift, cover, frame]: the inverse of each shift's codes across the pilot frames
    taps: np.ndarray  # [pilot, M, T], in white noise of the antenna's power
    power: np.ndarray  # [pilot, M, T]
    snrs: np.ndarray  # [K, T]: each tap's signal-to-noise ratio on a mean antenna; zero for a silent UE
    shares: np.ndarray  # [M]: each antenna's signal-to-noise ratio over the mean one's


class ChannelEstimate(NamedTuple):
    taps: np.ndarray  # [M, K, T] at the middle of the pilots; zero for a silent UE
    noise_var: np.ndarray  # [M], as measured; 0 for a dead antenna
    error_var: np.ndarray  # [M], what the taps' error adds to it
    antenna_gains: np.ndarray  # [M] weights that bring noise and error to unit power
    active: np.ndarray  # [K] bool
    phase_step_rad: np.ndarray  # [K] advance from frame to frame
    phase_step_precision: np.ndarray  # [K] its inverse variance; 0 where the pilots cannot tell
    power: np.ndarray  # [K] channel power per antenna
    delay_chips: np.ndarray  # [K] mean delay from the slot's start


class Estimator(NamedTuple):
    pilots: Pilots
    raw: RawTaps
    channel: ChannelEstimate
