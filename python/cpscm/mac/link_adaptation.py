"""Timing advance, frequency correction, power control and rate choice for one UE, and a slot's load."""

import math
from functools import lru_cache
from typing import NamedTuple

from ..cell import Cell, Ue
from ..coding.packet import payload_size
from ..coding.rates import needed_db
from ..errors import InputError
from ..modem.grants import Grant, combines
from ..phy.waveform.slot import target_timing
from .control import Json

_AVERAGE_SLOTS = 8
_MIN_GAIN_DB = -40.0
_MARGIN_STEP_DB = 0.5


class Tuning(NamedTuple):
    min_sinr_db: float
    shannon_gap: float  # the SINR that the code needs over that of capacity, as a ratio


# LDPC's low rates work below 0 dB.
TUNING = {"convolutional": Tuning(6.0, 2.5), "ldpc": Tuning(-3.0, 1.6)}


def max_gain_db(cell: Cell, streams: int) -> float:
    """The gain at which a UE reaches -9 dBFS, and one sample in 2500 is limited."""
    return 5 + 10 * math.log10(cell.max_streams / streams)


def mmse_sinr(cell: Cell, esn0: float, streams: int) -> float:
    """The linear detector's SINR for many equal UEs: the root of s = esn0 (M - (Kv/L) s / (1 + s))."""
    b = esn0 * (cell.antennas - streams / cell.max_streams) - 1
    return (b + math.sqrt(b * b + 4 * esn0 * cell.antennas)) / 2


@lru_cache(64)
def best_load(cell: Cell, esn0: float, quality_db: int, min_sinr_db: float) -> int:
    """The load that carries the most, among those with enough predicted SINR."""
    loads = range(1, cell.antennas * cell.max_streams + 1)
    sinrs = {load: mmse_sinr(cell, esn0, load) * 10 ** (quality_db / 10) for load in loads}
    allowed = [load for load in loads if 10 * math.log10(sinrs[load]) >= min_sinr_db]
    gap = TUNING[cell.code].shannon_gap
    return max(allowed, key=lambda load: load * math.log2(1 + sinrs[load] / gap), default=1)


class Mcs(NamedTuple):
    """A modulation and coding scheme, for some number of streams."""

    needed_sinr_db: float
    payload_bytes: int
    modulation: str
    code_rate: str


@lru_cache(256)
def mcs_table(cell: Cell, streams: int, least_bytes: int = 0) -> list[Mcs]:
    """The schemes worth using: each needs more SINR, and carries more, than the one before."""
    useful: list[Mcs] = []
    for (modulation, rate), sinr_db in sorted(needed_db(cell.code).items(), key=lambda item: item[1]):
        try:
            payload_bytes = payload_size(cell, Ue(0, streams, modulation, rate))
        except InputError:
            continue
        if payload_bytes >= least_bytes and (not useful or payload_bytes > useful[-1].payload_bytes):
            useful.append(Mcs(sinr_db, payload_bytes, modulation, rate))
    return useful


class LinkAdaptation:
    """Averages the UE's errors as they would be uncorrected.

    Each grant carries its corrections, so they are known for each measurement, and the delay
    between the two cannot make a loop ring.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell, self._count = cell, 0
        self._timing_chips = self.cfo_hz = 0.0
        self.energy = 0.0  # of a symbol, at one antenna
        self.advance_samples = 0
        self.quality_db = -1.5  # measured SINR over `mmse_sinr`
        # A cell that combines needs no margin to begin with, since a loss costs it less.
        self.margin_db = 0.0 if combines(cell) else 1.0

    def measure(self, grant: Grant, heard: Json) -> None:
        cell = self._cell
        self._count = 1 if grant.ranging else min(self._count + 1, _AVERAGE_SLOTS)
        timing = heard["timing_chips"] + grant.advance / cell.oversampling
        energy = heard["power"] * cell.max_streams / grant.streams / 10 ** (grant.gain_db / 10)
        self._timing_chips += (timing - self._timing_chips) / self._count
        self.cfo_hz += (heard["cfo_hz"] + grant.cfo_hz - self.cfo_hz) / self._count
        self.energy += (energy - self.energy) / self._count
        # Small errors cost nothing inside the prefix, and each change cuts into a burst.
        wanted = (self._timing_chips - target_timing(cell)) * cell.oversampling
        if abs(wanted - self.advance_samples) > cell.cp_length * cell.oversampling / 8:
            self.advance_samples = max(1 - cell.slot_samples, min(round(wanted), cell.slot_samples - 1))

    def learn(self, sinr: float, expected: float, decoded: bool | None, target_loss: float) -> None:
        """The margin settles where losses come at the target rate. None says nothing about the rate."""
        self.quality_db += (10 * math.log10(max(sinr, 1e-3) / expected) - self.quality_db) / _AVERAGE_SLOTS
        if decoded is None:
            return
        step = -target_loss / (1 - target_loss) if decoded else 1
        self.margin_db = max(-3.0, min(self.margin_db + _MARGIN_STEP_DB * step, 10.0))

    def wanted_gain_db(self, target_energy: float) -> float:
        return max(_MIN_GAIN_DB, 10 * math.log10(target_energy / max(self.energy, 1e-30)))
