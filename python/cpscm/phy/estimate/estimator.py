"""Channels, noise, frequency offsets and activity from one slot's pilots."""

from functools import lru_cache

import numpy as np

from ...cell import Cell
from ...kernels.estimate import denoise, least_squares
from ...kernels.estimate.bundles import ChannelEstimate, Estimator, Pilots, RawTaps
from ...kernels.runtime.buffers import Workspace
from ...kernels.waveform.frames import Chips
from .. import tables
from ..waveform import slot


def make_estimator(memory: Workspace, cell: Cell) -> Estimator:
    antennas, users, length = cell.antennas, len(cell.ues), slot.tap_count(cell)
    shifts, frames = cell.pilot_shifts, cell.pilot_frames
    raw = RawTaps(
        covers=memory.array("covers", (shifts, frames, frames)),
        taps=memory.array("raw taps", (frames * shifts, antennas, length)),
        power=memory.array("tap power", (frames * shifts, antennas, length), np.float32),
        snrs=memory.array("tap snrs", (users, length), np.float32),
        shares=memory.array("antenna shares", (antennas,), np.float32),
    )
    noise_var, error_var, antenna_gains = np.zeros((3, antennas), np.float32)
    phase_step_rad, phase_step_precision, power, delay_chips = np.zeros((4, users))
    channel = ChannelEstimate(
        taps=memory.array("taps", (antennas, users, length)),
        noise_var=noise_var,
        error_var=error_var,
        antenna_gains=antenna_gains,
        active=np.zeros(users, bool),
        phase_step_rad=phase_step_rad,
        phase_step_precision=phase_step_precision,
        power=power,
        delay_chips=delay_chips,
    )
    return Estimator(_pilots(cell), raw, channel)


def estimate(
    cell: Cell, chips: Chips, memory: Workspace, phase_step_rad: np.ndarray | None = None
) -> ChannelEstimate:
    """Estimate from a slot's chips. The result lies in `memory`, until the next estimate there.

    UEs on one cyclic shift differ only by a code across the pilot frames, which their frequency
    offsets disturb. Given their `phase_step_rad`, that is undone.
    """
    estimator = memory.bundle(make_estimator, cell)
    delays = slot.despread_pilots(cell, chips, slot.lead_frames(cell) * cell.frame_length, memory)
    estimator.channel.phase_step_rad[:] = 0 if phase_step_rad is None else phase_step_rad
    least_squares.least_squares_taps(estimator, delays)
    denoise.wiener_denoise(estimator)
    return estimator.channel


def known_channel(taps: np.ndarray, noise_var: np.ndarray, by_ue: np.ndarray) -> ChannelEstimate:
    """An estimate from elsewhere. The rows of by_ue [5, K] are the fields from `active` on."""
    noise_var = np.asarray(noise_var, np.float32)
    active, phase_step_rad, phase_step_precision, power, delay_chips = np.array(by_ue, float)
    return ChannelEstimate(
        taps=np.ascontiguousarray(taps, np.complex64),
        noise_var=noise_var,
        error_var=np.zeros_like(noise_var),
        antenna_gains=np.ones_like(noise_var),
        active=active > 0,
        phase_step_rad=phase_step_rad,
        phase_step_precision=phase_step_precision,
        power=power,
        delay_chips=delay_chips,
    )


@lru_cache(16)
def _pilots(cell: Cell) -> Pilots:
    streams = tables.stream_counts(cell).astype(np.float32)
    held = np.zeros((cell.pilot_frames, cell.pilot_shifts), bool)
    held.flat[tables.pilots(cell)] = True
    unused = np.broadcast_to(~held.any(axis=0), held.shape)
    return Pilots(
        spare=np.concatenate([np.flatnonzero(unused), np.flatnonzero(~held & ~unused)]),
        numbers=tables.pilots(cell),
        alone=~tables.shares_shift(cell) & (cell.pilot_frames > 1),
        gains=(streams * np.float32(cell.stream_length * cell.pilot_frames)) ** np.float32(-0.5),
        loads=streams / np.float32(cell.max_streams),
    )
