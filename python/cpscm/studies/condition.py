"""Condition numbers of the paper's two Gram matrices."""

import numpy as np

from ..cell import Cell
from ..sim.channel import Channel
from .model import Samples, Scenario
from .ofdm import response

_BINS = 2  # for each channel drawn: further draws say more than further bins


def composite(cell: Cell, aliases: np.ndarray, streams: int) -> np.ndarray:
    """B [ML, K * streams] from A at the L aliased bins, but for phases that leave its singular values."""
    count = cell.max_streams
    phases = np.exp(-2j * np.pi * np.outer(np.arange(count), np.arange(streams)) / count) / np.sqrt(count)
    return (aliases[..., None] * phases[:, None, None]).reshape(count * cell.antennas, -1)


def condition(scenario: Scenario, seed: int) -> Samples:
    """The mean condition numbers of B^H B for each L_k, and of A^H A on the same bins."""
    cell = scenario.cell
    channel = Channel(cell, scenario.channel, seed=seed, waveform="frames", impairments=scenario.impairments)
    taps = channel.multipath.taps(0, 0, range(len(cell.ues)))
    aliased = cell.stream_length * np.arange(cell.max_streams)
    groups = [response(cell, taps, n * cell.stream_length // _BINS + aliased) for n in range(_BINS)]
    plain = _mean_condition(np.concatenate(groups))
    found: Samples = []
    for streams in range(1, cell.max_streams + 1):
        stacked = _mean_condition(np.array([composite(cell, group, streams) for group in groups]))
        found.append(({"matrix": "B^H B", "streams": streams}, {"condition": stacked}))
        found.append(({"matrix": "A^H A", "streams": streams}, {"condition": plain}))
    return found


def _mean_condition(matrices: np.ndarray) -> float:
    values = np.linalg.eigvalsh(np.array([matrix.conj().T @ matrix for matrix in matrices.astype(complex)]))
    return float(np.mean(values[:, -1] / values[:, 0]))
