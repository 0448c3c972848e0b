"""One UE's radio on an air with a downlink: its oscillator, its count of samples and its downlink path."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...modem.bursts import Burst
from ...sim.channel import Channel, noise_variance
from ...sim.draws import MAX_SEED
from ...sim.fading import CHANNELS
from ...sim.impairments import Impairments, PerUe
from ...sim.interpolation import REACH, Resampler
from ..timeline import Timeline
from .frames import MAX_WINDOW

MAX_PPM = 100


@dataclass(frozen=True)
class DownlinkSettings:
    """What the air does to UEs that hear a downlink."""

    esn0_db: float = 20.0
    oscillator_ppm: PerUe = 20.0  # drawn within +-this, or one for each UE
    channel: str = "rayleigh"  # as the uplink's

    def check(self, ues: int) -> None:
        noise_variance(self.esn0_db)
        ppm = self.oscillator_ppm
        if isinstance(ppm, tuple) and len(ppm) != ues:
            raise InputError(
                f"--oscillator-ppm has {len(ppm)} values; give one for each of the {ues} UEs, "
                "or a single spread"
            )
        if not np.abs(ppm).max() <= MAX_PPM:
            raise InputError(f"--oscillator-ppm is {ppm}; give at most {MAX_PPM} either way")


class UeLink:
    """Turns the air's slots into this radio's samples, and its bursts into the air's slots.

    An oscillator that is e too fast takes 1 + e samples for each of the air's, hears the downlink
    e * downlink_hz too low, and sends e * uplink_hz too high.

    Attributes:
        index: of the UE in the cell.
        position: the radio's number for the next sample that it will hear.
    """

    def __init__(
        self,
        uplink: Channel,
        settings: DownlinkSettings,
        ue_id: int,
        carriers_hz: tuple[float, float],
        air_slot: int,
        seen: int,
    ) -> None:
        cell = uplink.cell
        self.index, self._size = cell.ue_index(ue_id), cell.slot_samples
        random = np.random.default_rng([uplink.seed, ue_id])
        seed, share = int(random.integers(MAX_SEED, dtype=np.uint64)), random.uniform(-1, 1)
        spread = settings.oscillator_ppm
        self.ppm = float(spread[self.index] if isinstance(spread, tuple) else share * spread)
        self._path, self._path_index = _downlink_path(uplink, settings, self.index, seed)
        self._path.slot = air_slot
        error = 1e-6 * self.ppm
        self._ratio = 1 + error
        self._down, self._up = Resampler(1, self._ratio), Resampler(1, 1 / self._ratio)
        self._up_mixer = _Mixer(error * carriers_hz[0] / cell.sample_rate, self._size)
        self._down_mixer = _Mixer(-error * carriers_hz[1] / cell.sample_rate, self._size)

        # A radio that outlived an earlier channel must not see its time go back.
        random = np.random.default_rng([uplink.seed, ue_id, air_slot])
        slot = seen + MAX_WINDOW if seen else int(random.integers(2**10, 2**20))
        self._read = slot * self._size + int(random.integers(self._size))  # the next sample to send
        # Each resampler delays by REACH. The count takes it out of one, and `_unwanted` out of the other.
        self.position, self._unwanted = self._read - REACH, REACH
        self._timeline = Timeline(self._size)
        self._sending = np.zeros(self._size - self._read % self._size, np.complex64)
        self._taken = slot  # the last of the timeline's slots to reach `_sending`
        self._resampled = np.zeros(0, np.complex64)

    @property
    def first_slot(self) -> int:
        """The first of the radio's slots that may still be placed, however early it starts."""
        return self._taken + 2

    @property
    def needed_slot(self) -> int:
        """The last of the radio's slots that must be placed before the next `send`."""
        return (self._read + self._wanted() - 1) // self._size + 1

    def place(self, slot: int, burst: Burst) -> None:
        self._timeline.place(slot, [0], burst)

    def hear(self, downlink: np.ndarray | None) -> np.ndarray:
        """[1, n] from `position` on, for the air's next slot."""
        heard = self._path.apply({} if downlink is None else {self._path_index: downlink})[:1]
        samples = self._down.apply(self._down_mixer.apply(heard))
        self.position += samples.shape[1]
        return samples

    def send(self) -> np.ndarray:
        """What leaves the UE's antenna in the air's next slot."""
        count = self._wanted()
        while len(self._sending) < count:
            self._taken += 1
            row = self._timeline.take(self._taken).get(0, np.zeros(self._size, np.complex64))
            self._sending = np.concatenate([self._sending, row])
        more = self._up.apply(self._sending[None, :count])[0, self._unwanted :]
        self._sending, self._read, self._unwanted = self._sending[count:], self._read + count, 0
        out, self._resampled = np.split(np.concatenate([self._resampled, more]), [self._size])
        return self._up_mixer.apply(out)

    def _wanted(self) -> int:
        """Enough of the radio's samples for a slot of the air's."""
        return math.ceil((self._size + self._unwanted - len(self._resampled) + 2) * self._ratio)


class _Mixer:
    """A frequency shift, a slot at a time."""

    def __init__(self, cycles_per_sample: float, size: int) -> None:
        self._tone = np.exp(2j * np.pi * cycles_per_sample * np.arange(size)).astype(np.complex64)
        self._cycles, self._cycles_per_slot = 0.0, cycles_per_sample * size

    def apply(self, samples: np.ndarray) -> np.ndarray:
        phase = np.complex64(np.exp(2j * np.pi * self._cycles))
        self._cycles = (self._cycles + self._cycles_per_slot) % 1
        return samples * self._tone * phase


def _downlink_path(uplink: Channel, settings: DownlinkSettings, index: int, seed: int) -> tuple[Channel, int]:
    """A channel whose antenna 0 is the UE's, and the input that is the base station.

    It is as long and as fast as the UE's uplink, but fades by itself, being on another carrier.
    """
    cell, shared = uplink.cell, uplink.settings
    impairments = Impairments(
        delay_spread_ns=shared.delay_spread_ns,
        doppler_hz=shared.doppler_hz,
        ue_delay_chips=tuple(map(float, shared.delays_chips(cell, uplink.seed))),
    )
    if settings.channel.lower() not in CHANNELS:  # a file of taps, which has the whole cell's shape
        return Channel(cell, settings.channel, settings.esn0_db, seed, impairments=impairments), index
    assert isinstance(impairments.ue_delay_chips, tuple)
    alone = vars(impairments) | {"ue_delay_chips": (impairments.ue_delay_chips[index],)}
    cell = cell.replace(antennas=1, ues=(cell.ues[index],))
    return Channel(cell, settings.channel, settings.esn0_db, seed, impairments=alone), 0
