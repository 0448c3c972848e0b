"""Naming an antenna that is dead, clipped, noisy, late or off frequency.

A running receiver only copies a few short pieces of its samples. They are measured when it reports.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..cell import Cell
from ..modem.alignment import SampleSink
from ..modem.decoder import SlotResult
from ..modem.packet_stats import decibels
from ..radio.resampling import as_complex

_PIECE_VALUES, _PIECES = 2**19, 4
_LONGEST_WAIT_SLOTS, _NOISE_EVERY = 4096, 16
_DEAD_DB, _NOISY_DB, _CLIPPED_SHARE, _OFF_BINS = 35, 6, 2e-3, 0.03
_SIGMAS = 5


class Piece:
    """The next `size` unbroken samples of each antenna."""

    def __init__(self, size: int) -> None:
        self._size, self.count = size, 0
        self._blocks: list[np.ndarray] = []

    def add(self, antennas: Sequence[np.ndarray]) -> bool:
        """True once it is full."""
        if room := self._size - self.count:
            self._blocks.append(np.array([row[:room] for row in antennas]))
            self.count += self._blocks[-1].shape[1]
        return self.full

    @property
    def full(self) -> bool:
        return self.count == self._size

    def clear(self) -> None:
        self._blocks, self.count = [], 0

    def samples(self) -> np.ndarray:
        """complex64 [antennas, count], with zero for each value that the receiver would not take."""
        rows = np.concatenate([[as_complex(row) for row in block] for block in self._blocks], axis=1)
        values = rows.view(np.float32)
        values[~(abs(values) < 1e7)] = 0
        return rows


class _Measured(NamedTuple):
    """Of one piece. Each array is [antennas]."""

    power: np.ndarray
    match: np.ndarray  # how well each prefix matches its frame's end: about SNR / (1 + SNR)
    chance: float  # the standard deviation of `match` in noise
    chips: np.ndarray  # where frames start, modulo a frame
    bins: np.ndarray  # carrier offset, modulo a bin


def _clipped_share(rows: np.ndarray) -> np.ndarray:
    """The share of each antenna's I and Q values that sit on its largest or smallest."""
    values = rows.view(np.float32)
    top, bottom = values.max(1, keepdims=True), values.min(1, keepdims=True)
    at_rails = (((values == top) | (values == bottom)).sum(1) - 2) / values.shape[1]
    for antenna in np.flatnonzero(at_rails > _CLIPPED_SHARE):
        # A faint signal that spans a few converter steps also piles up on the outer ones.
        if len(np.unique(values[antenna])) < 32 or top[antenna] * bottom[antenna] >= 0:
            at_rails[antenna] = 0
    return at_rails


def _measure(cell: Cell, rows: np.ndarray) -> _Measured:
    chips = rows[:, :: cell.oversampling]
    chips = chips - chips.mean(1, keepdims=True)
    power = (chips.real**2 + chips.imag**2).mean(1, dtype=np.float64)
    size, length, prefix = cell.fft_size, cell.frame_length, max(cell.cp_length, 1)
    frames = (chips.shape[1] - size) // length
    products = chips[:, size : size + frames * length] * chips[:, : frames * length].conj()
    folded = products.reshape(len(rows), frames, length).mean(1, dtype=np.complex128)
    folded -= folded.mean(1, keepdims=True)  # a tone correlates everywhere
    sums = np.cumsum(np.concatenate([folded, folded[:, :prefix]], axis=1), axis=1)
    windows = (sums[:, prefix:] - sums[:, :length]) / prefix * length / size
    start = abs(windows).argmax(1)
    best = windows[np.arange(len(rows)), start]
    match = abs(best) / np.maximum(power, 1e-300)
    return _Measured(power, match, (frames * prefix) ** -0.5, start, np.angle(best) / 2 / np.pi)


