"""One slot's chips to packets and measurements. A pure function, so any worker can run it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..cell import Cell
from ..coding import packet
from ..coding.packet import Packet
from ..coding.rates import within_reach
from ..kernels.detect.bundles import SoftSymbols
from ..kernels.detect.report import SlotOffsets, UeFigures, figures
from ..kernels.estimate.bundles import ChannelEstimate
from ..kernels.runtime.buffers import Workspace, borrowed
from ..kernels.waveform.samples import without_offsets
from ..phy import tables
from ..phy.detect.demodulator import Demodulator
from ..phy.detect.equaliser import error_variance
from ..phy.detect.priors import Feedback
from ..phy.detect.soft_symbols import soft_bits
from ..phy.estimate import ranging
from ..phy.stopwatch import Stopwatch
from ..phy.sync.slot_finder import SlotTiming
from .harq import Try, combine
from .transmitter import packet_symbols


@dataclass
class SlotResult:
    """Arrays are [K], in the order of `cell.ues`, and mean nothing where `active` is false."""

    cell: Cell
    slot: int
    partial: bool  # the stream begins or ends inside the slot
    active: np.ndarray
    sinr: np.ndarray  # linear
    cfo_hz: np.ndarray
    timing_chips: np.ndarray  # mean arrival after the slot's nominal start
    power: np.ndarray  # received per antenna; 1 is full scale
    noise_var: np.ndarray  # [M]
    packets: dict[int, Packet] = field(default_factory=dict)  # by UE index; each passed its CRC
    passes: int = 1  # 0 for a slot that carried no data
    seconds: dict[str, float] = field(default_factory=dict)  # of CPU time, by stage
    stray_power: float = 0.0  # per antenna, of pilots that no UE of the cell holds
    symbols: np.ndarray | None = None  # [data frames, Kv, P]
    taps: np.ndarray | None = None  # [M, K, T]
    soft_bits: dict[int, np.ndarray] = field(default_factory=dict)  # by UE index, to keep for a retry


class _Packets:
    """A slot's packets, decoded between the detector's passes and after the last."""

    def __init__(self, cell: Cell, active: np.ndarray, memory: Workspace, watch: Stopwatch) -> None:
        self._cell, self._memory, self._watch = cell, memory, watch
        self.decoded: dict[int, Packet] = {}
        self._missing = active.copy()
        self._failed_on: SoftSymbols | None = None
        self._failed = np.zeros_like(active)
        self._extrinsic: np.ndarray | None = None

    def check(self, soft: SoftSymbols, feedback: Feedback) -> bool:
        """Whether another pass is wanted."""
        cell = self._cell
        if self._failed_on is not None:
            self._watch.lap("further passes")
        # Decoding costs as much as a pass, so a packet with no chance waits for a better SINR.
        new = self._decode(soft, self._missing & within_reach(cell, soft.variance), cell.code == "ldpc")
        if not self._missing.any():
            return False
        # A packet that has passed its CRC can be cancelled exactly.
        for index, decoded in new.items():
            feedback.know(index, packet_symbols(cell, cell.ues[index].id, decoded))
        if self._extrinsic is not None:
            # Of one that has failed, the decoder still knows more than the detector does.
            starts = np.cumsum([0] + [packet.coded_bits(cell, ue) for ue in cell.ues])
            for index in np.flatnonzero(self._failed & self._missing).tolist():
                if cell.ues[index].code_rate != "none":
                    feedback.hint(index, self._extrinsic[starts[index] : starts[index + 1]])
        return True

    def finish(self, soft: SoftSymbols) -> None:
        """Try whatever has not been tried on these symbols."""
        if self._failed_on is not None and self._missing.any():
            self._watch.lap("further passes")
        self._decode(soft, self._missing & ~self._failed if soft is self._failed_on else self._missing.copy())

    def _decode(self, soft: SoftSymbols, wanted: np.ndarray, soft_output: bool = False) -> dict[int, Packet]:
        self._failed_on, self._failed, self._extrinsic = soft, wanted, None
        if not wanted.any():
            return {}
        llrs = self._memory.array("llrs", (packet.slot_bits(self._cell),), np.float32)
        soft_bits(self._cell, soft.symbols, soft.variance, llrs)
        self._watch.lap("demapper")
        if soft_output:
            new, self._extrinsic = packet.decode_with_extrinsic(self._cell, llrs, wanted)
        else:
            new = packet.decode(self._cell, llrs, wanted)
        self._watch.lap("decoder")
        self.decoded.update(new)
        self._missing[list(new)] = False
        return new


def decode_slot(
    cell: Cell,
    timing: SlotTiming,
    chips: np.ndarray,
    detail: bool = False,
    tries: Mapping[int, Try] | None = None,
) -> SlotResult:
    """Decode what `SlotFinder.copy_raw` gives. With `detail`, the result keeps the symbols and taps.

    `tries` is what `SoftBitStore.begin` gives.
    """
    watch = Stopwatch()
    with borrowed() as memory:
        demodulator = Demodulator(cell, timing.corrected(cell, chips), memory, watch)
        first_tries = demodulator.channel.active.copy()
        if tries:
            first_tries[[index for index, each in tries.items() if each.retry]] = False
        packets = _Packets(cell, first_tries, memory, watch)
        if cell.iterations > 1:
            demodulator.iterate(packets.check)
        soft, channel = demodulator.soft, demodulator.channel
        packets.finish(soft)
        result = measurements(cell, timing, channel, soft.variance, soft.phase_step_rad)
        result.packets, result.passes, result.seconds = packets.decoded, demodulator.passes, watch.seconds
        if tries:
            _combine(result, soft, tries, memory, watch)
        result.stray_power = demodulator.stray_power()
        if detail:
            result.symbols, result.taps = soft.symbols.copy(), channel.taps.copy()
    return result


def _combine(
    result: SlotResult, soft: SoftSymbols, tries: Mapping[int, Try], memory: Workspace, watch: Stopwatch
) -> None:
    """Add the slot's retries to the result, and the soft bits of what has failed."""
    left = {k: each for k, each in tries.items() if result.active[k] and k not in result.packets}
    if left:
        llrs = memory.array("llrs", (packet.slot_bits(result.cell),), np.float32)
        soft_bits(result.cell, soft.symbols, soft.variance, llrs)
        combined, result.soft_bits = combine(result.cell, llrs, left)
        result.packets.update(combined)
        watch.lap("decoder")


