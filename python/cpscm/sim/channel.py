"""The simulated air and radio: K transmitters to M antennas, a slot at a time."""

import dataclasses
import math
import numbers
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..cell import Cell
from ..cell.values import choice, integer
from ..errors import InputError
from ..phy.waveform.shaping import LEVEL
from .draws import MAX_SEED, Use, add_gaussian, generator, phasors
from .fading import Fading
from .impairments import Impairments
from .interference import Interferers
from .interpolation import REACH, Resampler
from .multipath import Multipath
from .oscillators import Oscillators

WAVEFORMS = ("slots", "frames")
# After the last slot: one for delayed UEs to finish in, and the rest for a receiver that looks ahead.
SILENT_SLOTS = 4
# The settings that move no sample in time, and so can change between two slots.
ADJUSTABLE = (
    "cfo_hz",
    "ue_cfo_hz",
    "ue_power_db",
    "doppler_hz",
    "correlation",
    "tone_db",
    "interferer_db",
    "burst_db",
)
_MAX_STEP_VALUES = 2**27


def noise_variance(esn0_db: float) -> float:
    """Noise power per chip and antenna, for symbols of unit power. Infinite Es/N0 gives none."""
    if not isinstance(esn0_db, numbers.Real) or not float(esn0_db) >= -100:
        raise InputError(f"Es/N0 is {esn0_db!r}; give -100 dB or more, or inf for no noise")
    return 10 ** (-float(esn0_db) / 10)


