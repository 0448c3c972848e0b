"""Error counts of a link whose sent symbols are known."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..cell import Cell
from ..phy.waveform.constellation import hard_bits


class Score:
    """Running bit errors and error power for each UE."""

    def __init__(self, cell: Cell, noise_var: float) -> None:
        self.cell = cell
        self.noise_var = noise_var
        self.frames = 0
        self._bit_errors = np.zeros(len(cell.ues), np.int64)
        self._error_energy = np.zeros(len(cell.ues))

    def add(self, sent: Sequence[np.ndarray], estimates: Sequence[np.ndarray]) -> None:
        """Count whole frames: one array [frames, L_k * P] for each UE, in both arguments."""
        energy = np.empty((len(sent[0]), len(sent)))
        for index, (ue, truth, estimate) in enumerate(zip(self.cell.ues, sent, estimates, strict=True)):
            wrong = hard_bits(truth, ue.modulation) != hard_bits(estimate, ue.modulation)
            self._bit_errors[index] += np.count_nonzero(wrong)
            energy[:, index] = np.square((estimate - truth).view(np.float32), dtype=float).sum(axis=1)
        # Frame by frame, so that the rounding does not depend on how frames were grouped.
        for frame in energy:
            self._error_energy += frame
        self.frames += len(energy)

    def report(self) -> dict[str, Any]:
        """Totals, and the same for each UE under `ues`. A figure with no finite value is None."""
        symbols = [self.frames * ue.streams * self.cell.stream_length for ue in self.cell.ues]
        bits = [count * ue.bits_per_symbol for count, ue in zip(symbols, self.cell.ues, strict=True)]
        ues = [
            {"id": ue.id, "streams": ue.streams, "modulation": ue.modulation, **self._figures(*counts)}
            for ue, *counts in zip(
                self.cell.ues, symbols, bits, self._bit_errors.tolist(), self._error_energy, strict=True
            )
        ]
        total = self._figures(sum(symbols), sum(bits), int(self._bit_errors.sum()), self._error_energy.sum())
        return {"frames": self.frames, **total, "theory_gain_db": self.cell.theory_gain_db, "ues": ues}

    def _figures(self, symbols: int, bits: int, bit_errors: int, energy: float) -> dict[str, Any]:
        return {
            "bits": bits,
            "bit_errors": bit_errors,
            "ber": bit_errors / bits if bits else None,
            "sinr_db": _ratio_db(symbols, energy),
            "gain_db": _ratio_db(symbols * self.noise_var, energy),
        }


def _ratio_db(top: float, bottom: float) -> float | None:
    return 10 * math.log10(top / bottom) if top > 0 and 0 < bottom < math.inf else None
