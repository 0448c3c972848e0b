"""A seeded block-fading channel with white noise, K users to M antennas."""

import math
import numbers
import os
from collections.abc import Callable

import numpy as np

from ..cell import Cell
from ..cell.values import integer
from ..errors import InputError
from .convolution import Convolver
from .taps_file import load_taps

CHANNELS = ("rayleigh", "flat")
MAX_SEED = 2**64 - 1
_TAPS, _NOISE = range(2)

SlotListener = Callable[[int, np.ndarray, float], None]


def noise_variance(esn0_db: float) -> float:
    """Noise power per sample and antenna. Infinite Es/N0 gives none."""
    if not isinstance(esn0_db, numbers.Real) or not float(esn0_db) >= -100:
        raise InputError(f"Es/N0 is {esn0_db!r}; give -100 dB or more, or inf for no noise")
    return 10 ** (-float(esn0_db) / 10)


class Channel:
    """Convolves each slot's input with that slot's taps, and adds noise.

    Taps and noise come from separate generators, each seeded by (seed, slot), so neither depends
    on the other or on earlier slots. Calls of whole frames give the same output bit for bit however
    they are grouped; other cuts change only the rounding.

    Args:
        channel: "rayleigh" (CP/2 equal-power taps), "flat" (one tap), or the path of a `.npz`.
        frames_per_slot: how long a draw lasts; 0 means `cell.data_frames`.
    """

    def __init__(
        self,
        cell: Cell,
        channel: str | os.PathLike[str] = "rayleigh",
        esn0_db: float = 20.0,
        seed: int = 0,
        frames_per_slot: int = 0,
    ) -> None:
        self.cell = cell
        self._seed = integer("seed", seed, 0, MAX_SEED)
        frames = integer("frames_per_slot", frames_per_slot, 0, 2**31) or cell.data_frames
        self.slot_length = frames * cell.frame_length
        self._length = 1 if channel == "flat" else max(1, cell.cp_length // 2)
        self._fixed = None if channel in CHANNELS else _from_file(cell, channel)
        self.set_esn0_db(esn0_db)
        self.rewind()

    def rewind(self) -> None:
        """Go back to the first sample of slot 0."""
        self._position = 0

    def set_esn0_db(self, esn0_db: float) -> None:
        """Takes effect at the next slot, so that a slot has one noise variance."""
        self._next_noise_var = noise_variance(esn0_db)

    def taps(self, slot: int) -> np.ndarray:
        """A slot's taps [M, K, T]. Drawn ones have unit mean power per antenna and UE."""
        if self._fixed is not None:
            return self._fixed
        shape = (self.cell.antennas, len(self.cell.ues), self._length)
        return _gaussian(self._generator(slot, _TAPS), shape, 1 / self._length)

    def apply(self, chips: np.ndarray, on_slot: SlotListener | None = None) -> np.ndarray:
        """The next [M, n] samples from the next [K, n] chips.

        `on_slot(slot, taps, noise_var)` is called as each slot begins.
        """
        frame = self.cell.frame_length
        out = np.empty((self.cell.antennas, chips.shape[1]), np.complex64)
        done = 0
        while done < chips.shape[1]:
            slot, offset = divmod(self._position, self.slot_length)
            if offset == 0:
                self._begin(slot, on_slot)
            count = min(frame - offset % frame, chips.shape[1] - done)
            # Time is the noise's slow axis, so a cut does not move a draw to another antenna.
            noise = _gaussian(self._noise, (count, self.cell.antennas), self._noise_var)
            piece = slice(done, done + count)
            np.add(self._convolver.apply(chips[:, piece]), noise.T, out[:, piece])
            done += count
            self._position += count
        return out

    def _begin(self, slot: int, on_slot: SlotListener | None) -> None:
        taps = self.taps(slot)
        if slot == 0:
            self._convolver = Convolver(taps)
        elif self._fixed is None:
            self._convolver.set_taps(taps)
        self._noise = self._generator(slot, _NOISE)
        self._noise_var = self._next_noise_var
        if on_slot:
            on_slot(slot, taps, self._noise_var)

    def _generator(self, slot: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(slot, purpose)))


def _from_file(cell: Cell, channel: str | os.PathLike[str]) -> np.ndarray:
    named = isinstance(channel, str | os.PathLike)
    if not named or not (os.fspath(channel).endswith(".npz") or os.path.isfile(channel)):
        raise InputError(f"unknown channel {channel!r}; use {', '.join(CHANNELS)} or the path of a .npz file")
    return load_taps(cell, channel)


def _gaussian(generator: np.random.Generator, shape: tuple[int, ...], power: float) -> np.ndarray:
    parts = generator.standard_normal((*shape, 2), np.float32)
    parts *= math.sqrt(power / 2)
    return parts.view(np.complex64)[..., 0]