class Channel:
    """Multipath, then the receiver's clock, interference, the radios' oscillators, noise, DC and converter.

    Paths are seeded by (seed, slot, UE id) and noise by (seed, slot), so neither depends on the
    other, on earlier slots or on who else is on the air.

    Args:
        channel: one of `fading.CHANNELS`, or the path of a taps file.
        frames_per_slot: how long a draw of bare frames lasts; 0 means `cell.data_frames`.
        waveform: "slots" at the radio's rate and level, or bare "frames" as `modulate` gives them.
    """

    def __init__(
        self,
        cell: Cell,
        channel: str | os.PathLike[str] = "rayleigh",
        esn0_db: float = 20.0,
        seed: int = 0,
        frames_per_slot: int = 0,
        waveform: str = "slots",
        impairments: Impairments | Mapping[str, Any] | None = None,
    ) -> None:
        self.cell, self.seed = cell, integer("seed", seed, 0, MAX_SEED)
        self.settings = settings = Impairments.of(impairments)
        settings.check(cell)
        self.bare = choice("waveform", waveform, WAVEFORMS) == "frames"
        self.oversampling, self.level = (1, 1.0) if self.bare else (cell.oversampling, LEVEL)
        self.slot_samples = self._step_size(frames_per_slot)
        self.ratio = 1 + settings.drift_ppm * 1e-6  # samples out for each sample in
        self._channel, self._fading = channel, Fading(cell, channel, settings, self.seed)
        settings.refuse_without_effect(cell, channel)
        self._wanted = settings, self._fading
        self.excess_db = self._fading.excess_db  # of a taps file's power; it is no processing gain
        self.set_esn0_db(esn0_db)
        loads = np.array([ue.streams for ue in cell.ues]) / cell.max_streams
        self._signal_power = float(loads @ self._new_multipath().path_powers.sum(axis=1))
        self.rewind()

        # The receiver's gain is set once, for every UE and interferer on the air.
        power = self._signal_power * (1 + settings.interference_power) + self.oversampling * self.noise_var
        rms = self.level * math.sqrt(power)
        self._limited = settings.clip or settings.adc_bits > 0
        self.gain = 10 ** (-settings.headroom_db / 20) / rms if self._limited and rms else 1.0
        self.dc = settings.dc_offset * rms * self.gain * phasors(generator(self.seed, Use.DC), cell.antennas)

    @property
    def notes(self) -> list[str]:
        if not self.excess_db:
            return []
        return [
            f"the taps in {self._channel} have a mean power of {self.excess_db:+.1f} dB, not 0 dB. "
            "Without power control, that moves the Es/N0 at the antennas; it is not processing gain"
        ]

    def announce(self) -> None:
        for note in self.notes:
            print(f"cpscm: {note}", file=sys.stderr)

    @property
    def relative_noise_var(self) -> float:
        """The noise over the power that the paths deliver: what gain is measured against."""
        return self.noise_var * 10 ** (-self.excess_db / 10)

    def rewind(self) -> None:
        """Go back to before slot 0."""
        self.slot = 0  # the next one
        self.on_air: list[int] = []  # the UE indices that sent in the latest slot
        self.noise_var = self._next_noise_var  # of the latest slot: 1 / (Es/N0)
        self.multipath = self._new_multipath()
        self._clock = Resampler(self.cell.antennas, self.ratio) if self.settings.drift_ppm else None
        common = self.cell, self.settings, self.seed, self.oversampling
        self.oscillators = Oscillators(*common)
        self._interferers = Interferers(*common, self._signal_power * self.level**2)

    def set_esn0_db(self, esn0_db: float) -> None:
        """Takes effect at the next slot, so that a slot has one noise variance."""
        self._next_noise_var = noise_variance(esn0_db)

    def change(self, **settings: Any) -> None:
        """New values for settings in `ADJUSTABLE`, from the next slot. One other thread may call this."""
        if fixed := sorted(settings.keys() - set(ADJUSTABLE)):
            raise InputError(f"{fixed[0]} cannot change during a run; only {', '.join(ADJUSTABLE)} can")
        wanted = dataclasses.replace(self._wanted[0], **settings)
        wanted.check(self.cell)
        self._wanted = wanted, Fading(self.cell, self._channel, wanted, self.seed)

    def output_time(self, sample: float) -> float:
        """When an input sample would leave by a path without delay, in output samples."""
        return self.settings.start_samples + (sample + (REACH if self._clock else 0)) * self.ratio

    def apply(self, inputs: Mapping[int, np.ndarray] | Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """The next [M, n] samples, from `slot_samples` for every UE, or for some as {index: samples}.

        n is `slot_samples`, but for the start offset in slot 0 and a sample or so of clock drift.
        """
        heard = self._on_air(inputs)
        self.on_air = sorted(heard)
        if self._wanted[0] is not self.settings:
            previous, self.multipath = self.multipath, self._new_multipath()
            self.multipath.follow(previous)
        out = self.multipath.apply(self.slot, self.oscillators.transmit(self.slot, heard))
        if self._clock:
            out = self._clock.apply(out)
        if self.slot == 0 and self.settings.start_samples:
            out = np.pad(out, ((0, 0), (self.settings.start_samples, 0)))
        out = self.oscillators.receive(self.slot, self._interferers.add(self.slot, self.settings, out))
        self.noise_var = self._next_noise_var
        if self.noise_var:
            power = self.oversampling * self.level**2 * self.noise_var
            out = np.ascontiguousarray(out, np.complex64)
            add_gaussian(self.seed, Use.NOISE, self.slot, [0], power, out)
        if self._limited:
            out *= np.float32(self.gain)
        if self.settings.dc_offset:
            out += self.dc[:, None]
        if self._limited:
            _quantise(out.view(np.float32), self.settings.adc_bits)
        self.slot += 1
        return out

    def _new_multipath(self) -> Multipath:
        self.settings, self._fading = self._wanted
        return Multipath(
            self.cell, self._fading, self.settings, self.seed, self.oversampling, self.slot_samples
        )

    def _on_air(self, inputs: Any) -> dict[int, np.ndarray]:
        users = len(self.cell.ues)
        if not isinstance(inputs, Mapping):
            if len(inputs) != users:
                raise InputError(f"there are {len(inputs)} inputs; give {users}, or a dict by UE index")
            inputs = dict(enumerate(inputs))
        heard = {}
        for index, given in inputs.items():
            samples = np.ascontiguousarray(given, np.complex64)
            if index not in range(users) or samples.shape != (self.slot_samples,):
                raise InputError(
                    f"input {index!r} has shape {samples.shape}; give one slot of {self.slot_samples} "
                    f"samples, for UE indices 0 to {users - 1}"
                )
            if samples[0] or samples.view(np.uint64).max():
                heard[index] = samples
        return heard

    def _step_size(self, frames_per_slot: int) -> int:
        cell = self.cell
        most = _MAX_STEP_VALUES // (cell.frame_length * max(cell.antennas, len(cell.ues)))
        frames = integer("frames_per_slot", frames_per_slot, 0, most)
        if not self.bare:
            if frames:
                raise InputError("frames_per_slot is for waveform 'frames'; choose that, or leave it at 0")
            return cell.slot_samples
        if self.settings.start_samples or self.settings.drift_ppm:
            raise InputError("bare frames cannot be synchronised to; drop start_samples and drift_ppm")
        return (frames or cell.data_frames) * cell.frame_length


def _quantise(values: np.ndarray, bits: int) -> None:
    """Clip at 1, and round to two's-complement codes if `bits` is not 0."""
    if not bits:
        np.clip(values, -1, 1, out=values)
        return
    codes = 2.0 ** (bits - 1)
    values *= codes
    np.clip(np.rint(values, out=values), -codes, codes - 1, out=values)
    values /= codes
