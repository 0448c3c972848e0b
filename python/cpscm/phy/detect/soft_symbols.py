"""From the detector's output to soft symbols and LLRs."""

import numpy as np

from ...cell import Cell
from ...kernels.detect import phase, soft
from ...kernels.detect.bundles import SoftSymbols
from .. import tables
from ..waveform import slot


def derotate(
    cell: Cell, symbols: np.ndarray, sinr: np.ndarray, phase_step_rad: np.ndarray, precision: np.ndarray
) -> SoftSymbols:
    """Refine each UE's phase step on its data, and remove it from `symbols` in place."""
    result = SoftSymbols(symbols, np.empty(len(sinr)), phase_step_rad.copy(), np.empty(len(precision)))
    phase.track(
        result,
        tables.first_streams(cell),
        tables.symbol_bits(cell),
        slot.data_times(cell),
        precision,
        sinr,
        phase.PILOT_WORTH,
    )
    return result


def removed_phasors(cell: Cell, result: SoftSymbols) -> np.ndarray:
    """[data frames, Kv]: what `derotate` took out."""
    phases = result.phase_rad + result.phase_step_rad * slot.data_times(cell)[:, None]
    return np.exp(1j * phases).astype(np.complex64).take(tables.stream_owners(cell), axis=1)


def soft_bits(
    cell: Cell, symbols: np.ndarray, variance: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """The exact LLRs of symbols [frames, Kv, P], UE after UE. Positive means 0."""
    bits = tables.symbol_bits(cell)
    if out is None:
        out = np.empty(len(symbols) * cell.stream_length * int(bits @ tables.stream_counts(cell)), np.float32)
    soft.llrs(symbols, tables.first_streams(cell), bits, variance, out)
    return out


def soft_bits_by_frame(cell: Cell, symbols: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """`soft_bits` for a variance [frames, Kv] that differs from frame to frame."""
    rows = np.stack([soft_bits(cell, symbols[frame : frame + 1], row) for frame, row in enumerate(variance)])
    ends = np.cumsum(tables.symbol_bits(cell) * tables.stream_counts(cell)) * cell.stream_length
    return np.concatenate([own.ravel() for own in np.split(rows, ends[:-1], axis=1)])
