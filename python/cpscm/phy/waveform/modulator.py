"""The transmitter of the paper's equation 10."""

import numpy as np
from numpy.typing import ArrayLike

from ...cell import Cell
from ...errors import InputError
from ...kernels.waveform import fft, transmit
from ..arrays import as_complex
from .sequences import spreading_spectrum


def modulate(cell: Cell, ue_id: int, symbols: ArrayLike) -> np.ndarray:
    """Interleave, spread and prefix: symbols [frames, L_k, P] -> chips [frames * (CP + N)].

    Symbol i of stream l sits at chip i*L + l before spreading. No pilots, shaping or scaling.
    """
    cell = Cell.load(cell)
    streams = cell.ue(ue_id).streams
    given = as_complex("symbols", symbols)
    if given.shape[1:] != (streams, cell.stream_length):
        raise InputError(
            f"symbols has shape {given.shape}; UE {ue_id} needs [frames, {streams}, {cell.stream_length}]"
        )
    out = np.empty((len(given), cell.frame_length), np.complex64)
    if cell.spreading == "none":
        transmit.interleave(given, cell.max_streams, cell.cp_length, out)
    else:
        _spread(cell, ue_id, given, out)
    out[:, : cell.cp_length] = out[:, cell.fft_size :]
    return out.reshape(-1)


def _spread(cell: Cell, ue_id: int, given: np.ndarray, out: np.ndarray) -> None:
    spectrum = spreading_spectrum(cell, ue_id) / np.float32(cell.fft_size)
    forward, backward = (fft.plan(cell.fft_size, len(given), flag) for flag in (False, True))
    for first in range(0, len(given), forward.rows):
        part = out[first : first + forward.rows]
        transmit.interleave(given[first : first + len(part)], cell.max_streams, 0, forward.input)
        forward.execute()
        np.multiply(forward.output, spectrum, backward.input)
        backward.execute()
        part[:, cell.cp_length :] = backward.output[: len(part)]


def add_prefix(prefix: int, frames: np.ndarray) -> np.ndarray:
    """[frames, N] -> [frames * (CP + N)]."""
    return np.concatenate([frames[:, frames.shape[1] - prefix :], frames], axis=1).reshape(-1)
