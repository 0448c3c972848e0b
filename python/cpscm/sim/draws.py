"""Random numbers that depend on what they are for, and on nothing drawn before."""

import math
from collections.abc import Sequence
from enum import IntEnum, auto

import numpy as np

from ..kernels.waveform import noise

MAX_SEED = 2**64 - 1


class Use(IntEnum):
    PATHS = auto()
    NOISE = auto()
    GEOMETRY = auto()
    DELAY = auto()
    FREQUENCY = auto()
    POWER = auto()
    UE_PHASE = auto()
    ANTENNA_PHASE = auto()
    DC = auto()
    TONE_FREQUENCY = auto()
    TONE_PATHS = auto()
    WIDEBAND = auto()
    WIDEBAND_PATHS = auto()
    BURST = auto()
    BURST_PATHS = auto()
    BURST_TIMES = auto()
    UE_PHASE_NOISE = auto()
    RADIO_PHASE_NOISE = auto()
    RADIO_FREQUENCY = auto()
    RADIO_SKEW = auto()


def _key(seed: int, use: Use, slot: int, ue_id: int) -> list[int]:
    return [seed & 0xFFFFFFFF, seed >> 32, use, slot & 0xFFFFFFFF, slot >> 32, ue_id]


def generator(seed: int, use: Use, slot: int = 0, ue_id: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.array(_key(seed, use, slot, ue_id), np.uint32)))


def gaussian(source: np.random.Generator, shape: tuple[int, ...], power: float = 1.0) -> np.ndarray:
    parts = source.standard_normal((*shape, 2), np.float32)
    parts *= math.sqrt(power / 2)
    return parts.view(np.complex64)[..., 0]


def add_gaussian(
    seed: int, use: Use, slot: int, ue_ids: Sequence[int], power: float, out: np.ndarray
) -> None:
    """Add to contiguous complex64 out[k] what `gaussian` draws from the `generator` of ue_ids[k]."""
    keys = np.array([_key(seed, use, slot, ue_id) for ue_id in ue_ids], np.uint32)
    if out.size:
        noise.add_noise(keys, math.sqrt(power / 2), out.view(np.float32).reshape(len(keys), -1))


def phasors(source: np.random.Generator, *shape: int) -> np.ndarray:
    return np.exp(2j * np.pi * source.random(shape)).astype(np.complex64)
