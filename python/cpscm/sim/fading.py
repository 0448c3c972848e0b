"""Each UE's paths: their delays, and their gains at any time."""

import math
import os
from collections.abc import Sequence

import numpy as np

from ..cell import Cell
from ..errors import InputError
from .draws import Use, add_gaussian, gaussian, generator, phasors
from .impairments import Impairments
from .taps_file import SUFFIXES, load_taps
from .tdl import TDL

CHANNELS = ("rayleigh", "flat", *TDL)
_SINUSOIDS = 24
_NEAR_UNIT_DB = 1.0  # one draw of a unit-power channel is seldom further off
_DIRECT_DOPPLER = 0.7  # the line of sight's share of the largest shift, as in TR 38.901


class Fading:
    """Drawn channels have unit mean power for each antenna and UE.

    Attributes:
        delays: [paths], in chips.
        powers: [K, paths], mean per antenna.
        excess_db: the mean power of a taps file if it is far from 1, or else 0.
    """

    def __init__(self, cell: Cell, channel: str | os.PathLike[str], settings: Impairments, seed: int) -> None:
        self._cell, self._seed, self._doppler_hz = cell, seed, settings.doppler_hz
        self.excess_db = 0.0
        self._fixed: np.ndarray | None = None
        self._sinusoids: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._directions: dict[int, np.ndarray] = {}
        name = channel.lower() if isinstance(channel, str) else ""
        direct = 0.0  # the power of the line of sight
        if name in TDL:
            table = TDL[name]
            self.delays = np.array(table.delays) * settings.delay_spread_ns * 1e-9 * cell.chip_rate
            if self.delays.max() > cell.frame_length:
                limit = settings.delay_spread_ns * cell.frame_length / self.delays.max()
                raise InputError(
                    f"{name} would be longer than a frame; give delay_spread_ns below {limit:.0f}"
                )
            scattered = 10 ** (np.array(table.powers_db) / 10)
            direct = 0.0 if table.direct_db is None else 10 ** (table.direct_db / 10)
        elif name in CHANNELS:
            scattered = np.ones(1 if name == "flat" else max(1, cell.cp_length // 2))
            self.delays = np.arange(len(scattered), dtype=float)
        else:
            self._fixed = _from_file(cell, channel, settings)
            self.delays = np.arange(self._fixed.shape[2], dtype=float)
            self.powers = np.mean(abs(self._fixed) ** 2, axis=0, dtype=float)
            power = self.powers.sum(axis=1).mean()
            if power and abs(power_db := 10 * math.log10(power)) > _NEAR_UNIT_DB:
                self.excess_db = power_db
            return
        total = scattered.sum() + direct
        self._amplitudes = np.sqrt(scattered / total).astype(np.float32)
        self._direct = math.sqrt(direct / total)
        self.powers = np.tile(scattered / total, (len(cell.ues), 1))
        self.powers[:, 0] += direct / total
        self._mixing = _mixing(cell.antennas, settings.correlation) if settings.correlation else None

    def gains(self, index: int, slot: int, seconds: float) -> np.ndarray:
        """[M, paths] of the UE at `index`. They follow `seconds` under Doppler, and `slot` without."""
        if self._fixed is not None:
            return self._fixed[:, index]
        if self._doppler_hz:
            weights, doppler_rad_per_s = self._scatterers(index)
            gains = np.einsum(
                "mps,ps->mp", weights, np.exp(1j * doppler_rad_per_s * seconds).astype(np.complex64)
            )
            direct_cycles = _DIRECT_DOPPLER * self._doppler_hz * seconds
        else:
            source = generator(self._seed, Use.PATHS, slot, self._cell.ues[index].id)
            gains = gaussian(source, (self._cell.antennas, len(self.delays)))
            direct_cycles = source.random()
        if self._mixing is not None:
            gains = self._mixing @ gains
        gains *= self._amplitudes
        if self._direct:
            gains[:, 0] += self._direct * np.exp(2j * np.pi * direct_cycles) * self._plane_wave(index)
        return gains

    def gains_of(self, indices: Sequence[int], slot: int, seconds: float) -> np.ndarray:
        """[UE, M, paths]: `gains` for several UEs, drawn in one call where the channel allows."""
        if self._fixed is not None or self._doppler_hz or self._direct:
            return np.stack([self.gains(index, slot, seconds) for index in indices])
        gains = np.zeros((len(indices), self._cell.antennas, len(self.delays)), np.complex64)
        add_gaussian(self._seed, Use.PATHS, slot, [self._cell.ues[index].id for index in indices], 1.0, gains)
        return (gains if self._mixing is None else self._mixing @ gains) * self._amplitudes

    def _scatterers(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        if index not in self._sinusoids:
            source = generator(self._seed, Use.PATHS, 0, self._cell.ues[index].id)
            shape = (len(self.delays), _SINUSOIDS)
            # One arrival in each equal sector keeps every single path close to Jakes's spectrum.
            angles = np.pi * (np.arange(_SINUSOIDS) + source.random(shape)) / _SINUSOIDS
            weights = phasors(source, self._cell.antennas, *shape) * _SINUSOIDS**-0.5
            self._sinusoids[index] = weights, 2 * np.pi * self._doppler_hz * np.cos(angles)
        return self._sinusoids[index]

    def _plane_wave(self, index: int) -> np.ndarray:
        """On a line of antennas half a wavelength apart, from within 60 degrees of broadside."""
        if index not in self._directions:
            source = generator(self._seed, Use.GEOMETRY, 0, self._cell.ues[index].id)
            step = np.pi * np.sin(source.uniform(-np.pi / 3, np.pi / 3))
            self._directions[index] = phasors(source, 1) * np.exp(1j * step * np.arange(self._cell.antennas))
        return self._directions[index]


def _mixing(antennas: int, correlation: float) -> np.ndarray:
    """The Cholesky factor of correlation^|i - j|, in a closed form that holds at 1 too."""
    factor = np.tril(correlation ** abs(np.subtract.outer(np.arange(antennas), np.arange(antennas))))
    factor[:, 1:] *= math.sqrt(1 - correlation**2)
    return factor.astype(np.complex64)


def _from_file(cell: Cell, channel: str | os.PathLike[str], settings: Impairments) -> np.ndarray:
    named = isinstance(channel, str | os.PathLike)
    if not named or not (os.fspath(channel).endswith(SUFFIXES) or os.path.isfile(channel)):
        raise InputError(f"unknown channel {channel!r}; use {', '.join(CHANNELS)} or the path of a taps file")
    if settings.doppler_hz or settings.correlation:
        raise InputError("a file's taps are fixed; drop doppler_hz and correlation, or use a drawn channel")
    return load_taps(cell, channel)
