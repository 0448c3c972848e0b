"""One slot's chips to packets and measurements. A pure function, so any worker can run it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..cell import Cell
from ..coding import packet
from ..coding.packet import Packet
from ..coding.rates import within_reach
from ..kernels.detect.report import figures
from ..kernels.runtime.buffers import scratch
from ..kernels.waveform.layout import without_offsets
from ..phy import tables
from ..phy.detect.demodulator import Demodulator, SoftSymbols, soft_bits
from ..phy.detect.equaliser import error_variance
from ..phy.estimate import ranging
from ..phy.estimate.estimator import ChannelEstimate
from ..phy.stopwatch import Stopwatch
from ..phy.sync.slot_finder import SlotTiming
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
    symbols: np.ndarray | None = None  # [data frames, Kv, P]
    taps: np.ndarray | None = None  # [M, K, T]


def decode_slot(cell: Cell, cut: SlotTiming, chips: np.ndarray, detail: bool = False) -> SlotResult:
    """Decode what `SlotFinder.copy_raw` gives. With `detail`, the result keeps the symbols and taps."""
    watch = Stopwatch()
    demodulator = Demodulator(cell, chips, watch, cut.offsets(cell))
    packets: dict[int, Packet] = {}
    wanted = demodulator.channel.active
    for _ in range(cell.iterations - 1):
        # Decoding costs as much as a pass, so a packet with no chance waits for a better SINR.
        hopeful = wanted & within_reach(cell, demodulator.soft.variance)
        decoded = _decode(cell, demodulator.soft, hopeful, watch) if hopeful.any() else {}
        packets.update(decoded)
        wanted = wanted.copy()
        wanted[list(decoded)] = False
        if not wanted.any():
            break
        # A packet that has passed its CRC can be cancelled exactly.
        if not demodulator.iterate({k: packet_symbols(cell, cell.ues[k].id, p) for k, p in decoded.items()}):
            wanted &= ~hopeful
            break
    if wanted.any():
        packets.update(_decode(cell, demodulator.soft, wanted, watch))
    soft, channel = demodulator.soft, demodulator.channel
    result = measurements(cell, cut, channel, soft.variance, soft.steps)
    result.packets, result.passes, result.seconds = packets, demodulator.passes, watch.seconds
    if detail:
        result.symbols, result.taps = soft.symbols.copy(), channel.taps
    return result


def range_slot(cell: Cell, cut: SlotTiming, chips: np.ndarray, detail: bool = False) -> SlotResult:
    """Measure the cell's one UE, which sent its pilots alone."""
    channel, lag, bins = ranging.find(cell, chips, cut.offsets(cell))
    sinr = channel.power * cell.antennas / max(float(channel.noise_var.mean()), 1e-30)
    found = replace(cut, start=cut.start + lag, cfo=cut.cfo + bins)
    return replace(measurements(cell, found, channel, error_variance(sinr), channel.steps), passes=0)


def idle_slot(cell: Cell, cut: SlotTiming, chips: np.ndarray, detail: bool = False) -> SlotResult:
    """A slot in which nobody had a grant shows the noise."""
    noise = without_offsets(chips, cut.offsets(cell), cell.frame_length, cell.fft_size).var(axis=1)
    nobody = np.zeros(0)
    return SlotResult(
        cell, cut.slot, cut.partial, nobody > 0, nobody, nobody, nobody, nobody, noise, passes=0
    )


def _decode(cell: Cell, soft: SoftSymbols, wanted: np.ndarray, watch: Stopwatch) -> dict[int, Packet]:
    llrs = soft_bits(
        cell, soft.symbols, soft.variance, scratch.array("llrs", (packet.slot_bits(cell),), np.float32)
    )
    watch.lap("demapper")
    decoded = packet.decode(cell, llrs, wanted)
    watch.lap("decoder")
    return decoded


def measurements(
    cell: Cell, cut: SlotTiming, channel: ChannelEstimate, variance: np.ndarray, steps: np.ndarray
) -> SlotResult:
    """A result with no packets yet, from each stream's error variance and each UE's phase step."""
    hz, hz_per_radian = (
        cut.cfo * cell.chip_rate / cell.fft_size,
        cell.chip_rate / (2 * np.pi * cell.frame_length),
    )
    common = hz, hz_per_radian, cut.start - cut.slot * cell.slot_length, cell.max_streams
    rows = np.empty((4, len(steps)))
    figures(tables.first_streams(cell), variance, steps, channel.delay, channel.power, common, rows)
    return SlotResult(
        cell, cut.slot, cut.partial, channel.active, rows[0], rows[1], rows[2], rows[3], channel.noise_var
    )
