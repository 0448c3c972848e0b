"""Getting kernels and working memory ready before the first sample."""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from ..cell import Cell, Ue
from ..coding import packet
from ..coding.packet import Packet
from ..errors import InputError
from ..kernels.detect.bundles import SoftSymbols
from ..kernels.estimate.spatial import mix_blocked
from ..kernels.runtime.buffers import borrowed
from ..kernels.sync import tracking
from ..kernels.sync.tracking import LOCK
from ..kernels.waveform.corrections import add_corrected
from ..kernels.waveform.frames import as_chips
from ..kernels.waveform.samples import copy_columns, without_offsets
from ..kernels.waveform.transmit import limit
from ..phy.cures.rejection import whiten
from ..phy.cures.walk import FrameWalk
from ..phy.detect.demodulator import further_passes
from ..phy.detect.priors import Feedback
from ..phy.detect.soft_symbols import soft_bits, soft_bits_by_frame
from ..phy.sync.acquisition import Acquisition
from ..phy.sync.conditioning import levelled
from ..phy.sync.sample_ring import SampleRing
from ..phy.sync.synchroniser import Batch
from ..phy.sync.tracker import FRAMES_AFTER, FRAMES_BEFORE, measured_timing
from ..phy.waveform.shaping import CEILING
from .decoder import measurements
from .first_pass import FirstPass
from .grants import combines
from .harq import warm_up_combining
from .job import Job, Kind, run_job
from .transmitter import packet_symbols, slot_samples


def warm_up(cell: Cell) -> Callable[[], object]:
    """Search a made-up slot and return a function that takes it down every path."""
    scheduled = cell
    if cell.live:
        cell = cell.granted([Ue(cell.ues[0].id, 1, cell.ues[0].modulation, "none")])
    clean = slot_samples(cell, cell.ues[0].id, Packet(b"", 0))
    words = (clean.view(np.float32) * 2**15).astype(np.int16).reshape(-1, 2)
    _warm_up_ring(cell, words[:8], clean[:8])
    first, chips = (
        -FRAMES_BEFORE * cell.frame_length,
        cell.slot_length + (cell.pilot_frames + 6) * cell.frame_length,
    )
    ring = SampleRing(cell, chips, chips)
    ring.restart(0, -first)
    ring.append([words] * cell.antennas)
    ring.pad(ring.room(first))
    Acquisition(cell).search(ring, 0)
    span = ring.span(first, cell.slot_length + FRAMES_AFTER * cell.frame_length - first)
    batch = Batch(span, np.zeros(1, LOCK), np.zeros((1, cell.antennas), np.complex64))
    return partial(_decode, scheduled, cell, batch)


def _warm_up_ring(cell: Cell, words: np.ndarray, floats: np.ndarray) -> None:
    """The kernels that are compiled for each sample type. A radio's buffers may be read-only."""
    ring, dc = SampleRing(cell, 64, 8), np.zeros(cell.antennas, np.complex64)
    ring.restart(0, 0)
    for given in (words, floats, words):
        frozen = given.copy()
        frozen.flags.writeable = False
        for row in (given, frozen):
            ring.append([row] * cell.antennas)
        samples = ring.samples
        copy_columns(samples, 0, 1, 1)
        without_offsets(samples, dc, 0.0, 0, 1)


def _decode(scheduled: Cell, cell: Cell, batch: Batch) -> None:
    kinds: list[Kind] = ["packets", "idle", "ranging"] if scheduled.live else ["packets"]
    for kind in kinds:
        run_job(Job(cell, kind, True, Batch(batch.span, batch.locks.copy(), batch.dcs.copy())))
    _cures()
    # Packets that have passed are encoded again, to cancel them or to follow the channel with them.
    warm_up_transmitter(scheduled)
    if combines(scheduled):
        warm_up_combining(scheduled)
    if cell.iterations > 1:
        _further_passes(cell, batch)
        for granted in _each_coding(scheduled):
            llrs = 1 - 2 * packet.encode(granted, granted.ues[0], Packet(b"", 0)).astype(np.float32)
            packet.decode_with_extrinsic(granted, llrs, np.ones(1, bool))


@cache
def _cures() -> None:
    """Their kernels are the same for every cell, so a tiny one serves, and only once."""
    cell = Cell(2, 64, 8, 1, (Ue(0, 1),), data_frames=2)
    chips = np.tile(slot_samples(cell, 0, Packet(b"", 0)), (2, 1))
    with borrowed() as memory:
        chips = whiten(cell, levelled(chips), [], memory).chips
        first = FirstPass(cell, True, np.zeros(1, LOCK), np.zeros((1, 2), np.complex64), memory)
        first.run(as_chips(chips), 0, 1)
        parts = first.receiver.demodulator
        walk = FrameWalk(cell, chips, parts, first.receiver.tracker.delays, False, memory)
        walk.sweep({})
        packet.decode(cell, soft_bits_by_frame(cell, walk.symbols, walk.variance), np.ones(1, bool))
        bins = parts.equaliser.frames.bins
        mix_blocked(
            np.zeros((1, 2, 2), np.complex64),
            np.zeros(bins.shape[:2], int),
            memory.vectors("mixing", 2),
            bins,
        )
        lock = np.zeros(1, LOCK)
        tracking.track_slot(first.receiver.tracker, as_chips(chips), lock, first.slots.dcs, 0)
        tracking.look_for_pilots(first.receiver.tracker, as_chips(chips), np.inf)


def _further_passes(cell: Cell, batch: Batch) -> None:
    """With each kind of feedback, whether or not the made-up slot would call for it."""
    ue = cell.ues[0]

    def check(soft: SoftSymbols, feedback: Feedback) -> bool:
        feedback.hint(0, np.zeros(packet.coded_bits(cell, ue), np.float32))
        if len(cell.ues) > 1:
            feedback.know(1, packet_symbols(cell, cell.ues[1].id, Packet(b"", 0)))
        return True

    with borrowed() as memory:
        first = FirstPass(cell, True, batch.locks.copy(), batch.dcs.copy(), memory)
        first.run(batch.span.chips(cell, memory), 0, 1)
        parts = first.receiver.demodulator
        soft = further_passes(cell, parts, memory, check).soft
        soft_bits(cell, soft.symbols, soft.variance)
        timing = measured_timing(first.receiver.tracker, first.slots.locks[0])
        measurements(cell, timing, parts.estimator.channel, soft.variance, soft.phase_step_rad)


def warm_up_transmitter(cell: Cell) -> None:
    """Load the kernels for any grant that a UE may be given, with its corrections."""
    for granted in _each_coding(cell):
        samples = slot_samples(granted, granted.ues[0].id, Packet(b"", 0))
        limit(without_offsets(samples[None], np.zeros(1, np.complex64), 0.0, 0, len(samples))[0], CEILING)
        row = np.zeros_like(samples)
        add_corrected(samples, 0.0, 1.0, CEILING, row, row[:0])


def _each_coding(cell: Cell) -> Iterator[Cell]:
    """One UE without a code and with the cell's. The grants are the densest, so they fit if any does."""
    for rate in ("none", "8/9" if cell.code == "ldpc" else "3/4"):
        ue = Ue(cell.ues[0].id, cell.max_streams, "256qam", rate)
        try:
            granted = cell.granted([ue])
            packet.payload_size(granted, ue)
        except InputError:
            continue
        yield granted
