"""Each kernel's arithmetic rate, the cost of a further pass, and the decoder's rate. All on one core."""

import math
from collections.abc import Callable

import numpy as np

from ..cell import Cell
from ..coding.code import CODE
from ..kernels.detect import cholesky
from ..kernels.runtime.buffers import Workspace
from ..kernels.waveform import layout
from ..phy import tables
from ..phy.detect.equaliser import Equaliser, error_variance
from ..phy.detect.priors import Priors
from .detector import FRAMES
from .timing import gaussian, race

PACKET_BITS = 4096


def _milliseconds(jobs: dict[str, Callable[[], object]], seconds: float) -> dict[str, float]:
    def calling(job: Callable[[], object]) -> Callable[[None], object]:
        return lambda _: job()

    times = race([calling(job) for job in jobs.values()], lambda: None, seconds)
    return {name: taken["p50"] for name, taken in zip(jobs, times, strict=True)}


def _starts(cell: Cell) -> np.ndarray:
    return np.arange(FRAMES) * cell.frame_length + cell.cp_length


def cgemm_gflops(seed: int, seconds: float) -> float:
    a = gaussian(np.random.default_rng(seed), 768, 768)
    return 8 * len(a) ** 3 / race([lambda _: a @ a], lambda: None, seconds)[0]["p10"] / 1e6


def kernel_rates(cell: Cell, seed: int, seconds: float) -> dict[str, dict[str, float]]:
    """Operations are those of the direct method without B, so a short cut can pass the machine's peak."""
    rng, memory = np.random.default_rng(seed), Workspace()
    m, k, kv, n, p = cell.antennas, len(cell.ues), cell.total_streams, cell.fft_size, cell.stream_length
    samples, frames = gaussian(rng, m, FRAMES * cell.frame_length), _starts(cell)
    equaliser = Equaliser(cell, gaussian(rng, m, k, max(1, cell.cp_length // 2)), np.ones(m, np.float32))
    bins = equaliser.bins(samples, frames)
    matched, order = equaliser.match(bins), kv + kv % 2
    gram, factor = (memory.vectors(name, len(bins), order * (order + 1) // 2) for name in ("gram", "factor"))
    gram[:] = 0
    spectra, work = memory.vectors("spectra", *matched.shape[:3]), memory.vectors("work", FRAMES, order)
    ones, valid, out = (
        np.ones(order, np.float32),
        tables.valid_lanes(p),
        np.empty((FRAMES * kv, p), np.complex64),
    )
    kernels: dict[str, tuple[Callable[[], object], float]] = {
        "antenna FFTs": (lambda: equaliser.bins(samples, frames), 5 * FRAMES * m * n * math.log2(n)),
        "Gram matrix": (lambda: equaliser.matrix.gram(gram), 4 * n * (m * k * (k + 1) + kv * (kv + 1))),
        "matched filter": (lambda: equaliser.match(bins), 8 * FRAMES * n * (m * k + kv)),
        "Cholesky, diagonal": (
            lambda: cholesky.factorise(gram, ones, valid, work, factor, np.zeros(order)),
            8 * p * kv**3 / 3,
        ),
        "solve": (lambda: cholesky.solve(factor, matched, work, spectra), 8 * p * FRAMES * kv**2),
        "stream IFFTs": (
            lambda: layout.inverse_from(spectra.reshape(len(bins), 1, len(out), 2, -1), p, out),
            5 * len(out) * p * math.log2(p),
        ),
    }
    times = _milliseconds({name: job for name, (job, _) in kernels.items()}, seconds)
    return {name: {"ms": taken, "gflops": kernels[name][1] / taken / 1e6} for name, taken in times.items()}


def pass_costs(cell: Cell, seed: int, seconds: float) -> dict[str, float]:
    """The detector's first pass, channel update included, and each further one, for 14 frames."""
    rng = np.random.default_rng(seed)
    length = max(1, cell.cp_length // 2)
    taps = gaussian(rng, cell.antennas, len(cell.ues), length) / np.float32(length**0.5)
    samples, gains = (
        gaussian(rng, cell.antennas, FRAMES * cell.frame_length),
        np.ones(cell.antennas, np.float32),
    )
    out = np.empty((FRAMES, cell.total_streams, cell.stream_length), np.complex64)

    def first() -> tuple[Equaliser, np.ndarray]:
        equaliser = Equaliser(cell, taps, gains)
        matched = equaliser.match(equaliser.bins(samples, _starts(cell)))
        equaliser.solve(matched, out)
        return equaliser, matched

    equaliser, matched = first()
    symbols = out.copy()

    def further() -> None:
        priors = Priors(cell, FRAMES)
        priors.update(symbols, error_variance(equaliser.sinr), equaliser.energy)
        equaliser.solve_with_priors(matched, priors.spectra(), priors.variance, out)

    times = _milliseconds({"first_ms": first, "further_ms": further}, seconds)
    return {**times, "ratio": times["further_ms"] / times["first_ms"]}


def viterbi_rate(seed: int, seconds: float) -> float:
    """Decoded bits a second at rate 1/2."""
    words, count = 12, 2 * PACKET_BITS + 12
    llrs = np.random.default_rng(seed).standard_normal(words * count, np.float32)
    starts, sizes = count * np.arange(words), np.full(words, PACKET_BITS // 8)
    taken = _milliseconds({"decode": lambda: CODE.decode(["1/2"] * words, llrs, starts, sizes)}, seconds)
    return 1e3 * words * PACKET_BITS / taken["decode"]
