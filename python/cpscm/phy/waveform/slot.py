"""The slot: data frames around a block of pilot frames. docs/reference/air-format.md specifies it."""

from functools import lru_cache

import numpy as np

from ...cell import Cell
from ...errors import InputError
from ...kernels.runtime.buffers import Workspace
from ...kernels.waveform import fft, layout
from ...kernels.waveform.fft_plan import fft_plan
from ...kernels.waveform.frames import Chips
from .modulator import add_prefix
from .sequences import random_spectrum

AIR_FORMAT = 1
_PILOT_SEED = 2**33
MIN_PREFIX = 8


def check_air_format(cell: Cell) -> None:
    if cell.cp_length < MIN_PREFIX or cell.pilot_shifts < 2:
        raise InputError(
            f"cp_length is {cell.cp_length}; pilots and synchronisation need from {MIN_PREFIX} to half of "
            f"fft_size ({cell.fft_size}). Change one of them."
        )


def lead_frames(cell: Cell) -> int:
    """Data frames before the pilots. In the middle, the pilots are nearest to all the data."""
    return cell.data_frames // 2


def early_chips(cell: Cell) -> int:
    """How long before its nominal start a scheduled cell's slot is cut, to leave room for precursors."""
    return cell.cp_length // 4


def target_timing(cell: Cell) -> float:
    """The mean arrival time, in chips after a slot's nominal start, that is the middle of that window."""
    return cell.cp_length / 2 - early_chips(cell)


def shift_spacing(cell: Cell) -> int:
    return cell.fft_size // cell.pilot_shifts


def tap_count(cell: Cell) -> int:
    """T: the delays at which a UE's channel is estimated."""
    return min(shift_spacing(cell), cell.cp_length + 1)


@lru_cache(16)
def data_frame_numbers(cell: Cell) -> np.ndarray:
    frames = np.arange(cell.data_frames)
    return frames + cell.pilot_frames * (frames >= lead_frames(cell))


@lru_cache(16)
def data_starts(cell: Cell) -> np.ndarray:
    """The chip at which each data frame's FFT window begins."""
    return data_frame_numbers(cell) * cell.frame_length + cell.cp_length


@lru_cache(16)
def data_times(cell: Cell) -> np.ndarray:
    """Each data frame's time from the middle of the pilots, in frames."""
    return data_frame_numbers(cell) - lead_frames(cell) - (cell.pilot_frames - 1) / 2


@lru_cache(16)
def pilot_spectra(size: int, frames: int) -> np.ndarray:
    """[pilot frame, N]. They differ, so only the right alignment of the slot matches."""
    return np.stack([random_spectrum(_PILOT_SEED + frame, size) for frame in range(frames)])


def pilot_chips(cell: Cell, ue_id: int) -> np.ndarray:
    """A UE's pilot frames with their prefixes, at the power of its data."""
    share = cell.ue(ue_id).streams / cell.max_streams
    return _pilot_chips(cell.fft_size, cell.cp_length, cell.pilot_frames, cell.pilot(ue_id), share)


@lru_cache(128)
def _pilot_chips(size: int, prefix: int, frames: int, pilot: int, share: float) -> np.ndarray:
    cover, shift = divmod(pilot, size // prefix)
    shifted = np.roll(fft.inverse(pilot_spectra(size, frames)), shift * (size // (size // prefix)), 1)
    code = np.sqrt(share) * np.exp(2j * np.pi * cover * np.arange(frames) / frames)
    return add_prefix(prefix, shifted * code.astype(np.complex64)[:, None])


def insert_pilots(cell: Cell, data: np.ndarray, pilots: np.ndarray) -> np.ndarray:
    split = lead_frames(cell) * cell.frame_length
    return np.concatenate([data[:split], pilots, data[split:]])


def despread_pilots(cell: Cell, chips: Chips, first: int, memory: Workspace) -> np.ndarray:
    """The pilot frames that begin at chip `first` -> [pilot frame, M, delay], in `memory`.

    Each UE's impulse response appears at its cyclic shift. The noise power is unchanged.
    """
    out = memory.array("delays", (cell.pilot_frames, cell.antennas, cell.fft_size))
    starts = first + cell.cp_length + cell.frame_length * np.arange(cell.pilot_frames)
    plan, spectra = (
        fft_plan(cell.fft_size, memory, "antenna fft"),
        despreading(cell.fft_size, cell.pilot_frames),
    )
    layout.convolve_frames(plan, chips, starts, np.ones(cell.antennas, np.float32), spectra, out)
    return out


@lru_cache(16)
def despreading(size: int, frames: int) -> np.ndarray:
    return pilot_spectra(size, frames).conj() / np.float32(size)


def data_chips(cell: Cell, samples: np.ndarray) -> np.ndarray:
    """A slot [M, slot_length] without its pilot frames."""
    first = lead_frames(cell) * cell.frame_length
    return np.hstack([samples[:, :first], samples[:, first + cell.pilot_frames * cell.frame_length :]])
