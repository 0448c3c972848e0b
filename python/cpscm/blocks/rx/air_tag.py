"""The `air` tag, which takes the first two stages' findings to the packet decoder's report."""

from typing import Any

import numpy as np
import pmt

from ...cell import Cell
from ...phy.cures.findings import CURES, Findings
from ...phy.cures.rejection import SPECTRUM_BINS, Interference
from ..checks import Field, real_vector
from ..messages import to_vector

AIR_TAG = pmt.intern("air")
_VERSION, _UNKNOWN = 1, -1.0


def air_value(cell: Cell, found: Findings) -> Any:
    power, noise_var, spectrum = found.interference or Interference.none(0.0)
    doppler_hz = np.full(len(cell.ues), np.nan) if found.doppler_hz is None else found.doppler_hz
    fields = ([_VERSION], [name in found.cures for name in CURES], [power, noise_var], spectrum)
    return to_vector(
        np.concatenate([*fields, np.where(np.isfinite(doppler_hz), doppler_hz, _UNKNOWN)]), "f64"
    )


def parse_air(cell: Cell, value: Any) -> Findings:
    fields = [
        Field("version", 1, _VERSION, _VERSION),
        Field("cure", len(CURES), 0, 1, whole=True),
        Field("power", 2 + SPECTRUM_BINS),
        Field("Doppler spread", len(cell.ues), _UNKNOWN),
    ]
    values = real_vector("the air tag", value, fields, "it must come from a stage block with the same cell")
    used, powers, doppler_hz = np.split(values[1:], [len(CURES), len(CURES) + 2 + SPECTRUM_BINS])
    return Findings(
        tuple(name for name, flag in zip(CURES, used, strict=True) if flag),
        Interference(float(powers[0]), float(powers[1]), powers[2:]) if powers.any() else None,
        np.where(doppler_hz < 0, np.nan, doppler_hz) if (doppler_hz >= 0).any() else None,
    )
