"""Choosing the cures for a slot that shows a symptom, cheapest first, until its packets are there."""

from collections.abc import Mapping

import numpy as np

from ..coding import packet
from ..coding.rates import within_reach
from ..kernels.estimate import symptoms
from ..kernels.sync.tracking import LOCK
from ..kernels.waveform.frames import Chips, as_chips
from ..phy import tables
from ..phy.cures.rejection import Interference, detect_by_bands, whiten
from ..phy.cures.walk import FrameWalk
from ..phy.detect.soft_symbols import soft_bits, soft_bits_by_frame
from ..phy.stopwatch import Stopwatch
from ..phy.sync import conditioning, radios
from ..phy.sync.tracker import measured_timing
from .decoder import SlotResult
from .first_pass import FirstPass
from .harq import Try, combine
from .missing_packets import find_missing
from .transmitter import packet_symbols

_CHANGING = symptoms.MISFIT | symptoms.PHASE_NOISE
# With this SINR on every stream, whatever is left of an interferer does no harm.
_AMPLE_SINR = 1000.0


def is_wanted(first: FirstPass, index: int, result: SlotResult, decodes: bool) -> bool:
    """Whether the slot that `first` has just worked on would gain from the cures."""
    signs, missing = int(first.slots.symptoms[index]), decodes and result.missing
    if signs & symptoms.COLOURED and (
        missing or not result.active.any() or result.sinr[result.active].min() < _AMPLE_SINR
    ):
        return True
    if not decodes:
        return False
    if missing or signs & symptoms.SURVEY:
        return bool(signs & (_CHANGING | symptoms.DEAF_ANTENNA)) or _radios_swamp_pilots(first, result)
    # A scheduler turns a better SINR into a faster rate.
    return first.receiver.tracker.format.fixed and first.receiver.demodulator.noise[0] > 2


def _radios_swamp_pilots(first: FirstPass, result: SlotResult) -> bool:
    """A large offset between radios passes for noise in the pilots too, and so shows no other symptom."""
    most_missing = 2 * len(result.packets) < np.count_nonzero(result.active)
    return most_missing and radios.pilots_disagree(first.cell, first.receiver.tracker.delays, False)


