"""Each kernel's arithmetic rate, the cost of a further pass, and the decoder's rate. All on one core."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..cell import Cell, Ue
from ..coding import packet
from ..coding.plan import options
from ..kernels.coding.packets import decode_packets
from ..kernels.detect import equalise
from ..kernels.runtime.buffers import Workspace
from ..kernels.waveform.frames import as_chips
from ..phy.detect.equaliser import detect, make_equaliser
from ..phy.detect.iteration import Iteration
from .detector import FRAMES
from .timing import gaussian, race

PACKET_BITS = 4096
LDPC_ITERATIONS = 6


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
    rng, length = np.random.default_rng(seed), max(1, cell.cp_length // 2)
    m, k, kv, n, p = cell.antennas, len(cell.ues), cell.total_streams, cell.fft_size, cell.stream_length
    chips, starts = as_chips(gaussian(rng, m, FRAMES * cell.frame_length)), _starts(cell)
    equaliser = make_equaliser(Workspace(), cell, length, FRAMES, "products")
    taps, gains = gaussian(rng, m, k, length), np.ones(m, np.float32)
    equalise.set_channel(equaliser, taps, gains)
    frames, out = equaliser.frames, np.empty((FRAMES * kv, p), np.complex64)
    kernels: dict[str, tuple[Callable[[], object], float]] = {
        "antenna FFTs": (
            lambda: equalise.transform_frames(frames, chips, starts),
            5 * FRAMES * m * n * math.log2(n),
        ),
        "Gram matrix": (
            partial(equalise.run_steps, equaliser, equalise.GRAM),
            4 * n * (m * k * (k + 1) + kv * (kv + 1)),
        ),
        "matched filter": (
            partial(equalise.run_steps, equaliser, equalise.MATCH),
            8 * FRAMES * n * (m * k + kv),
        ),
        "Cholesky, diagonal": (partial(equalise.run_steps, equaliser, equalise.FACTORISE), 8 * p * kv**3 / 3),
        "solve": (partial(equalise.run_steps, equaliser, equalise.SOLVE), 8 * p * FRAMES * kv**2),
        "stream IFFTs": (
            lambda: equalise.to_symbols(frames, gains[:1], out),
            5 * len(out) * p * math.log2(p),
        ),
    }
    equalise.transform_frames(frames, chips, starts)
    equalise.equalise(equaliser, equalise.FIRST_USE)
    times = _milliseconds({name: job for name, (job, _) in kernels.items()}, seconds)
    return {name: {"ms": taken, "gflops": kernels[name][1] / taken / 1e6} for name, taken in times.items()}


def kernel_pass_costs(cell: Cell, seed: int, seconds: float) -> dict[str, float]:
    """The detector's first pass, channel update included, and each further one, for 14 frames."""
    rng = np.random.default_rng(seed)
    length = max(1, cell.cp_length // 2)
    taps = gaussian(rng, cell.antennas, len(cell.ues), length) / np.float32(length**0.5)
    samples, gains = (
        gaussian(rng, cell.antennas, FRAMES * cell.frame_length),
        np.ones(cell.antennas, np.float32),
    )
    out = np.empty((FRAMES, cell.total_streams, cell.stream_length), np.complex64)

    memory = Workspace()
    equaliser = make_equaliser(memory, cell, length, FRAMES, "products")
    iteration = Iteration(cell, equaliser, memory)

    def first() -> np.ndarray:
        equalise.set_channel(equaliser, taps, gains)
        equalise.transform_frames(equaliser.frames, as_chips(samples), _starts(cell))
        detect(equaliser, out)
        return equaliser.solver.sinr.copy()

    sinr = first()
    linear = iteration.first_pass(out.copy(), sinr)

    def further() -> None:
        iteration.run(linear, 2, lambda *_: True)

    times = _milliseconds({"first_ms": first, "further_ms": further}, seconds)
    return {**times, "ratio": times["further_ms"] / times["first_ms"]}


def decoder_rate(code: str, seed: int, seconds: float) -> float:
    """Decoded bits a second at rate 1/2, from LLRs in air order to checked bytes.

    The LDPC decoder makes LDPC_ITERATIONS iterations, with no early stop. A time of zero gives zero.
    """
    rng, memory = np.random.default_rng(seed), Workspace()
    cell = Cell(
        12,
        PACKET_BITS // 4,
        8,
        1,
        tuple(Ue(k, 1, "qpsk", "1/2") for k in range(12)),
        data_frames=4,
        code=code,
    )
    sent = [packet.Packet(rng.bytes(packet.payload_size(cell, ue)), 0) for ue in cell.ues]
    bits = np.hstack([packet.encode(cell, ue, one) for ue, one in zip(cell.ues, sent, strict=True)])
    llrs = (
        np.float32(8) - np.float32(16) * bits + 4 * rng.standard_normal(len(bits), np.float32)
    )  # Eb/N0 6 dB
    plan = packet.make_plan(memory, cell)._replace(options=options(LDPC_ITERATIONS, LDPC_ITERATIONS))
    job = partial(decode_packets, plan, llrs, np.ones(len(sent), bool), *packet.make_outputs(memory, cell))
    taken = _milliseconds({"decode": job}, seconds)["decode"]
    return 8e3 * int(plan.users["size"].sum()) / taken if taken > 0 else 0.0
