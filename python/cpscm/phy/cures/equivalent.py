"""The cures for the stage blocks, whose later stages know only white noise and one channel a slot.

A slot that needs cures is detected here. What goes on is the slot as it would have been with those
symbol estimates, errors and all, sent through the channel at its pilots.
"""

import numpy as np
import scipy.fft

from ...cell import Cell
from ...kernels.estimate import symptoms
from ...kernels.estimate.bundles import ChannelEstimate
from ...kernels.runtime.buffers import Workspace
from ...kernels.runtime.clock import make_clock
from ...kernels.slot import Demodulator, demodulate, find_symptoms
from ...kernels.waveform.frames import as_chips
from ..detect.demodulator import make_demodulator
from ..detect.soft_symbols import removed_phasors
from ..interference import tones
from ..waveform import slot
from ..waveform.modulator import modulate
from .findings import Findings
from .rejection import Interference, detect_by_bands, whiten
from .walk import FrameWalk

# Another detection is used if it has this much less error than the first.
_WORTHWHILE = 0.8


def cured_slot(
    cell: Cell, chips: np.ndarray, memory: Workspace
) -> tuple[np.ndarray, ChannelEstimate, Findings]:
    """A slot's data frames [M, data frames * (CP + N)], their channel, and what it needed."""
    parts, pilots = _first_pass(cell, chips, memory)
    signs, interference = find_symptoms(parts), None
    cures: list[str] = []
    if signs & symptoms.COLOURED:
        chips = chips.copy()
        removed = tones.excise(chips)
        chips, coloured, interference, _ = whiten(cell, chips, removed, memory)
        cures = ["tones"] * bool(removed) + ["whitening"] * coloured
        parts, pilots = _first_pass(cell, chips, memory)
        signs = find_symptoms(parts)
    channel, best = parts.estimator.channel, None
    active = np.isfinite(parts.soft.variance)
    least = _WORTHWHILE * parts.soft.variance[active].sum()
    banded = detect_by_bands(cell, chips, parts, memory) if interference else None
    if banded and (error := banded.variance[active].sum()) < least:
        best, least = banded.symbols, error
        cures.append("sub-bands")
    doppler_hz: np.ndarray | None = np.zeros(len(cell.ues))
    if signs & (symptoms.MISFIT | symptoms.PHASE_NOISE) and active.any():
        walk = FrameWalk(cell, chips, parts, pilots, bool(signs & symptoms.PHASE_NOISE), memory)
        walk.sweep({})
        if walk.variance[:, active].mean(axis=0).sum() < least:
            best = walk.symbols
            cures.append("bursts" if walk.bursts else "tracking")
        doppler_hz = walk.channel.doppler_rad * cell.chip_rate / (2 * np.pi * cell.frame_length)
        if walk.bursts:
            quiet = interference or Interference.none(float(channel.noise_var.mean()))
            interference, doppler_hz = quiet.with_power(walk.burst_power), None
    found = Findings(tuple(cures), interference if set(cures) - {"tracking"} else None, doppler_hz)
    if best is None:
        return slot.data_chips(cell, chips), channel, found
    steady = parts.soft._replace(phase_step_rad=channel.phase_step_rad, phase_rad=0 * parts.soft.phase_rad)
    return (_through(cell, channel.taps, best * removed_phasors(cell, steady)[:, :, None]), channel, found)


def _first_pass(cell: Cell, chips: np.ndarray, memory: Workspace) -> tuple[Demodulator, np.ndarray]:
    parts = memory.bundle(make_demodulator, cell)
    pilots = slot.despread_pilots(cell, as_chips(chips), slot.lead_frames(cell) * cell.frame_length, memory)
    demodulate(parts, as_chips(chips), pilots, make_clock())
    return parts, pilots


def _through(cell: Cell, taps: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    spectra = np.zeros((cell.antennas, cell.data_frames, cell.fft_size), np.complex64)
    for user, ue in enumerate(cell.ues):
        sent = modulate(cell, ue.id, symbols[:, cell.stream_slice(ue.id)]).reshape(cell.data_frames, -1)
        spectra += scipy.fft.fft(taps[:, user], cell.fft_size)[:, None] * scipy.fft.fft(
            sent[:, cell.cp_length :]
        )
    frames = scipy.fft.ifft(spectra)
    return np.concatenate([frames[:, :, -cell.cp_length :], frames], axis=2).reshape(cell.antennas, -1)
