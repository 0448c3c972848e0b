"""Random numbers that depend on what they are for, and on nothing drawn before."""

import math
from enum import IntEnum, auto

import numpy as np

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


def generator(seed: int, use: Use, slot: int = 0, ue_id: int = 0) -> np.random.Generator:
    key = np.array([seed & 0xFFFFFFFF, seed >> 32, use, slot & 0xFFFFFFFF, slot >> 32, ue_id], np.uint32)
    return np.random.Generator(np.random.SFC64(key))


def gaussian(source: np.random.Generator, shape: tuple[int, ...], power: float = 1.0) -> np.ndarray:
    parts = source.standard_normal((*shape, 2), np.float32)
    parts *= math.sqrt(power / 2)
    return parts.view(np.complex64)[..., 0]


def phasors(source: np.random.Generator, *shape: int) -> np.ndarray:
    return np.exp(2j * np.pi * source.random(shape)).astype(np.complex64)
