"""A channel that changes during a slot, predicted from noisy looks at it.

Each tap is a Gaussian process in time with the Jakes correlation J0(w t), where w is measured for each UE.
A sample clock's drift and a second oscillator's offset change the taps in much the same way.
"""

import numpy as np
from scipy.special import j0

from ...cell import Cell
from ...kernels.estimate import spatial
from ...kernels.estimate.bundles import Estimator
from .. import tables
from ..waveform import slot

_NEAREST = 8  # looks that a prediction uses
_UNKNOWN_RAD = 0.1  # w, in radians a frame, until it has been measured
_ROUGH_SHARE = 0.02  # of a frame's change, that no smooth curve predicts
_MEASURE_WITHIN = 6.0  # frames


def still_noise(cell: Cell, estimator: Estimator) -> np.ndarray:
    """[M]: the noise, without the change of the channel that the spare codes of each used shift hold."""
    pilots, raw, channel = estimator
    busy = np.zeros((cell.pilot_shifts, raw.snrs.shape[1]), bool)
    np.logical_or.at(busy, pilots.numbers % cell.pilot_shifts, raw.snrs > 0)
    quiet = ~busy[pilots.spare % cell.pilot_shifts]
    if np.count_nonzero(quiet) < 16:
        return channel.noise_var
    measured = raw.power[pilots.spare].transpose(1, 0, 2)[:, quiet].mean(axis=1)
    return np.clip(measured, 1e-3 * channel.noise_var, channel.noise_var)


class MovingChannel:
    """Starts from the pilots. Times are in frames from their middle, and the noise has unit power.

    Args:
        pilots: despread, [frame, M, N].
        gains: [M] that bring the noise to unit power.

    Attributes:
        doppler_rad: [K], each UE's w. NaN while it cannot be told.
    """

    def __init__(self, cell: Cell, estimator: Estimator, pilots: np.ndarray, gains: np.ndarray) -> None:
        granted, raw, channel = estimator
        users, length, frames = len(cell.ues), slot.tap_count(cell), cell.pilot_frames
        self._steps, self._loads, self._active = channel.phase_step_rad.copy(), granted.loads, channel.active
        self._live = max(1, np.count_nonzero(gains))
        self._looks = np.empty((cell.slot_frames, users, cell.antennas, length), np.complex64)
        self._times, self._noise = np.zeros((cell.slot_frames, users)), np.ones((cell.slot_frames, users))
        self._places = list(np.arange(frames) - (frames - 1) / 2)

        # A UE that is alone on its shift shows in each pilot frame. Others show only in all together.
        cover, shift = np.divmod(granted.numbers, cell.pilot_shifts)
        windows = shift[:, None] * slot.shift_spacing(cell) + np.arange(length)
        combined = raw.taps[granted.numbers] * (granted.gains[:, None] * gains)[:, :, None]
        for frame, time in enumerate(self._places):
            code = (
                frames**0.5
                * granted.gains
                * np.exp(-1j * (2 * np.pi * cover * frame / frames + self._steps * time))
            )
            own = pilots[frame][:, windows].swapaxes(0, 1) * (code[:, None] * gains)[:, :, None].astype(
                np.complex64
            )
            self._looks[frame] = np.where(granted.alone[:, None, None], own, combined)
            self._times[frame], self._noise[frame] = time * granted.alone, frames * granted.gains**2

        power = (abs(combined) ** 2).sum(axis=1) / self._live - granted.gains[:, None] ** 2
        power = np.maximum(power, 0) * (raw.snrs > 0)
        # A drifting clock moves power into the neighbouring taps.
        self._power = np.maximum(power, 0.1 * (np.roll(power, 1, axis=1) + np.roll(power, -1, axis=1)))
        self._strong = power > 0
        self.doppler_rad = np.full(users, np.nan)
        self._measure_doppler(0, frames - 1)
        # The others on a shift leak in as they change.
        leak = np.where(tables.shares_shift(cell), power.sum() / users / length * self._spread() ** 2 / 8, 0)
        self._noise[:frames] += frames * leak

    def predict(self, time: float, phase_rad: np.ndarray) -> tuple[np.ndarray, float]:
        """Taps [M, K, T] turned by each UE's `phase_rad`, and what their error adds to the noise."""
        distance = abs(np.array(self._places) - time)
        chosen = np.argsort(np.where(distance > 0, distance, np.inf))[
            : min(_NEAREST, np.count_nonzero(distance))
        ]
        times, (users, antennas, length) = self._times[chosen].T, self._looks.shape[1:]
        lags = times[:, :, None] - np.append(times, np.full((users, 1), time), axis=1)[:, None, :]
        correlation, loads = self._correlation(lags), self._loads[:, None]
        weights = np.empty((len(chosen), users, length), np.complex64)
        error = spatial.predictor(
            np.ascontiguousarray(correlation[:, :, :-1]),
            np.ascontiguousarray(correlation[:, :, -1]),
            np.ascontiguousarray(self._noise[chosen].T * loads),
            np.ascontiguousarray(self._power * loads, float),
            weights,
        )
        taps = np.empty((antennas, users, length), np.complex64)
        phasors = np.exp(1j * (self._steps * time + phase_rad)).astype(np.complex64)
        spatial.weigh_looks(weights, self._looks, chosen, phasors, taps)
        return taps, error

    def learn(self, time: float, phase_rad: np.ndarray, taps: np.ndarray, noise_var: np.ndarray) -> None:
        """Take a look [K, M, T] whose taps have noise_var [K]. It replaces an earlier one of that time."""
        if time not in self._places:
            self._places.append(time)
        index = self._places.index(time)
        phasors = np.exp(-1j * (self._steps * time + phase_rad)).astype(np.complex64)
        np.multiply(taps, phasors[:, None, None], self._looks[index])
        self._times[index], self._noise[index] = time, noise_var
        farthest = int(np.argmax(abs(np.array(self._places) - time)))
        if abs(self._places[farthest] - time) <= _MEASURE_WITHIN:
            self._measure_doppler(index, farthest)

    def _spread(self) -> np.ndarray:
        known = np.isfinite(self.doppler_rad)
        others = self.doppler_rad[known].max() if known.any() else _UNKNOWN_RAD
        return 1.1 * np.where(known, self.doppler_rad, others) + 0.003

    def _correlation(self, lags: np.ndarray) -> np.ndarray:
        spread = self._spread()[:, None, None]
        return j0(spread * lags) * np.exp(-_ROUGH_SHARE * spread**2 / 4 * abs(lags))

    def _measure_doppler(self, one: int, other: int) -> None:
        """From 2 (1 - J0(w t)), the share of the power by which two looks differ beyond their noise."""
        apart = abs(self._times[one] - self._times[other])
        difference = self._looks[one] - self._looks[other]
        change = (difference.real**2 + difference.imag**2).sum(axis=1) / self._live
        noise, count = self._noise[one] + self._noise[other], self._strong.sum(axis=1)
        excess = (change * self._strong).sum(axis=1) - noise * count
        power = np.maximum((self._power * self._strong).sum(axis=1), 1e-30)
        share = np.clip(excess / (2 * power), 0, 1)
        usable = (apart > 0) & self._active & (noise * np.sqrt(count / self._live) < 0.3 * power)
        measured = 2 * np.sqrt(share) * (1 + share / 5) / np.maximum(apart, 1e-9)
        self.doppler_rad = np.where(usable, measured, self.doppler_rad)
