"""The transmitter of the paper's equation 10."""

import numpy as np
from numpy.typing import ArrayLike

from ...cell import Cell
from ...errors import InputError
from ...kernels.runtime.buffers import scratch
from ...kernels.waveform import transmit
from ...kernels.waveform.fft_plan import fft_plan
from ...kernels.waveform.spreading import spread
from ..arrays import as_complex
from .sequences import spreading_spectrum


def modulate(cell: Cell, ue_id: int, symbols: ArrayLike) -> np.ndarray:
    """Interleave, spread and prefix: symbols [frames, L_k, P] -> chips [frames * (CP + N)].

    Symbol i of stream l sits at chip i*L + l before spreading. No pilots, shaping or scaling.
    """
    cell = Cell.load(cell)
    given = checked_symbols(cell, ue_id, symbols)
    out = np.empty((len(given), cell.frame_length), np.complex64)
    if cell.spreading == "none":
        transmit.interleave(given, cell.max_streams, cell.cp_length, out)
        out[:, : cell.cp_length] = out[:, cell.fft_size :]
    else:
        plan = fft_plan(cell.fft_size, scratch, "spreading fft")
        spread(plan, given, cell.max_streams, spreading_spectrum(cell, ue_id)[None], 1.0, out)
    return out.reshape(-1)


def checked_symbols(cell: Cell, ue_id: int, symbols: ArrayLike) -> np.ndarray:
    streams = cell.ue(ue_id).streams
    given = as_complex("symbols", symbols)
    if given.shape[1:] != (streams, cell.stream_length):
        raise InputError(
            f"symbols has shape {given.shape}; UE {ue_id} needs [frames, {streams}, {cell.stream_length}]"
        )
    return given


def add_prefix(prefix: int, frames: np.ndarray) -> np.ndarray:
    """[frames, N] -> [frames * (CP + N)]."""
    return np.concatenate([frames[:, frames.shape[1] - prefix :], frames], axis=1).reshape(-1)
