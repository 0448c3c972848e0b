"""A slot's result, and the measurements of slots that carry no packets."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..cell import Cell
from ..coding.packet import Packet
from ..kernels.detect.report import SlotOffsets, UeFigures, figures
from ..kernels.estimate.bundles import ChannelEstimate
from ..kernels.runtime.buffers import Workspace
from ..phy import tables
from ..phy.cures.rejection import Interference
from ..phy.detect.equaliser import error_variance
from ..phy.estimate import access, ranging
from ..phy.sync.slot_finder import SlotTiming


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
    # Of "tones", "radios", "whitening", "sub-bands", "bursts" and "tracking", those that did some good.
    cures: tuple[str, ...] = ()
    cures_skipped: bool = False  # it needed some, and time was short
    interference: Interference | None = None
    doppler_hz: np.ndarray | None = None  # the largest shift, on the slots that measure it; NaN if unknown
    calls: tuple[int, ...] = ()  # the ids of the UEs that asked for a grant, in a cell with a downlink

    @property
    def missing(self) -> bool:
        """Whether a UE was heard and its packet is not there."""
        return len(self.packets) < np.count_nonzero(self.active)


def range_slot(cell: Cell, timing: SlotTiming, chips: np.ndarray, memory: Workspace) -> SlotResult:
    """Measure the cell's one UE, which sent its pilots alone."""
    channel, lag_chips, cfo_bins = ranging.find(cell, chips, memory)
    sinr = channel.power * cell.antennas / max(float(channel.noise_var.mean()), 1e-30)
    found = timing._replace(start=timing.start + lag_chips, cfo_bins=timing.cfo_bins + cfo_bins)
    return replace(measurements(cell, found, channel, error_variance(sinr), channel.phase_step_rad), passes=0)


def idle_slot(cell: Cell, timing: SlotTiming, chips: np.ndarray) -> SlotResult:
    """A slot in which nobody had a grant shows the noise and, in a cell with a downlink, who calls."""
    if cell.downlink:
        calls, noise = access.find_calls(cell, timing.slot, chips[:, : cell.slot_length])
    else:
        calls, noise = (), chips[:, cell.frame_length :][:, : cell.fft_size].var(axis=1)
    nobody = np.zeros(0)
    return SlotResult(
        cell,
        timing.slot,
        timing.partial,
        nobody > 0,
        nobody,
        nobody,
        nobody,
        nobody,
        noise,
        passes=0,
        calls=calls,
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
