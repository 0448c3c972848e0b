"""Timing advance, frequency correction, power control and rate choice for one UE."""

import math
from functools import lru_cache

from ..cell import Cell, Ue
from ..coding.packet import payload_size
from ..coding.rates import NEEDED_DB
from ..errors import InputError
from ..modem.grants import Grant
from ..phy.sync.fixed_clock import target_timing
from .control import Json

_MEMORY = 8  # slots averaged
_LEAST_GAIN_DB = -40.0
_MARGIN_STEP_DB = 0.5


def most_gain_db(cell: Cell, streams: int) -> float:
    """The gain at which a UE reaches -9 dBFS, and one sample in 2500 is limited."""
    return 5 + 10 * math.log10(cell.max_streams / streams)


def mmse_sinr(cell: Cell, esn0: float, streams: int) -> float:
    """The linear detector's SINR for many equal UEs: the root of s = esn0 (M - (Kv/L) s / (1 + s))."""
    b = esn0 * (cell.antennas - streams / cell.max_streams) - 1
    return (b + math.sqrt(b * b + 4 * esn0 * cell.antennas)) / 2


@lru_cache(256)
def rates(cell: Cell, streams: int) -> list[tuple[float, int, str, str]]:
    """(SINR needed, payload bytes, modulation, code rate), each needing and carrying more than the last."""
    useful: list[tuple[float, int, str, str]] = []
    for (modulation, rate), needed in sorted(NEEDED_DB.items(), key=lambda item: item[1]):
        try:
            room = payload_size(cell, Ue(0, streams, modulation, rate))
        except InputError:
            continue
        if not useful or room > useful[-1][1]:
            useful.append((needed, room, modulation, rate))
    return useful


class LinkAdaptation:
    """Averages the UE's errors as they would be uncorrected.

    Each grant carries its corrections, so they are known for each measurement, and the delay
    between the two cannot make a loop ring.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell, self._count = cell, 0
        self._timing = self.cfo_hz = self.energy = 0.0  # chips; Hz; a symbol's, per antenna
        self.advance = 0
        self.quality_db = -1.5  # measured SINR over `mmse_sinr`
        self.margin_db = 1.0

    def measure(self, grant: Grant, heard: Json) -> None:
        cell = self._cell
        self._count = 1 if grant.ranging else min(self._count + 1, _MEMORY)
        timing = heard["timing_chips"] + grant.advance / cell.oversampling
        energy = heard["power"] * cell.max_streams / grant.streams / 10 ** (grant.gain_db / 10)
        self._timing += (timing - self._timing) / self._count
        self.cfo_hz += (heard["cfo_hz"] + grant.cfo_hz - self.cfo_hz) / self._count
        self.energy += (energy - self.energy) / self._count
        # Small errors cost nothing inside the prefix, and each change cuts into a burst.
        wanted = (self._timing - target_timing(cell)) * cell.oversampling
        if abs(wanted - self.advance) > cell.cp_length * cell.oversampling / 8:
            self.advance = max(1 - cell.slot_samples, min(round(wanted), cell.slot_samples - 1))

    def learn(self, sinr: float, expected: float, decoded: bool, target_loss: float) -> None:
        """The margin settles where losses come at the target rate."""
        self.quality_db += (10 * math.log10(max(sinr, 1e-3) / expected) - self.quality_db) / _MEMORY
        step = -target_loss / (1 - target_loss) if decoded else 1
        self.margin_db = max(-3.0, min(self.margin_db + _MARGIN_STEP_DB * step, 10.0))

    def wanted_gain_db(self, target_energy: float) -> float:
        return max(_LEAST_GAIN_DB, 10 * math.log10(target_energy / max(self.energy, 1e-30)))
