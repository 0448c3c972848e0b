"""The UEs' phase noise, and each receiving radio's frequency offset, phase noise and sample skew."""

import math

import numpy as np

from ..cell import Cell
from .draws import Use, generator
from .impairments import Impairments


class PhaseNoise:
    """Free-running oscillators: each phase is a random walk whose variance grows by 2 pi linewidth a second.

    The spectrum is then a Lorentzian line, `linewidth_hz` wide between its 3 dB points.
    """

    def __init__(self, seed: int, use: Use, linewidth_hz: float, sample_rate: float) -> None:
        self._seed, self._use = seed, use
        self._step_rad = math.sqrt(2 * math.pi * linewidth_hz / sample_rate)
        self._latest: dict[int, tuple[int, float]] = {}  # each oscillator's slot, and its phase at the end

    def phases(self, slot: int, oscillator: int, count: int) -> np.ndarray:
        """[count] radians. Slots that were not asked for are crossed in one step."""
        source = generator(self._seed, self._use, slot, oscillator)
        latest, phase = self._latest.get(oscillator, (-1, 0.0))
        phase += self._step_rad * math.sqrt((slot - latest - 1) * count) * source.standard_normal()
        phases = phase + self._step_rad * np.cumsum(source.standard_normal(count))
        self._latest[oscillator] = slot, float(phases[-1])
        return phases


class Oscillators:
    """Each radio takes an equal share of the antennas, in order.

    Attributes:
        skew_samples: [M] how late each antenna's stream is.
    """

    def __init__(self, cell: Cell, settings: Impairments, seed: int, oversampling: int) -> None:
        self._cell, self._settings = cell, settings
        sample_rate = cell.chip_rate * oversampling
        self._width = cell.antennas // settings.radio_count
        self._cycles_per_sample = settings.radio_frequencies_hz(seed) / sample_rate
        self._skews = settings.radio_skews(seed)
        self.skew_samples = np.repeat(self._skews, self._width)
        self._held = np.zeros((cell.antennas, self._skews.max()), np.complex64)
        self._ue_noise = PhaseNoise(seed, Use.UE_PHASE_NOISE, settings.ue_phase_noise_hz, sample_rate)
        self._radio_noise = PhaseNoise(seed, Use.RADIO_PHASE_NOISE, settings.phase_noise_hz, sample_rate)
        self._sample = 0
        # Of the latest slot, for `phasors`.
        self._ue_turns: dict[int, np.ndarray] = {}
        self._radio_turns: np.ndarray | None = None

    def transmit(self, slot: int, inputs: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        """The UEs' samples, by index, with their phase noise."""
        if not self._settings.ue_phase_noise_hz:
            return inputs
        self._ue_turns = {
            index: _turns(self._ue_noise.phases(slot, self._cell.ues[index].id, len(samples)))
            for index, samples in inputs.items()
        }
        return {index: samples * self._ue_turns[index] for index, samples in inputs.items()}

    def receive(self, slot: int, samples: np.ndarray) -> np.ndarray:
        """The next [M, n], as the radios deliver them."""
        count, first = samples.shape[1], self._sample
        self._sample += count
        if most := self._held.shape[1]:
            joined = np.hstack([self._held, samples])
            self._held = joined[:, count:]
            samples = np.array(
                [row[most - skew :][:count] for row, skew in zip(joined, self.skew_samples, strict=True)]
            )
        if self._settings.phase_noise_hz or self._cycles_per_sample.any():
            phases = 2 * np.pi * np.outer(self._cycles_per_sample, first + np.arange(count))
            if self._settings.phase_noise_hz:
                phases += [self._radio_noise.phases(slot, radio, count) for radio in range(len(phases))]
            self._radio_turns = _turns(phases)
            samples = samples * np.repeat(self._radio_turns, self._width, axis=0)
        return samples

    def phasors(self, users: list[int], sent: int, received: int) -> np.ndarray:
        """[M, users] the turn of sample `sent` of the latest slot, which is sample `received` of the run."""
        turns = np.ones((self._cell.antennas, len(users)), np.complex64)
        if self._ue_turns:
            turns *= np.array([self._ue_turns[index][sent] for index in users])
        if self._radio_turns is not None:
            latest = self._radio_turns.take(
                received - self._sample + self._radio_turns.shape[1], 1, mode="clip"
            )
            turns *= np.repeat(latest, self._width)[:, None]
        return turns


def _turns(phases: np.ndarray) -> np.ndarray:
    return np.exp(1j * phases).astype(np.complex64)