class Cure:
    """Of one slot.

    Args:
        first: the batch's first pass. If it found this slot, it has just worked on it.
        decodes: False where only the symbols are wanted.
    """

    def __init__(
        self, first: FirstPass, index: int, tries: Mapping[int, Try], decodes: bool, detail: bool
    ) -> None:
        self._cell, self._memory, self._batch, self._batch_index = first.cell, first.memory, first, index
        self._tries, self._decodes, self._detail = tries, decodes, detail
        self._pass, self._index = first, index  # the latest, and the slot's place in it
        self._names: list[str] = []
        self._interference: Interference | None = None
        self._symbols: np.ndarray | None = None  # the best, if they are not the latest pass's
        self._llrs: np.ndarray | None = None

    def run(
        self, chips: Chips, expected: np.ndarray, direct: SlotResult | None, extras: bool
    ) -> SlotResult | None:
        """The slot's result, or None if it is not found in this way.

        Args:
            expected: its lock [1], before the first pass.
            direct: what that pass made of it, if it found it.
            extras: go on to the costly cures. The slot can be found without them.
        """
        watch = Stopwatch(direct.seconds if direct else None)
        if direct is None or self._needs_conditioning():
            found = self._condition(chips, expected.copy(), direct)
            if found is None:
                return None
            result, clean = found
        else:
            timing = measured_timing(self._batch.receiver.tracker, self._batch.slots.locks[self._index])
            result, clean = direct, timing.clean_chips(self._cell, chips)
        if direct is not None:
            result.packets.update(direct.packets)
        if extras and self._decodes:
            self._detect_again(result, clean)
        watch.lap("cures")
        result.seconds = watch.seconds
        self._finish(result, clean)
        return result

    @property
    def _signs(self) -> int:
        return int(self._pass.slots.symptoms[self._index])

    def _needs_conditioning(self) -> bool:
        return bool(self._signs & symptoms.COLOURED) or self._suspects_radios()

    def _suspects_radios(self) -> bool:
        if self._cell.antennas < 2 or self._signs & symptoms.DEAF_ANTENNA:
            return self._cell.antennas > 1
        pilots = self._pass.receiver.tracker.delays
        return radios.pilots_disagree(self._cell, pilots, if_unknown=bool(self._signs & symptoms.MISFIT))

    def _condition(
        self, chips: Chips, locks: np.ndarray, direct: SlotResult | None
    ) -> tuple[SlotResult, np.ndarray] | None:
        """Excise, align and whiten, and make the first pass again."""
        cell, batch, before = self._cell, self._batch, locks.copy()
        needed = int(locks["cures"][0])
        check_radios = self._suspects_radios() if direct else not needed or bool(needed & conditioning.RADIOS)
        found = conditioning.condition(
            cell, chips, locks, batch.receiver.tracker.format.fixed, check_radios, self._memory
        )
        if found is None:
            return None
        clean, coloured, self._interference, stray_power = whiten(
            cell, found.chips, found.tones, self._memory
        )
        self._names = (
            ["tones"] * bool(found.tones) + ["radios"] * bool(found.radios) + ["whitening"] * coloured
        )
        result = self._first_pass(clean)
        # Mixed antennas cannot be told apart, so under an interferer the radios are looked at now and then.
        unexplained = self._decodes and result.missing and not check_radios
        if unexplained and (before["slot"][0] % 8 == 0 if coloured else self._suspects_radios()):
            before["cures"] |= conditioning.RADIOS
            return self._condition(chips, before, None)
        locks["cures"] |= conditioning.WHITENING * coloured
        batch.slots.locks[self._batch_index] = locks[0]
        batch.receiver.tracker.statistics.power[:] = found.power
        result.slot, result.stray_power = found.timing.slot, stray_power
        result.timing_chips += found.timing.start - result.slot * cell.slot_length
        result.cfo_hz += found.timing.cfo_bins * cell.chip_rate / cell.fft_size
        if coloured:
            result.noise_var[:] = self._interference.noise_var * (found.power > 0)
        return result, clean

    def _first_pass(self, clean: np.ndarray) -> SlotResult:
        no_dc = np.zeros((1, self._cell.antennas), np.complex64)
        self._pass, self._index = FirstPass(self._cell, True, np.zeros(1, LOCK), no_dc, self._memory), 0
        self._pass.hold_back(self._tries, self._decodes)
        return self._pass.run(as_chips(clean), 0, 1)[0]

    def _detect_again(self, result: SlotResult, clean: np.ndarray) -> None:
        cell, parts, signs = self._cell, self._pass.receiver.demodulator, self._signs
        scheduled = self._batch.receiver.tracker.format.fixed
        surveyed = self._batch.slots.symptoms[self._batch_index] & symptoms.SURVEY
        pays = self._interference and (result.missing or scheduled)
        if pays and (banded := detect_by_bands(cell, clean, parts, self._memory)):
            self._offer(result, "sub-bands", banded.symbols, np.tile(banded.variance, (cell.data_frames, 1)))
        if not (signs & _CHANGING and result.active.any() and (result.missing or scheduled or surveyed)):
            return
        pilots = self._pass.receiver.tracker.delays
        walk = FrameWalk(cell, clean, parts, pilots, bool(signs & symptoms.PHASE_NOISE), self._memory)
        walk.sweep({})
        self._offer(result, "bursts" if walk.bursts else "tracking", walk.symbols, walk.variance)
        if (within_reach(cell, walk.variance.mean(axis=0) / 2) & result.active & ~self._passed(result)).any():
            walk.sweep(
                {
                    k: packet_symbols(cell, cell.ues[k].id, p)
                    for k, p in result.packets.items()
                    if k not in self._tries
                }
            )
            self._offer(result, "tracking", walk.symbols, walk.variance)
        result.doppler_hz = walk.channel.doppler_rad * cell.chip_rate / (2 * np.pi * cell.frame_length)
        if walk.bursts:
            result.doppler_hz = None
            noise = float(result.noise_var.mean())
            quiet = self._interference or Interference.none(noise)
            self._interference = quiet.with_power(walk.burst_power)

    @staticmethod
    def _passed(result: SlotResult) -> np.ndarray:
        return np.isin(np.arange(len(result.active)), list(result.packets))

    def _offer(self, result: SlotResult, name: str, symbols: np.ndarray, variance: np.ndarray) -> None:
        """Decode what is missing from symbols whose error has variance [frames, Kv], and keep the better."""
        cell, first = self._cell, tables.first_streams(self._cell)
        sinr = np.diff(first) / np.add.reduceat(variance.mean(axis=0), first[:-1])
        wanted = result.active & ~self._passed(result)
        wanted[[k for k, each in self._tries.items() if each.retry]] = False
        llrs = soft_bits_by_frame(cell, symbols, variance) if result.missing else None
        new = packet.decode(cell, llrs, wanted) if llrs is not None and wanted.any() else {}
        result.packets.update(new)
        if new or np.log1p(sinr[result.active]).sum() > np.log1p(result.sinr[result.active]).sum():
            result.sinr[:], self._symbols, self._llrs = sinr, symbols.copy(), llrs
            self._names += [name] * (name not in self._names)

    def _finish(self, result: SlotResult, clean: np.ndarray) -> None:
        cell, symbols = self._cell, self._symbols
        if self._decodes and result.missing and cell.iterations > 1:
            # The cures have used the arrays that further passes go on from.
            again = self._first_pass(clean)
            again.packets.update({k: p for k, p in result.packets.items() if k not in self._tries})
            again.seconds = result.seconds
            soft = find_missing(
                self._pass, 0, again, self._tries if symbols is None else _retries_only(self._tries)
            )
            result.packets.update(again.packets)
            result.passes = again.passes
            if symbols is None:
                result.sinr[:], result.soft_bits, symbols = again.sinr, again.soft_bits, soft.symbols
        parts = self._pass.receiver.demodulator
        left = {k: each for k, each in self._tries.items() if result.active[k] and k not in result.packets}
        if left and not result.soft_bits:
            llrs = (
                soft_bits(cell, parts.soft.symbols, parts.soft.variance) if self._llrs is None else self._llrs
            )
            combined, result.soft_bits = combine(cell, llrs, left)
            result.packets.update(combined)
        if self._detail:
            result.symbols = (parts.soft.symbols if symbols is None else symbols).copy()
            result.taps = parts.estimator.channel.taps.copy()
        result.cures = tuple(self._names)
        result.interference = self._interference if set(self._names) - {"radios", "tracking"} else None


def _retries_only(tries: Mapping[int, Try]) -> dict[int, Try]:
    return {k: each._replace(keep=False) for k, each in tries.items() if each.retry}
