"""A slot's per-UE figures, in one call where NumPy would take a dozen."""

from typing import NamedTuple

import numpy as np

from ..estimate.bundles import ChannelEstimate
from ..runtime.jit import stage


class UeFigures(NamedTuple):
    """Each is [K]."""

    sinr: np.ndarray  # linear
    cfo_hz: np.ndarray
    timing_chips: np.ndarray
    power: np.ndarray


class SlotOffsets(NamedTuple):
    """What all UEs of a slot have in common."""

    cfo_hz: float
    late_chips: float  # after the slot's nominal start
    hz_per_rad: float  # of a phase step
    max_streams: int


@stage
def figures(
    first: np.ndarray,
    channel: ChannelEstimate,
    variance: np.ndarray,
    phase_step_rad: np.ndarray,
    common: SlotOffsets,
    out: UeFigures,
) -> None:
    for user in range(len(phase_step_rad)):
        streams, error = first[user + 1] - first[user], 0.0
        for stream in range(first[user], first[user + 1]):
            error += variance[stream]
        out.sinr[user] = streams / error
        out.cfo_hz[user] = common.cfo_hz + common.hz_per_rad * phase_step_rad[user]
        out.timing_chips[user] = common.late_chips + channel.delay_chips[user]
        out.power[user] = channel.power[user] * streams / common.max_streams
