"""The transmitter of the paper's equation 9."""

import numpy as np
from numpy.typing import ArrayLike

from ..cell import Cell
from ..errors import InputError
from ..kernels import fft
from .arrays import as_complex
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
    comb = np.zeros((len(given), cell.stream_length, cell.max_streams), np.complex64)
    comb[:, :, :streams] = given.transpose(0, 2, 1)
    frames = comb.reshape(len(given), cell.fft_size)
    if cell.spreading != "none":
        frames = fft.inverse(fft.forward(frames) * spreading_spectrum(cell, ue_id))
    return add_prefix(cell, frames)


def add_prefix(cell: Cell, frames: np.ndarray) -> np.ndarray:
    """[frames, N] -> [frames * (CP + N)]."""
    return np.concatenate([frames[:, cell.fft_size - cell.cp_length :], frames], axis=1).reshape(-1)
