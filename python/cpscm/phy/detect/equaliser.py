"""Laying out the detector's arrays for a cell. Input is trusted: `Detector` is the checked entry."""

from functools import cache, lru_cache
from typing import Literal

import numpy as np

from ...cell import Cell, Ue
from ...kernels.detect import equalise, error_power
from ...kernels.detect.bundles import Channel, Equaliser, Frames, Lags, Solver, Streams
from ...kernels.runtime.buffers import Workspace, block_count
from ...kernels.runtime.simd import LANES
from ...kernels.waveform import layout
from ...kernels.waveform.fft_plan import fft_plan
from .. import tables

# Multiply-adds per bin at which evaluating a response as needed costs as much as storing it.
_STORE_COST = 28

# What a first pass leaves for later: nothing, its factors for more frames, or its products for more passes.
Keep = Literal["nothing", "factors", "products"]


def make_equaliser(
    memory: Workspace, cell: Cell, length: int, frames: int, keep: Keep, short_cuts: bool = True
) -> Equaliser:
    """For channels `length` taps long, and `frames` frames at a time.

    Without `short_cuts`, everything follows from the stored response, which the caller may then change.
    """
    # A^H A has 2T - 1 lags. With shared spreading and many antennas, a coarse grid finds them sooner.
    grid = LANES * _smooth(block_count(2 * length - 1))
    by_lags = (
        short_cuts and cell.spreading != "per-user" and cell.antennas >= 16 and 3 * grid <= cell.fft_size
    )
    return Equaliser(
        streams=_streams(cell),
        channel=_channel(memory, cell, length, by_lags),
        lags=_lags(memory, cell, length, grid) if by_lags else _no_lags(),
        solver=_solver(memory, cell, frames, keep),
        frames=_frames(memory, cell, frames),
    )


def detect(equaliser: Equaliser, out: np.ndarray, steps: int = equalise.FIRST_USE) -> float:
    """The linear detector, from the bins to unbiased symbols in out [frames, Kv, P]. Returns the misfit."""
    misfit = equalise.equalise(equaliser, steps)
    equalise.to_symbols(equaliser.frames, equaliser.solver.unbiasing, out.reshape(-1, out.shape[2]))
    return misfit


def measured_sinr(cell: Cell, equaliser: Equaliser, misfit: float) -> tuple[np.ndarray, float]:
    """From a whole slot's misfit: each stream's SINR, and the noise over what the detector assumed."""
    solver, channel, frames = equaliser.solver, equaliser.channel, cell.data_frames
    noise = error_power.measured_noise(
        solver, channel, cell.max_streams, misfit / frames, frames, cell.stream_length
    )
    sinr = np.empty(cell.total_streams)
    error_power.sinr_in_noise(solver, channel, cell.max_streams, noise, sinr)
    return sinr, noise


def with_response(memory: Workspace, equaliser: Equaliser) -> Equaliser:
    """The same, with the channel's response stored in every bin even if the detector does without."""
    channel = equaliser.channel
    if len(channel.response):
        return equaliser
    response = memory.vectors("whole response", *equaliser.frames.bins.shape[:2], len(channel.taps))
    layout.transform_rows(equaliser.frames.antenna_fft, channel.taps, response)
    return equaliser._replace(channel=channel._replace(response=response))


def error_variance(sinr: np.ndarray) -> np.ndarray:
    """Infinite for a silent stream."""
    return np.divide(1, sinr, where=sinr > 0, out=np.full(len(sinr), np.inf))


def _streams(cell: Cell) -> Streams:
    return Streams(
        first=tables.first_streams(cell),
        bits=tables.symbol_bits(cell),
        columns=tables.columns(cell),
        valid=tables.valid_lanes(cell.stream_length),
    )


def _channel(memory: Workspace, cell: Cell, length: int, by_lags: bool) -> Channel:
    antennas, users, aliases = cell.antennas, len(cell.ues), cell.max_streams
    depth = -(-length // aliases)
    as_needed = by_lags and depth + (0 if aliases in (4, 8) else aliases) <= _STORE_COST
    tones, dft = tables.polyphase(cell.fft_size, aliases, depth) if as_needed else tables.polyphase(1, 1, 1)
    blocks = 0 if as_needed else block_count(cell.stream_length)
    return Channel(
        gains=memory.array("antenna gains", (antennas,), np.float32),
        taps=memory.array("weighted taps", (users * antennas, length)),
        energy=memory.array("energy", (cell.total_streams,), np.float32),
        response=memory.vectors("response", blocks, aliases, users * antennas),
        polyphase=memory.array("polyphase", (users if as_needed else 0, antennas, aliases, depth)),
        tones=tones,
        dft=dft,
    )


def _lags(memory: Workspace, cell: Cell, length: int, grid: int) -> Lags:
    users = len(cell.ues)
    pairs = users * (users + 1) // 2
    places, weights, tones, entries = tables.lag_plan(cell, length, grid)
    return Lags(
        fft=fft_plan(grid, memory, "grid fft"),
        unit_gain=layout.UNIT_GAIN,
        coarse=memory.vectors("coarse", grid // LANES, 1, users * cell.antennas),
        cross=memory.vectors("cross", grid // LANES, 1, pairs),
        correlations=memory.array("correlations", (pairs, grid)),
        places=places,
        weights=weights,
        coefficients=memory.array("coefficients", places.shape),
        tones=tones,
        entries=entries,
    )


@lru_cache(1)
def _no_lags() -> Lags:
    # Arrays of the right types, so that one compiled kernel serves both ways.
    smallest = Cell(1, LANES, 0, 1, (Ue(0, 1),))
    return _lags(Workspace(), smallest, 1, LANES)._replace(entries=np.zeros(0, np.int64))


def _solver(memory: Workspace, cell: Cell, frames: int, keep: Keep) -> Solver:
    streams, blocks = cell.total_streams, block_count(cell.stream_length)
    order = streams + streams % 2
    entries = order * (order + 1) // 2
    gram = memory.vectors("gram", 1 if keep == "nothing" else blocks, entries)
    work = (2 * cell.antennas + 2 * frames + 7 + 2 * order) * cell.max_streams + order * order
    return Solver(
        gram=gram,
        factor=memory.vectors("factor", 1, entries) if keep == "products" else gram,
        matched=memory.vectors("matched", blocks if keep == "products" else 1, frames, streams),
        loading=memory.array("loading", (order,), np.float32),
        trace=memory.array("trace", (order,), np.float64),
        sinr=memory.array("sinr", (streams,), np.float64),
        unbiasing=memory.array("unbiasing", (streams,), np.float32),
        work=memory.vectors("solver work", work),
        solving=memory.vectors("solving", frames + frames % 2, order),
    )


def _frames(memory: Workspace, cell: Cell, frames: int) -> Frames:
    blocks = block_count(cell.stream_length)
    return Frames(
        antenna_fft=fft_plan(cell.fft_size, memory, "antenna fft"),
        stream_fft=fft_plan(cell.stream_length, memory, "stream fft"),
        gains=memory.array("frame gains", (cell.antennas,), np.float32),
        bins=memory.vectors("bins", blocks, cell.max_streams, frames * cell.antennas),
        spectra=memory.vectors("spectra", blocks, 1, frames * cell.total_streams),
    )


@cache
def _smooth(count: int) -> int:
    """The next number with no prime factor above 5, where FFTs are quick."""
    while 30**16 % count:
        count += 1
    return count
