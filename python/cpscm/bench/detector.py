"""The detector's speed against dense NumPy."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..cell import Cell
from ..phy.detect.detector import Detector
from ..phy.reference import dense_detect
from .timing import gaussian, keep_freed_memory, race

FRAMES = 14
NOISE_VAR = 0.01


def against_numpy(cell: Cell, seed: int, seconds: float) -> dict[str, Any]:
    """One channel update and 14 frames on one core, with fresh Rayleigh taps every time."""
    rng = np.random.default_rng(seed)
    samples = gaussian(rng, cell.antennas, FRAMES * cell.frame_length)
    length = max(1, cell.cp_length // 2)

    def fresh() -> np.ndarray:
        return gaussian(rng, cell.antennas, len(cell.ues), length) * np.float32(length**-0.5)

    def ours(taps: np.ndarray) -> np.ndarray:
        return Detector(cell, taps, NOISE_VAR).detect(samples)

    def dense(taps: np.ndarray) -> np.ndarray:
        return dense_detect(cell, taps, NOISE_VAR, samples)

    keep_freed_memory()
    with threadpool_limits(1):
        taps = fresh()
        expected = dense(taps)
        difference = float(np.linalg.norm(ours(taps) - expected) / np.linalg.norm(expected))
        detector_ms, numpy_ms = race([ours, dense], fresh, seconds)
    return {
        "detector_ms": detector_ms,
        "numpy_ms": numpy_ms,
        "speedup": numpy_ms["p50"] / detector_ms["p50"],
        "difference": difference,
    }
