"""Random access: a UE calls with a tone of its own, in a slot that nobody was granted.

A tone is found whatever its delay, and all UEs can call at once. docs/reference/air-control.md specifies it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from ...cell import Cell
from ..waveform.shaping import LEVEL

_FALSE_ALARMS = 1e-7  # for each FFT bin and slot
_SPURS = 10**-4.5  # what lies this far below the strongest tone may be its product
_IMAGE = 10**-2  # and this far below its mirror, that tone's IQ image
_HOP = 0x9E3779B1


class Calls(NamedTuple):
    ue_ids: tuple[int, ...]
    noise_var: np.ndarray  # [M], between the tones


def tone_count(cell: Cell) -> int:
    """T: they lie a bin apart, over the middle three quarters of the band, and none is at DC."""
    return 2 * max(1, 3 * cell.fft_size // 8)


def tones(cell: Cell, ue_ids: np.ndarray, slot: int) -> np.ndarray:
    """Each UE's tone. They hop, so no UE stays in a fade or on a spur, or shares a tone for long."""
    count = tone_count(cell)
    hop = (slot * _HOP % 2**32 >> 8) % count
    return (ue_ids + (ue_ids // count + 1) * hop) % count


def call_samples(cell: Cell, ue_id: int, slot: int) -> np.ndarray:
    """A slot whose peak has one stream's power. Its last third is silent, for the round trip."""
    tone = int(tones(cell, np.array([ue_id], np.int64), slot)[0])
    turns = (tone + 0.5 - tone_count(cell) / 2) / (cell.fft_size * cell.oversampling)
    envelope = _envelope(2 * cell.slot_samples // 3) * np.float32(LEVEL / np.sqrt(cell.max_streams))
    phase = (2 * np.pi * (turns * np.arange(len(envelope)) % 1)).astype(np.float32)
    samples = np.zeros(cell.slot_samples, np.complex64)
    samples.real[: len(envelope)] = envelope * np.cos(phase)
    samples.imag[: len(envelope)] = envelope * np.sin(phase)
    return samples


def find_calls(cell: Cell, slot: int, chips: np.ndarray) -> Calls:
    """The registered UEs whose tones are in the slot [M, slot_length]."""
    fine = scipy.fft.next_fast_len(-(-cell.slot_length // cell.fft_size))  # FFT bins from tone to tone
    spectra = scipy.fft.fft(chips * _window(cell), fine * cell.fft_size)
    count = tone_count(cell)
    bins = (np.arange(count)[:, None] - count // 2) * fine + np.arange(fine)
    power = np.nan_to_num(abs(spectra.take(bins, axis=1)) ** 2)  # [M, tone, fine]; a tone is in the middle
    noise_var = np.median(power[:, :, 0], axis=1) / np.log(2)
    scale = np.maximum(noise_var, max(1e-12 * float(power.max()), 1e-30))
    # A quarter of a bin either way allows for what is left of the UE's frequency error.
    near = abs(np.arange(fine) - fine / 2) <= max(fine / 4, 0.5)
    peaks = (power[:, :, near] / scale[:, None, None]).sum(axis=0).max(axis=1)
    # The margin is for the error of the median.
    threshold = scipy.special.gammainccinv(len(chips), _FALSE_ALARMS) * (1 + 2 / np.sqrt(count))
    found = (peaks > max(threshold, _SPURS * peaks.max())) & (peaks > _IMAGE * peaks[::-1])
    if not found.all():
        noise_var = np.median(power[:, ~found].reshape(len(chips), -1)[:, ::3], axis=1) / np.log(2)
    ue_ids = np.array([ue.id for ue in cell.ues], np.int64)
    return Calls(tuple(ue_ids[found[tones(cell, ue_ids, slot)]].tolist()), noise_var)


@lru_cache(8)
def _envelope(samples: int) -> np.ndarray:
    return (np.sin(np.pi * np.arange(samples) / samples) ** 2).astype(np.float32)


@lru_cache(8)
def _window(cell: Cell) -> np.ndarray:
    """Of unit energy. It falls off at the edges, where the slots on either side may reach in."""
    time = np.arange(cell.slot_length) + 0.5
    edge = np.minimum(time, time[::-1]) / (cell.slot_length / 4)
    window = np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
    return (window / np.linalg.norm(window)).astype(np.float32)
