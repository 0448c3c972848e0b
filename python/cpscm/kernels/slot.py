"""A slot in one compiled call, from samples to checked packets.

This file only lists the stages. They are the kernels that the stage blocks call.
"""

from typing import NamedTuple

import numpy as np

from .coding.packets import decode_packets
from .coding.plan import Plan
from .detect import equalise, error_power, phase, soft
from .detect.bundles import Equaliser, SoftSymbols
from .detect.report import SlotOffsets, UeFigures, figures
from .estimate import activity, denoise, least_squares, symptoms
from .estimate.bundles import Estimator
from .runtime import clock as stages
from .runtime.clock import StageClock, lap
from .runtime.jit import routine, stage
from .sync import tracking
from .sync.tracking import Tracker
from .waveform.frames import Chips

_MAX_ESTIMATES = 3
_SURVEY_EVERY = 32  # slots


class Demodulator(NamedTuple):
    estimator: Estimator
    equaliser: Equaliser
    soft: SoftSymbols
    symbol_rows: np.ndarray  # `soft.symbols` as [frame * Kv + stream, P]
    sinr: np.ndarray  # [Kv] of the detector's output, in the noise that was measured
    noise: np.ndarray  # [1]: that noise over what the pilots showed
    data_starts: np.ndarray  # each data frame's FFT window, in chips from the slot's start
    data_times: np.ndarray  # and its time from the middle of the pilots, in frames
    shares_shift: np.ndarray  # [K]: whether another UE has the same cyclic shift


class SlotReceiver(NamedTuple):
    tracker: Tracker
    demodulator: Demodulator
    llrs: np.ndarray
    packets: Plan
    most_variance: np.ndarray  # [K]: a packet with more error than this waits for a further pass
    slot_length: int
    chip_rate: float
    clock: StageClock


class Slots(NamedTuple):
    """What goes in and comes out for each slot of a batch."""

    locks: np.ndarray  # of `tracking.LOCK`: as expected, then as measured
    dcs: np.ndarray  # [slot, M], the same
    tried: np.ndarray  # [slot, K]: the packets that may be decoded, then those that were tried
    active: np.ndarray  # [slot, K]
    passed: np.ndarray  # [slot, K]: their CRC
    data: np.ndarray  # [slot, K, bytes]
    figures: np.ndarray  # [slot, 4, K]: the fields of UeFigures
    noise_var: np.ndarray  # [slot, M]
    stray_power: np.ndarray  # [slot]
    symptoms: np.ndarray  # [slot]: the bits of `estimate.symptoms`


@routine
def _pilots_leaked(parts: Demodulator) -> bool:
    """Whether UEs that share a cyclic shift have phase steps far enough off to spoil the estimate."""
    channel, frames = parts.estimator.channel, parts.estimator.raw.covers.shape[2]
    for user in range(len(channel.active)):
        leak = (parts.soft.phase_step_rad[user] - channel.phase_step_rad[user]) ** 2 * (frames**2 - 1) / 12
        variance = parts.soft.variance[parts.equaliser.streams.first[user]]
        if channel.active[user] and parts.shares_shift[user] and leak > 0.1 * variance:
            return True
    return False


@stage
def demodulate(parts: Demodulator, slot: Chips, pilots: np.ndarray, clock: StageClock) -> None:
    """A slot's chips and its despread pilots to soft symbols, by the linear detector."""
    estimator, equaliser, symbols = parts.estimator, parts.equaliser, parts.soft
    channel, streams, solver = estimator.channel, equaliser.streams, equaliser.solver
    frames, _, bins = symbols.symbols.shape
    aliases = equaliser.frames.bins.shape[1]
    symbols.phase_step_rad[:] = 0
    for _ in range(_MAX_ESTIMATES):
        for user in range(len(channel.active)):
            channel.phase_step_rad[user] = symbols.phase_step_rad[user]
        least_squares.least_squares_taps(estimator, pilots)
        denoise.wiener_denoise(estimator)
        lap(clock, stages.ESTIMATOR)

        equalise.set_channel(equaliser, channel.taps, channel.antenna_gains)
        equalise.transform_frames(equaliser.frames, slot, parts.data_starts)
        steps = equalise.FIRST_USE + equalise.MISFIT + equalise.SAMPLE_SINR
        misfit = equalise.equalise(equaliser, steps) / frames
        equalise.to_symbols(equaliser.frames, solver.unbiasing, parts.symbol_rows)
        parts.noise[0] = error_power.measured_noise(solver, equaliser.channel, aliases, misfit, frames, bins)
        error_power.sinr_in_noise(solver, equaliser.channel, aliases, parts.noise[0], parts.sinr)
        lap(clock, stages.DETECTOR)

        for user in range(len(channel.active)):
            symbols.phase_step_rad[user] = channel.phase_step_rad[user]
        precision = channel.phase_step_precision
        phase.track(
            symbols, streams.first, streams.bits, parts.data_times, precision, parts.sinr, phase.PILOT_WORTH
        )
        lap(clock, stages.PHASE_TRACKER)
        if not _pilots_leaked(parts):
            break


