"""What the air was like: interference, Doppler, and the cures that slots needed."""

from typing import Any

import numpy as np

from ..cell import Cell
from ..phy.cures.findings import CURES
from ..phy.cures.rejection import SPECTRUM_BINS
from .decoder import SlotResult

KEYS = ("interference", "cures", "slots_cures_skipped")
_FLOOR = 1e-20  # keeps an empty band's level finite


def band_centres_hz(cell: Cell) -> np.ndarray:
    """Of the interference's spectrum, from the cell's carrier."""
    return ((np.arange(SPECTRUM_BINS) + 0.5) / SPECTRUM_BINS - 0.5) * cell.chip_rate


class Conditions:
    """Sums over the slots given to `add`. The reports may be read from another thread."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.skipped = 0
        self._cures = dict.fromkeys(CURES, 0)
        # Each is replaced whole, so that a reader never sees half an update.
        self._interference = 0, np.zeros(2 + SPECTRUM_BINS)  # slots; power, noise and spectrum
        self._doppler: dict[int, tuple[int, float]] = {}  # by UE id: slots, hertz

    def add(self, result: SlotResult) -> None:
        self.skipped += bool(result.cures_skipped)
        for name in result.cures:
            self._cures[name] += 1
        # The edge of a stream looks like a burst, or like a channel that moves.
        if result.partial:
            return
        if (found := result.interference) is not None:
            values = np.concatenate([[found.power, found.noise_var], found.spectrum])
            if np.isfinite(values).all():
                self._interference = self._interference[0] + 1, self._interference[1] + values
        if result.doppler_hz is not None:
            for index in np.flatnonzero(result.active & np.isfinite(result.doppler_hz)).tolist():
                ue_id = result.cell.ues[index].id
                slots, hertz = self._doppler.get(ue_id, (0, 0.0))
                self._doppler[ue_id] = slots + 1, hertz + float(result.doppler_hz[index])

    def doppler_hz(self) -> dict[int, float]:
        """The mean for each UE id that has been measured."""
        return {ue_id: hertz / slots for ue_id, (slots, hertz) in self._doppler.copy().items()}

    def interference(self, gain_db: float = 0.0) -> dict[str, Any] | None:
        """Means over the slots that had some. `gain_db` is taken off the levels."""
        slots, sums = self._interference
        if not slots:
            return None
        power, noise, *spectrum = (10 * np.log10(np.maximum(sums / slots, _FLOOR)) - gain_db).tolist()
        return {
            "slots": slots,
            "power_dbfs": power,
            "noise_dbfs": noise,
            "peak_hz": float(band_centres_hz(self._cell)[np.argmax(spectrum)]),
            "spectrum_dbfs": spectrum,
        }

    def report(self, gain_db: float = 0.0) -> dict[str, Any]:
        return dict(zip(KEYS, (self.interference(gain_db), dict(self._cures), self.skipped), strict=True))
