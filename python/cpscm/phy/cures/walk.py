"""Detecting a slot frame by frame, outward from the pilots, for a channel or a noise that changes in it."""

import numpy as np

from ...cell import Cell
from ...kernels.detect import equalise, error_power, phase, soft
from ...kernels.detect.bundles import SoftSymbols
from ...kernels.runtime.buffers import Workspace
from ...kernels.slot import Demodulator
from ...kernels.waveform.frames import as_chips
from .. import tables
from ..detect.equaliser import detect, make_equaliser
from ..detect.priors import to_spectra
from ..detect.refinement import correlate_residual
from ..interference.whitening import burst_covariances, mixed
from ..waveform import slot
from .moving import MovingChannel, still_noise

# A group of frames shares one channel if that adds no more than this share to the noise.
_GROUP_LOSS = 0.3
# A frame's phase is hardly tied to the last one's, and its step is known.
_ANCHOR_FRAMES, _STEP_PRECISION = 0.05, 1e6


class FrameWalk:
    """Each frame is detected with the channel predicted for it, and its soft symbols then act as pilots.

    Args:
        chips: the slot [M, slot_length], free of DC and the common frequency offset.
        first, pilots: as the first pass over those chips left them.
        wanders: some UE's phase changes from frame to frame.

    Attributes:
        symbols, variance: [data frames, Kv, P] and [data frames, Kv], after a `sweep`.
        bursts: the covariance that a burst adds, for the data frames that have one.
        burst_power: their mean power over the slot, on a mean antenna.
    """

    def __init__(
        self,
        cell: Cell,
        chips: np.ndarray,
        first: Demodulator,
        pilots: np.ndarray,
        wanders: bool,
        memory: Workspace,
    ) -> None:
        estimator = first.estimator
        noise = still_noise(cell, estimator)
        gains = np.divide(1, np.sqrt(noise), where=noise > 0, out=np.zeros_like(noise))
        self._cell, self._memory, self._live = cell, memory, (gains > 0).astype(np.float32)
        self._chips, self._steps = chips * gains[:, None], estimator.channel.phase_step_rad.copy()
        self.channel = MovingChannel(cell, estimator, pilots, gains)
        self.bursts = burst_covariances(cell, self._chips)
        added = sum(burst.diagonal().real @ noise for burst in self.bursts.values())
        self.burst_power = float(added) / (cell.data_frames * max(self._live.sum(), 1))
        snr = estimator.channel.power * estimator.pilots.loads * np.mean(gains**2)
        change = float(np.nan_to_num(self.channel.doppler_rad, nan=1.0) ** 2 @ snr) / 24
        lead = slot.lead_frames(cell)
        sizes = [n for n in (2, 3) if not (wanders or self.bursts or lead % n or cell.data_frames % n)]
        self._group = max((n for n in sizes if change * (n * n - 1) < _GROUP_LOSS), default=1)
        starts = range(0, cell.data_frames, self._group)
        self._order = sorted(starts, key=lambda frame: abs(self._time(frame)))
        self._phases = {frame: np.zeros(len(cell.ues)) for frame in starts}
        self._swept = False
        self.symbols = np.empty((cell.data_frames, cell.total_streams, cell.stream_length), np.complex64)
        self.variance = np.empty(self.symbols.shape[:2])

    def sweep(self, known: dict[int, np.ndarray]) -> None:
        """Detect every frame. A second sweep has looks on both sides. `known` gives symbols by UE index."""
        users = len(self._steps)
        outermost = {1: np.zeros(users), -1: np.zeros(users)}
        # Phase noise spoils the step that the pilots showed. Each frame since has as much to say of it.
        step_error = np.zeros(users)
        for done, frame in enumerate(self._order):
            side = 1 if self._time(frame) > 0 else -1
            start_rad = self._phases[frame] if self._swept else outermost[side] + side * step_error
            beyond = self._detect(frame, start_rad, known)
            self._phases[frame] = outermost[side] = start_rad + beyond
            step_error = step_error + side * beyond / (done + 2)
        self._swept = True

    def _time(self, frame: int) -> float:
        return float(slot.data_times(self._cell)[frame]) + (self._group - 1) / 2

    def _detect(self, frame: int, phase_rad: np.ndarray, known: dict[int, np.ndarray]) -> np.ndarray:
        """One group of frames. Returns each UE's phase beyond `phase_rad`."""
        cell, count, time = self._cell, self._group, self._time(frame)
        frames = slice(frame, frame + count)
        taps, error = self.channel.predict(time, phase_rad)
        gains, chips, starts = (
            self._live * np.float32((1 + error) ** -0.5),
            self._chips,
            slot.data_starts(cell)[frames],
        )
        if (burst := self.bursts.get(frame)) is not None:
            weights = np.linalg.inv(np.linalg.cholesky(burst + (1 + error) * np.eye(cell.antennas)))
            chips = mixed(weights, np.ascontiguousarray(chips[:, starts[0] : starts[0] + cell.fft_size]))
            taps, gains, starts = mixed(weights, taps), self._live, np.zeros(1, np.int64)
        equaliser = self._memory.bundle(make_equaliser, cell, taps.shape[2], count, "nothing")
        equalise.set_channel(equaliser, taps, gains)
        equalise.transform_frames(equaliser.frames, as_chips(chips), starts)
        misfit = detect(equaliser, self.symbols[frames], equalise.FIRST_USE + equalise.MISFIT)
        solver, channel, sinr = equaliser.solver, equaliser.channel, np.empty(cell.total_streams)
        noise = error_power.measured_noise(
            solver, channel, cell.max_streams, misfit / count, count, cell.stream_length
        )
        error_power.sinr_in_noise(solver, channel, cell.max_streams, noise, sinr)

        users, times = len(self._steps), np.arange(count) - (count - 1) / 2
        result = SoftSymbols(self.symbols[frames], self.variance[frame], self._steps.copy(), np.empty(users))
        first, bits = equaliser.streams.first, equaliser.streams.bits
        phase.track(result, first, bits, times, np.full(users, _STEP_PRECISION), sinr, _ANCHOR_FRAMES)
        self.variance[frames] = result.variance
        if burst is not None:
            return result.phase_rad

        # What the residual shows of the prediction's error is a new look at the channel.
        owners = tables.stream_owners(cell)
        phasors = np.exp(1j * (result.phase_rad + result.phase_step_rad * times[:, None])).astype(
            np.complex64
        )
        phasors, means = phasors.take(owners, axis=1), np.empty_like(result.symbols)
        soft.feed_back(result.symbols, bits[owners], result.variance, phasors, means, np.empty(len(owners)))
        for user, symbols in known.items():
            streams = slice(first[user], first[user + 1])
            means[:, streams] = symbols[frames] * phasors[:, streams, None]
        spectra = self._memory.vectors("walk spectra", *equaliser.frames.spectra.shape[:3])
        to_spectra(equaliser, means, spectra)
        lags, leftover = correlate_residual(self._memory, equaliser, spectra)
        parts = means.view(np.float32)
        sent = np.add.reduceat(np.einsum("fjt,fjt->j", parts, parts), first[:-1]) / cell.stream_length
        sent, gain = np.maximum(sent, 1e-3), float(gains.max(initial=1e-9))
        leftover *= cell.stream_length / (count * cell.fft_size * max(self._live.sum(), 1) * gain**2)
        look = taps.swapaxes(0, 1) + lags * (1 / (sent * gain)).astype(np.float32)[:, None, None]
        self.channel.learn(time, phase_rad, look, max(leftover, 0.1) / (sent * cell.stream_length))
        return result.phase_rad