@stage
def find_symptoms(parts: Demodulator) -> int:
    """Of the slot that was last demodulated."""
    signs = symptoms.COLOURED * symptoms.is_coloured(parts.estimator) + symptoms.MISFIT * (
        parts.noise[0] > 1.25
    )
    signs += symptoms.DEAF_ANTENNA * symptoms.has_deaf_antenna(parts.estimator)
    margin = 1.5 + 8 / np.sqrt(parts.soft.symbols.shape[0] * parts.soft.symbols.shape[2])
    for stream in range(len(parts.sinr)):
        if parts.sinr[stream] > 0 and parts.soft.variance[stream] * parts.sinr[stream] > margin:
            return signs + symptoms.PHASE_NOISE
    return signs


@routine
def _report(receiver: SlotReceiver, slots: Slots, index: int) -> None:
    parts, lock, size = receiver.demodulator, slots.locks[index], receiver.tracker.fft.size
    (pilots, raw, channel), first = parts.estimator, parts.equaliser.streams.first
    common = SlotOffsets(
        lock.removed_bins * receiver.chip_rate / size,
        float(lock.start - lock.slot * receiver.slot_length),
        receiver.chip_rate / (2 * np.pi * (size + receiver.tracker.format.prefix)),
        parts.equaliser.frames.bins.shape[1],
    )
    rows = slots.figures[index]
    by_ue = UeFigures(rows[0], rows[1], rows[2], rows[3])
    figures(first, channel, parts.soft.variance, parts.soft.phase_step_rad, common, by_ue)
    slots.stray_power[index] = activity.stray_power(
        raw, channel.noise_var, pilots.numbers, raw.covers.shape[2] * size
    )
    for antenna in range(len(channel.noise_var)):
        slots.noise_var[index, antenna] = channel.noise_var[antenna]
    for user in range(len(channel.active)):
        least = np.inf
        for stream in range(first[user], first[user + 1]):
            least = min(least, parts.soft.variance[stream])
        slots.active[index, user] = channel.active[user]
        slots.tried[index, user] &= channel.active[user] and least <= receiver.most_variance[user]


@stage
def receive(receiver: SlotReceiver, chips: Chips, slots: Slots, first: int, end: int) -> int:
    """Receive the slots from `first` up to `end`, or up to one that is not found or needs more work.

    Returns the index of the last that it worked on, whose working arrays are as it left them.
    """
    tracker, parts, clock = receiver.tracker, receiver.demodulator, receiver.clock
    streams, symbols = parts.equaliser.streams, parts.soft
    lap(clock, stages.NO_STAGE)
    for index in range(first, end):
        lock = slots.locks[index]
        if lock.cures:
            return index
        # Each of the interleaved chains of predictions gets its turn.
        survey = (lock.slot + lock.slot // 64) % _SURVEY_EVERY == 0 or not (
            lock.cfo_slots or tracker.format.fixed
        )
        tracking.track_slot(tracker, chips, slots.locks, slots.dcs, index)
        lap(clock, stages.SYNCHRONISER)
        if lock.found != tracking.FOUND:
            return index
        turns_per_chip = lock.removed_bins / tracker.fft.size
        slot = Chips(chips.floats, chips.sc16, chips.first + lock.start, tracker.dc, turns_per_chip)
        demodulate(parts, slot, tracker.delays, clock)
        _report(receiver, slots, index)
        slots.symptoms[index] = signs = find_symptoms(parts) + symptoms.SURVEY * survey
        lap(clock, stages.ESTIMATOR)

        if _any(slots.tried[index]):
            soft.llrs(symbols.symbols, streams.first, streams.bits, symbols.variance, receiver.llrs)
            lap(clock, stages.DEMAPPER)
            decode_packets(
                receiver.packets, receiver.llrs, slots.tried[index], slots.data[index], slots.passed[index]
            )
            lap(clock, stages.DECODER)
        for user in range(len(streams.bits)):
            if slots.active[index, user] and not slots.passed[index, user]:
                return index
        if (
            signs & symptoms.COLOURED
            or (signs > symptoms.SURVEY)
            or (tracker.format.fixed and signs & symptoms.MISFIT)
        ):
            return index
    return end - 1


@routine
def _any(flags: np.ndarray) -> bool:
    count = 0
    for flag in flags:
        count += flag
    return count > 0
