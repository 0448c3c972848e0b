"""From the UEs to the antennas: paths, delays, powers and frequency offsets, without noise."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..cell import Cell
from .convolution import add_convolved
from .draws import Use, generator, phasors
from .fading import Fading
from .impairments import Impairments
from .interpolation import REACH, impulses

# Under Doppler, taps are interpolated between instants this far apart at the largest shift.
_KNOT_RADIANS = 0.15


class Multipath:
    """A slot's input meets that slot's taps, and rings on into the slots that follow.

    Attributes:
        latency: samples added to every path, to make room for fractional delays.
        delay_samples: [K] the delay of each UE's first tap.
        length: taps for each UE.
        cycles_per_sample: [K] frequency offsets.
    """

    def __init__(
        self, cell: Cell, fading: Fading, settings: Impairments, seed: int, oversampling: int, samples: int
    ) -> None:
        self._fading, self._samples, self._oversampling = fading, samples, oversampling
        self._antennas, self._sample_rate = cell.antennas, cell.chip_rate * oversampling
        delays = settings.delays_chips(cell, seed) * oversampling
        self.delay_samples = np.floor(delays).astype(int)
        places = (delays - self.delay_samples)[:, None] + fading.delays * oversampling
        self.latency = min(REACH, max(2, cell.cp_length * oversampling // 4)) if (places % 1).any() else 0
        self.length = math.ceil(places.max()) + max(1, 2 * self.latency)
        self._shapes = [self._shape(row) for row in places] if self.latency or oversampling > 1 else []

        amplitudes = 10 ** (settings.powers_db(cell, seed) / 20)
        self.path_powers = fading.powers * amplitudes[:, None] ** 2
        self.path_delays = places + self.delay_samples[:, None] + self.latency
        self._gains = np.outer(amplitudes, np.ones(cell.antennas)).astype(np.complex64)
        if settings.lo_phase:
            self._gains *= phasors(generator(seed, Use.ANTENNA_PHASE), cell.antennas)
            self._gains *= np.array([phasors(generator(seed, Use.UE_PHASE, 0, ue.id), 1) for ue in cell.ues])
        self.cycles_per_sample = settings.frequencies_hz(cell, seed) / self._sample_rate
        self._carriers: dict[float, np.ndarray] = {}
        self._spans = math.ceil(2 * np.pi * settings.doppler_hz * samples / self._sample_rate / _KNOT_RADIANS)
        self._group_width = max(self.length, cell.cp_length * oversampling // 2)
        self._near_samples = cell.cp_length * oversampling // 8 if cell.live else np.inf
        self._echoes = np.zeros((cell.antennas, self.delay_samples.max() + self.length), np.complex64)

    def follow(self, previous: "Multipath") -> None:
        """Take over the echoes of one with the same delays."""
        self._echoes = previous._echoes

    def taps(self, slot: int, sample: float, users: Sequence[int]) -> np.ndarray:
        """[M, users, length] at the radio's rate, for the input at `sample` of `slot`."""
        seconds = (slot * self._samples + sample) / self._sample_rate
        out = np.empty((self._antennas, len(users), self.length), np.complex64)
        drawn = self._fading.gains_of(users, slot, seconds) if len(users) else ()
        for column, (index, gains) in enumerate(zip(users, drawn, strict=True)):
            out[:, column] = gains @ self._shapes[index] if self._shapes else gains
        out *= self._gains[list(users)].T[:, :, None]
        return out

    def apply(self, slot: int, inputs: Mapping[int, np.ndarray]) -> np.ndarray:
        """The next [M, samples], from the samples of the UEs that are on the air."""
        overlap = self._echoes.shape[1]
        out = np.zeros((self._antennas, self._samples + overlap), np.complex64)
        out[:, :overlap] = self._echoes
        for users in self._groups(sorted(inputs)):
            rows = [self._shifted(slot, index, inputs[index]) for index in users]
            if not self._spans:
                self._add_blocks(slot, users, rows, out)
                continue
            # Overlapping triangles on the input interpolate the taps linearly, so the fading has no steps.
            span = self._samples / self._spans
            for knot in np.arange(self._spans + 1) * span:
                first, last = max(0, math.ceil(knot - span)), min(self._samples, math.ceil(knot + span))
                weights = (1 - abs(np.arange(first, last) - knot) / span).astype(np.float32)
                self._add(slot, knot, users, [row[first:last] * weights for row in rows], out, first)
        self._echoes = out[:, self._samples :].copy()
        return out[:, : self._samples]

    def _shape(self, places: np.ndarray) -> np.ndarray:
        """[paths, length]: the taps that each path makes."""
        shape = impulses(places + self.latency, self.length, max(1, self.latency))
        if self._oversampling == 1:
            # The signal fills the band, so the interpolator's droop at the edges would cost power.
            shape /= np.linalg.norm(shape, axis=1, keepdims=True)
        return shape.astype(np.complex64)

    def _groups(self, users: list[int]) -> list[list[int]]:
        """UEs that arrive close together share one convolution. Far apart, its taps would be mostly zeros."""
        groups: dict[int, list[int]] = {}
        for index in users:
            groups.setdefault(self.delay_samples[index] // self._group_width, []).append(index)
        return list(groups.values())

    def _shifted(self, slot: int, index: int, samples: np.ndarray) -> np.ndarray:
        frequency = self.cycles_per_sample[index]
        if not frequency:
            return samples
        if frequency not in self._carriers:
            self._carriers[frequency] = np.exp(2j * np.pi * frequency * np.arange(self._samples)).astype(
                np.complex64
            )
        return (
            samples
            * self._carriers[frequency]
            * np.complex64(np.exp(2j * np.pi * frequency * slot * self._samples))
        )

    def _add_blocks(self, slot: int, users: list[int], rows: list[np.ndarray], out: np.ndarray) -> None:
        """In a scheduled cell a far UE sends early, so its draws change at the receiver's slot edges."""
        if self.delay_samples[users].max() <= self._near_samples:
            self._add(slot, 0, users, rows, out, 0)
            return
        for user, row in zip(users, rows, strict=True):
            edge = max(0, self._samples - int(self.delay_samples[user]))
            for number, first, part in ((slot, 0, row[:edge]), (slot + 1, edge, row[edge:])):
                if part.any():
                    self._add(number, 0, [user], [part], out, first)

    def _add(
        self, slot: int, knot: float, users: list[int], rows: list[np.ndarray], out: np.ndarray, first: int
    ) -> None:
        taps, offsets = self.taps(slot, knot, users), self.delay_samples[users]
        if spread := np.ptp(offsets):
            aligned = np.zeros((self._antennas, len(users), self.length + spread), np.complex64)
            for column, offset in enumerate(offsets - offsets.min()):
                aligned[:, column, offset : offset + self.length] = taps[:, column]
            taps = aligned
        add_convolved(taps, rows, out, first + int(offsets.min()))