def _from_the_rest(values: np.ndarray, period: float, usable: np.ndarray) -> np.ndarray:
    """Each value less that of the most typical antenna (the first, in a tie), modulo `period`."""
    apart = (values[:, None] - values[usable] + period / 2) % period - period / 2
    near = (abs(apart[usable]) < period / 50).sum(0)
    return np.where(usable, apart[:, near.argmax()], np.nan)


def _median_of_others(values: np.ndarray) -> np.ndarray:
    if not 1 < len(values) <= 16:
        return np.full(len(values), np.median(values))
    return np.array([np.median(np.delete(values, index)) for index in range(len(values))])


class AntennaWatch:
    """Give it every block, gap and result, in the feeding thread."""

    def __init__(self, cell: Cell) -> None:
        self._cell, frame = cell, cell.frame_length * cell.oversampling
        self._size = frame * min(max(_PIECE_VALUES // (cell.antennas * frame), 8), 48)
        self._pieces: deque[Piece] = deque(
            maxlen=_PIECES if self._size * cell.antennas <= _PIECE_VALUES else 2
        )
        self._filling: Piece | None = Piece(self._size)
        self._raw: deque[Piece] = deque(maxlen=8)
        self._slots, self._due = 0, 1
        self._noise, self._noise_slots = np.zeros(cell.antennas), 0
        self._spread_hz = self._spread_chips = 0.0  # between the UEs

    def before(self, sink: SampleSink) -> SampleSink:
        """`sink`, with this watching what it is fed."""
        return _Watched(self, sink)

    def see_raw(self, antennas: Sequence[np.ndarray]) -> None:
        """The samples before any conversion, if there is one."""
        if self._filling and len(antennas[0]) >= 1024:
            self._raw.append(Piece(4096))
            self._raw[-1].add(antennas)

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        if self._filling and self._filling.add(antennas):
            self._pieces.append(self._filling)
            self._filling = None

    def skip(self) -> None:
        if self._filling:
            self._filling.clear()

    def add(self, result: SlotResult) -> None:
        if result.partial or not result.passes:
            return
        self._slots += 1
        if self._slots >= self._due:
            # Someone is on the air, so the next samples are likely to be worth keeping.
            self._due = self._slots + min(7 * self._slots, _LONGEST_WAIT_SLOTS)
            self._filling = self._filling or Piece(self._size)
        elif self._slots % _NOISE_EVERY:
            return
        self._noise += result.noise_var
        self._noise_slots += 1
        if heard := list(result.packets):
            self._spread_hz = float(np.ptp(result.cfo_hz[heard]))
            self._spread_chips = float(np.ptp(result.timing_chips[heard]))

    def report(self, totals: dict[str, Any]) -> tuple[list[dict[str, Any]], list[str]]:
        """The "antennas" of a receiver's report with more keys, and notes that name each fault."""
        cell, rows = self._cell, [dict(row) for row in totals["antennas"]]
        unknown = dict.fromkeys(("busy_dbfs", "noise_dbfs", "late_chips", "offset_hz"))
        for row in rows:
            row.update(unknown, faults=[])
        pieces = [*self._pieces, *([self._filling] if self._filling else [])]
        shortest = 4 * cell.frame_length * cell.oversampling
        kept = [piece.samples() for piece in pieces if piece.count >= shortest]
        measured = [_measure(cell, each) for each in kept]
        if not measured:
            return rows, []
        best = max(measured, key=lambda each: np.median(each.match) / each.chance)
        noise = self._noise / max(self._noise_slots, 1)
        usable = best.match > _SIGMAS * best.chance
        late = offset = np.full(cell.antennas, np.nan)
        if usable.any() and cell.cp_length:
            late = _from_the_rest(best.chips, cell.frame_length, usable)
            offset = _from_the_rest(best.bins, 1, usable) * cell.chip_rate / cell.fft_size
        for index, row in enumerate(rows):
            row.update(busy_dbfs=decibels(float(best.power[index])), noise_dbfs=decibels(float(noise[index])))
            if np.isfinite(late[index]):
                row.update(late_chips=float(late[index]), offset_hz=float(offset[index]))
        counted = np.array([row["clipped"] for row in rows]) / max(2 * totals["samples"], 1)
        raw = [piece.samples() for piece in self._raw] or kept
        # Floats may pass full scale unharmed, so the receiver's count holds only where none does.
        counted *= np.max([abs(each.view(np.float32)).max(1) for each in raw + kept], axis=0) <= 1
        shares = np.max([counted, *map(_clipped_share, raw)], axis=0)
        faults = self._faults(best, measured, noise, late, offset, shares > _CLIPPED_SHARE)
        notes = []
        for fault, (found, advice) in faults.items():
            if indices := np.flatnonzero(found).tolist():
                subject = "antenna {} is" if len(indices) == 1 else "antennas {} are"
                notes.append(f"{subject.format(', '.join(map(str, indices)))} {fault}: {advice}")
            for index in indices:
                rows[index]["faults"].append(fault)
        return rows, notes

    def _faults(
        self,
        best: _Measured,
        measured: list[_Measured],
        noise: np.ndarray,
        late: np.ndarray,
        offset: np.ndarray,
        clipped: np.ndarray,
    ) -> dict[str, tuple[np.ndarray, str]]:
        """For each fault, the antennas that have it and what to do."""
        cell, others = self._cell, _median_of_others
        loudest = np.max([each.power for each in measured], axis=0)
        ratio = 10 ** (_NOISY_DB / 10)
        # One with more gain than the rest has more noise too, but no worse an SNR.
        share = noise / np.maximum(best.power, 1e-300)
        noisy = (noise > ratio * others(noise)) & (share > ratio * others(share))
        noisy &= noise > 1e-5 * best.power
        hiss = (best.match < max(0.15, 3 * best.chance)) & (others(best.match) > 0.7)
        dead = loudest < others(loudest) * 10 ** (-_DEAD_DB / 10)
        dead |= hiss & (best.power < others(best.power) / 2) & (best.chance < 0.1)
        # Each antenna weighs the UEs differently, so it may differ from the rest as much as they do.
        apart = abs(late) > max(0.5 * cell.cp_length, 4) + self._spread_chips
        error_bins = best.chance / np.maximum(np.minimum(best.match, others(best.match)), 1e-9) / (2 * np.pi)
        limit_hz = np.maximum(_OFF_BINS, _SIGMAS * error_bins) * cell.chip_rate / cell.fft_size
        off = abs(offset) > limit_hz + self._spread_hz

        def figures(values: np.ndarray, found: np.ndarray) -> str:
            return ", ".join(f"{value:+,.0f}" for value in values[found][:8])

        timing = "chips from the others; start all channels on one time stamp, from one PPS"
        return {
            "dead": (dead, "it hears next to nothing; check the cable, the connector and the gain"),
            "clipped": (clipped & ~dead, "lower the gain"),
            "late": (apart & (late > 0), f"{figures(late, apart & (late > 0))} {timing}"),
            "early": (apart & (late < 0), f"{figures(late, apart & (late < 0))} {timing}"),
            "off frequency": (
                off,
                f"{figures(offset, off)} Hz from the others; give all radios one 10 MHz and one frequency",
            ),
            "noisy": (
                noisy & ~(dead | clipped | apart | off),
                f"{_NOISY_DB} dB or more of noise above the others; look for interference or a bad cable",
            ),
        }


class _Watched:
    def __init__(self, watch: AntennaWatch, sink: SampleSink) -> None:
        self._watch, self._sink, self.see_raw = watch, sink, watch.see_raw

    def begin(self, sample: int) -> None:
        self._watch.skip()
        self._sink.begin(sample)

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        self._watch.feed(antennas)
        self._sink.feed(antennas)

    def skip(self, count: int) -> None:
        self._watch.skip()
        self._sink.skip(count)

    def finish(self) -> None:
        self._sink.finish()
