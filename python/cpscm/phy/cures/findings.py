"""What a stage block found in a slot, for the reports."""

from typing import NamedTuple

import numpy as np

from ..interference.tones import Tone
from .rejection import SPECTRUM_BINS, Interference

CURES = ("tones", "whitening", "sub-bands", "bursts", "radios", "tracking")


class Findings(NamedTuple):
    cures: tuple[str, ...] = ()
    interference: Interference | None = None
    doppler_hz: np.ndarray | None = None  # [K]; NaN if unknown


def of_tones(tones: list[Tone]) -> Interference | None:
    """With no noise under them: a later stage measures that."""
    spectrum = np.zeros(SPECTRUM_BINS)
    for tone in tones:
        band = int((tone.turns_per_chip + 0.5) * SPECTRUM_BINS) % SPECTRUM_BINS
        spectrum[band] += tone.power.mean() * SPECTRUM_BINS
    return Interference(float(spectrum.mean()), 0.0, spectrum) if tones else None


def merged(stages: list[Findings], noise_var: float) -> Findings:
    """Of one slot. `noise_var` serves if no stage measured the noise under the interference."""
    cures = tuple(name for name in CURES if any(name in each.cures for each in stages))
    doppler_hz = next((each.doppler_hz for each in stages if each.doppler_hz is not None), None)
    parts = [each.interference for each in stages if each.interference]
    if not parts:
        return Findings(cures, None, doppler_hz)
    if not any(part.noise_var for part in parts):
        parts.append(Interference.none(noise_var))
    return Findings(cures, Interference(*map(sum, zip(*parts, strict=True))), doppler_hz)  # type: ignore[arg-type]
