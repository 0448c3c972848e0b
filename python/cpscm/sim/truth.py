"""What a receiver with perfect knowledge would know of each slot."""

import math
from typing import NamedTuple

import numpy as np

from ..phy.waveform.shaping import PULSE, SPAN
from ..phy.waveform.slot import lead_frames
from .channel import Channel
from .interpolation import REACH, impulses


class SlotTruth(NamedTuple):
    slot: int
    taps: np.ndarray  # [M, K, CP + 1] at the chip rate, from `start`, at the middle of the pilots
    noise_var: float  # per chip
    start: int  # the chip where the receiver should take the slot to begin
    cfo: float  # common to all UEs, in bins; `taps` are for a slot derotated from its first chip
    dc: np.ndarray  # [M], after the matched filter
    steps: np.ndarray  # [K] what is left of each UE's offset, in radians a frame


class Oracle:
    """Reads a channel's state, and leaves it as it is."""

    def __init__(self, channel: Channel) -> None:
        self._channel, cell = channel, channel.cell
        self._common_cfo = channel.settings.cfo_hz / (cell.chip_rate * channel.oversampling)
        self._pulse, self._dc_gain = np.ones(1), 1.0
        if channel.oversampling == 2:
            # The receiver filters before it derotates.
            turned = PULSE * np.exp(-2j * np.pi * self._common_cfo * np.arange(-2 * SPAN, 2 * SPAN + 1))
            self._pulse, self._dc_gain = np.convolve(PULSE, turned) / 2, float(PULSE.sum()) / 2
        if channel.bare:
            self._window, self._middle = 0.0, channel.slot_samples / 2
        else:
            frames = lead_frames(cell) + cell.pilot_frames / 2
            # Half a prefix on, because the FFT sees the later part of each frame.
            self._middle = (frames * cell.frame_length + cell.cp_length / 2) * channel.oversampling
            skews = channel.oscillators.skew_samples
            self._window = self._best_window() + float(skews.min() + skews.max()) / 2

    def truth(self) -> SlotTruth:
        """Of the channel's latest slot. A UE that was silent has taps of zero."""
        channel, cell, paths = self._channel, self._channel.cell, self._channel.multipath
        slot, users = channel.slot - 1, channel.on_air
        rate, sent = channel.oversampling, slot * channel.slot_samples + self._middle
        arrival = channel.output_time(sent) - self._middle
        start = round((arrival + self._window) / rate)
        # The first chip of the window, in the samples of an undelayed input.
        first = start * rate - arrival
        pulse, whole = self._pulse, math.floor(first)
        if channel.settings.drift_ppm:
            pulse = np.convolve(pulse, impulses(np.array([REACH + whole - first]), 2 * REACH + 1)[0])
        pulse = np.pad(pulse, 1).astype(np.complex64)

        taps = paths.taps(slot, self._middle, users)
        delays = paths.delay_samples[users, None] + np.arange(paths.length)
        residual_cfo = paths.cycles_per_sample - self._common_cfo
        # The UE's phase at the middle, less what the receiver's derotation has taken off by then.
        cycles = (
            paths.cycles_per_sample[users] * (sent + first) - self._common_cfo * self._middle / channel.ratio
        )
        gains = np.exp(2j * np.pi * (cycles[:, None] - paths.cycles_per_sample[users, None] * delays))
        taps *= (gains * channel.level * channel.gain).astype(np.complex64)
        chips = whole + rate * np.arange(cell.cp_length + 1) + len(pulse) // 2
        taps *= channel.oscillators.phasors(users, int(self._middle), round(channel.output_time(sent)))[
            :, :, None
        ]
        effective = np.zeros((cell.antennas, len(cell.ues), len(chips)), np.complex64)
        skews = channel.oscillators.skew_samples
        for skew in np.unique(skews):
            filters = pulse.take(chips - skew - delays[:, :, None], mode="clip")
            antennas = np.flatnonzero(skews == skew)
            effective[antennas[:, None], np.array(users, int)] = (
                taps[antennas].swapaxes(0, 1) @ filters
            ).swapaxes(0, 1)
        return SlotTruth(
            slot=slot,
            taps=effective,
            noise_var=channel.noise_var * (channel.level * channel.gain) ** 2,
            start=start,
            cfo=self._common_cfo * rate * cell.fft_size / channel.ratio,
            dc=channel.dc * self._dc_gain,
            steps=2 * np.pi * residual_cfo * rate * cell.frame_length,
        )

    def _best_window(self) -> float:
        """The delay, in samples, of the prefix-long window that holds most power, with its paths central."""
        paths, width = self._channel.multipath, self._channel.cell.cp_length * self._channel.oversampling
        order = np.argsort(paths.path_delays, axis=None)
        delays, powers = paths.path_delays.ravel()[order], paths.path_powers.ravel()[order]
        ends = np.searchsorted(delays, delays + width, "right")
        sums = np.concatenate([[0], np.cumsum(powers)])
        best = int((sums[ends] - sums[:-1]).argmax())
        return float(delays[best] + delays[ends[best] - 1] - width) / 2