def range_slot(cell: Cell, timing: SlotTiming, chips: np.ndarray, detail: bool = False) -> SlotResult:
    """Measure the cell's one UE, which sent its pilots alone."""
    clean = without_offsets(chips, timing.dc, timing.cfo_bins / cell.fft_size, 0, cell.slot_length)
    with borrowed() as memory:
        channel, lag_chips, cfo_bins = ranging.find(cell, clean, memory)
        sinr = channel.power * cell.antennas / max(float(channel.noise_var.mean()), 1e-30)
        found = replace(timing, start=timing.start + lag_chips, cfo_bins=timing.cfo_bins + cfo_bins)
        result = measurements(cell, found, channel, error_variance(sinr), channel.phase_step_rad)
    return replace(result, passes=0)


def idle_slot(cell: Cell, timing: SlotTiming, chips: np.ndarray, detail: bool = False) -> SlotResult:
    """A slot in which nobody had a grant shows the noise."""
    noise = without_offsets(chips, timing.dc, 0.0, cell.frame_length, cell.fft_size).var(axis=1)
    nobody = np.zeros(0)
    return SlotResult(
        cell, timing.slot, timing.partial, nobody > 0, nobody, nobody, nobody, nobody, noise, passes=0
    )


def measurements(
    cell: Cell, timing: SlotTiming, channel: ChannelEstimate, variance: np.ndarray, phase_step_rad: np.ndarray
) -> SlotResult:
    """A result with no packets yet, from each stream's error variance and each UE's phase step."""
    common = SlotOffsets(
        cfo_hz=float(timing.cfo_bins * cell.chip_rate / cell.fft_size),
        late_chips=float(timing.start - timing.slot * cell.slot_length),
        hz_per_rad=cell.chip_rate / (2 * np.pi * cell.frame_length),
        max_streams=cell.max_streams,
    )
    by_ue = UeFigures(*np.empty((4, len(phase_step_rad))))
    figures(tables.first_streams(cell), channel, variance, phase_step_rad, common, by_ue)
    return SlotResult(
        cell, timing.slot, timing.partial, channel.active.copy(), *by_ue, channel.noise_var.copy()
    )
