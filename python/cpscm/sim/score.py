"""Error counts of a link whose sent symbols are known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cell import Cell, Ue
from ..kernels.waveform.scoring import count_errors


@dataclass
class ErrorCounts:
    """One UE's errors, or the sum of several. Every simulation counts its errors here."""

    symbols: int = 0
    bits: int = 0
    bit_errors: int = 0
    error_energy: float = 0.0

    def add(self, ue: Ue, sent: np.ndarray, estimates: np.ndarray) -> None:
        """Count whole frames. Both arrays are complex64 [frames, L_k * P]."""
        parts = [np.ascontiguousarray(each, np.complex64).view(np.float32) for each in (sent, estimates)]
        if sent.shape != estimates.shape:
            raise ValueError(f"{estimates.shape} estimates cannot be scored against {sent.shape} symbols")
        frame_energies = np.empty(len(sent))
        self.bit_errors += count_errors(*parts, ue.bits_per_symbol, frame_energies)
        self.symbols += sent.size
        self.bits += sent.size * ue.bits_per_symbol
        # Frame by frame, so that the rounding does not depend on how frames were grouped.
        for energy in frame_energies.tolist():
            self.error_energy += energy

    @classmethod
    def total(cls, parts: Sequence["ErrorCounts"]) -> "ErrorCounts":
        return cls(
            symbols=sum(part.symbols for part in parts),
            bits=sum(part.bits for part in parts),
            bit_errors=sum(part.bit_errors for part in parts),
            error_energy=float(np.sum([part.error_energy for part in parts])),
        )

    @property
    def ber(self) -> float | None:
        return self.bit_errors / self.bits if self.bits else None

    @property
    def sinr_db(self) -> float | None:
        return _ratio_db(self.symbols, self.error_energy)

    def gain_db(self, noise_var: float) -> float | None:
        """The SINR over the Es/N0 at one antenna, which is 1 / noise_var."""
        return _ratio_db(self.symbols * noise_var, self.error_energy)


class Score:
    """Running bit errors and error power for each UE of a fixed cell."""

    def __init__(self, cell: Cell, noise_var: float) -> None:
        self.cell = cell
        self.noise_var = noise_var
        self.frames = 0
        self._errors = [ErrorCounts() for _ in cell.ues]

    def add(self, sent: Sequence[np.ndarray], estimates: Sequence[np.ndarray]) -> None:
        """Count whole frames: one array [frames, L_k * P] for each UE, in both arguments."""
        for ue, errors, truth, estimate in zip(self.cell.ues, self._errors, sent, estimates, strict=True):
            errors.add(ue, truth, estimate)
        self.frames += len(sent[0])

    def add_streams(self, sent: Sequence[np.ndarray], estimates: np.ndarray) -> None:
        """As `add`, from [frames, L_k, P] for each UE and a detector's [frames, Kv, P]."""
        frames = len(estimates)
        by_ue = [estimates[:, self.cell.stream_slice(ue.id)].reshape(frames, -1) for ue in self.cell.ues]
        self.add([symbols.reshape(frames, -1) for symbols in sent], by_ue)

    def report(self) -> dict[str, Any]:
        """Totals, and the same for each UE under `ues`. A figure with no finite value is None."""
        ues = [
            {"id": ue.id, "streams": ue.streams, "modulation": ue.modulation, **self._figures(errors)}
            for ue, errors in zip(self.cell.ues, self._errors, strict=True)
        ]
        total = self._figures(ErrorCounts.total(self._errors))
        return {"frames": self.frames, **total, "theory_gain_db": self.cell.theory_gain_db, "ues": ues}

    def _figures(self, errors: ErrorCounts) -> dict[str, Any]:
        return {
            "bits": errors.bits,
            "bit_errors": errors.bit_errors,
            "ber": errors.ber,
            "sinr_db": errors.sinr_db,
            "gain_db": errors.gain_db(self.noise_var),
        }


def _ratio_db(top: float, bottom: float) -> float | None:
    return 10 * math.log10(top / bottom) if top > 0 and 0 < bottom < math.inf else None
