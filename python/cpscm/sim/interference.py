"""Other systems' signals, each through a channel of its own that stays fixed for the run."""

import math

import numpy as np

from ..cell import Cell
from .convolution import add_convolved
from .draws import Use, gaussian, generator
from .impairments import Impairments


class Interferers:
    """Tones, continuous wideband noise and bursts of it.

    Args:
        signal_power: of all UEs together on one antenna. The levels in dB are relative to it.
    """

    def __init__(
        self, cell: Cell, settings: Impairments, seed: int, oversampling: int, signal_power: float
    ) -> None:
        self._seed, self._signal_power, self._antennas = seed, signal_power, cell.antennas
        sample_rate = cell.chip_rate * oversampling
        self._tone_cycles = np.array(settings.tones_hz(cell, seed)) / sample_rate
        self._tone_gains = self._paths(Use.TONE_PATHS, len(self._tone_cycles), 1, 1)[:, :, 0]
        taps = settings.interferer_taps
        self._wideband_taps = self._paths(Use.WIDEBAND_PATHS, settings.interferers, taps, oversampling)
        self._burst_taps = self._paths(Use.BURST_PATHS, 1, taps, oversampling)
        self._bursts = _Bursts(seed, settings.burst_us * 1e-6 * sample_rate, settings.burst_duty)
        self._echoes = np.zeros((cell.antennas, self._burst_taps.shape[2]), np.complex64)
        self._sample = 0

    def add(self, slot: int, settings: Impairments, samples: np.ndarray) -> np.ndarray:
        """The next samples [M, n] with the interference in them, at the levels of `settings`."""
        count, first = samples.shape[1], self._sample
        self._sample += count
        if not (settings.interference_power or self._echoes.any()):
            return samples
        out = np.pad(samples, ((0, 0), (0, self._echoes.shape[1])))
        out[:, : self._echoes.shape[1]] += self._echoes
        if settings.tone_db is not None:
            tones = np.exp(2j * np.pi * np.outer(self._tone_cycles, first + np.arange(count)))
            tones *= math.sqrt(self._power(settings.tone_db))
            out[:, :count] += self._tone_gains @ tones.astype(np.complex64)
        if settings.interferer_db is not None:
            source = generator(self._seed, Use.WIDEBAND, slot)
            noise = gaussian(source, (settings.interferers, count), self._power(settings.interferer_db))
            add_convolved(self._wideband_taps, list(noise), out, 0)
        if settings.burst_db is not None:
            burst = gaussian(generator(self._seed, Use.BURST, slot), (count,), self._power(settings.burst_db))
            add_convolved(self._burst_taps, [burst * self._bursts.on_air(first, count)], out, 0)
        self._echoes = out[:, count:].copy()
        return out[:, :count]

    def _power(self, level_db: float) -> float:
        return self._signal_power * 10 ** (level_db / 10)

    def _paths(self, use: Use, sources: int, taps: int, spacing: int) -> np.ndarray:
        """[M, sources, samples]: Rayleigh taps, scaled so that the mean power over the antennas is 1."""
        paths = np.zeros((self._antennas, sources, (taps - 1) * spacing + 1), np.complex64)
        for index in range(sources):
            drawn = gaussian(generator(self._seed, use, 0, index), (self._antennas, taps))
            paths[:, index, ::spacing] = drawn * (math.sqrt(self._antennas) / np.linalg.norm(drawn))
        return paths


class _Bursts:
    """Bursts of one length with exponentially distributed gaps, so they ignore the cell's slots."""

    def __init__(self, seed: int, length_samples: float, duty: float) -> None:
        self._random = generator(seed, Use.BURST_TIMES)
        self._length, self._duty = max(1, round(length_samples)), duty
        self._start = -math.inf  # of the burst that is on the air, or else of the next

    def on_air(self, first: int, count: int) -> np.ndarray:
        """[count] booleans from sample `first` on."""
        if self._start + self._length < first:
            # Just switched on: begin at a random point of the cycle, so that the duty holds at once.
            within = self._random.random() < self._duty
            self._start = first + (-int(self._random.integers(self._length)) if within else self._gap())
        mask = np.zeros(count, bool)
        while (start := int(self._start) - first) < count:
            mask[max(start, 0) : start + self._length] = True
            if start + self._length > count:
                break
            self._start += self._length + self._gap()
        return mask

    def _gap(self) -> int:
        return round(self._random.exponential(self._length * (1 - self._duty) / self._duty))
