"""The sections of `cpscm bench`. Each takes a seed and a time scale, and returns its part of the report."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import Any

from threadpoolctl import threadpool_limits

from ..cell import PRESETS, Cell, Ue
from .detector import against_numpy
from .kernels import PACKET_BITS, cgemm_gflops, decoder_rate, kernel_pass_costs, kernel_rates
from .receiver import real_time, receiver_pass_costs, recording, slot_cost, throughput

LAB = PRESETS["lab"]
# What is left of the flat-out rate for a radio, whose driver needs CPU too and whose bursts need slack.
LIVE_SHARE = 0.7


def detector(seed: int, scale: float) -> dict[str, Any]:
    return {name: against_numpy(PRESETS[name], seed, 4 * scale) for name in ("lab", "paper", "paper-128")}


def kernels(seed: int, scale: float) -> dict[str, Any]:
    with threadpool_limits(1):
        rates = {name: kernel_rates(PRESETS[name], seed, scale) for name in ("lab", "paper")}
        return {"cgemm_gflops": cgemm_gflops(seed, scale), **rates}


def receiver(seed: int, scale: float) -> dict[str, Any]:
    """On `lab`. The contestants take turns, and each figure is the median of five."""
    from .yardsticks import floor_rate  # only the yardsticks need GNU Radio

    samples, seconds = recording(LAB, seed), 0.7 * scale
    rounds = [
        (
            floor_rate(LAB, seconds),
            throughput(LAB, samples, seconds, packets=False)["samples_per_s"],
            throughput(LAB, samples, seconds)["samples_per_s"],
        )
        for _ in range(5)
    ]
    floor, soft, packets = (median(column) for column in zip(*rounds, strict=True))
    return {
        "floor_samples_per_s": floor,
        "soft_samples_per_s": soft,
        "packet_samples_per_s": packets,
        "soft_ratio": soft / floor,
        "packet_ratio": packets / floor,
        **decoders(seed, scale),
    }


def decoders(seed: int, scale: float) -> dict[str, Any]:
    """One core, rate 1/2. The contestants take short turns, and each figure is the best of them.

    Other work on the machine slows the three by different factors, so medians give no steady ratio.
    """
    from .yardsticks import gr_fec_rate

    seconds = 0.1 * scale
    rounds = [
        (
            decoder_rate("ldpc", seed, seconds),
            decoder_rate("convolutional", seed, seconds),
            gr_fec_rate(PACKET_BITS, seconds),
        )
        for _ in range(max(2, round(12 * min(scale, 1))))
    ]
    ldpc, viterbi, gr_fec = (max(column) for column in zip(*rounds, strict=True))
    return {"ldpc_bits_per_s": ldpc, "viterbi_bits_per_s": viterbi, "gr_fec_bits_per_s": gr_fec}


def presets(seed: int, scale: float) -> dict[str, Any]:
    return {name: one_cell(cell, seed, scale) for name, cell in PRESETS.items()}


def one_cell(cell: Cell, seed: int, scale: float) -> dict[str, Any]:
    """A live cell is measured on a typical slot: half its streams, one for each UE, at 16QAM."""
    if cell.live:
        ues = cell.ues[: max(1, min(cell.antennas * cell.max_streams // 2, cell.pilot_shifts))]
        cell = cell.granted(Ue(ue.id, 1, "16qam") for ue in ues)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        result = fresh.submit(real_time, cell, recording(cell, seed), 1.5 * scale).result()
    return {**result, "highest_sample_rate": LIVE_SHARE * result["samples_per_s"]}


def growth(seed: int, scale: float) -> list[dict[str, Any]]:
    """CPU time a slot, as one size of `lab` at a time changes."""
    base = LAB.replace(ues=[Ue(k, 2) for k in range(8)])
    cells = [base, *(base.replace(antennas=count) for count in (16, 32, 64))]
    cells += [base.replace(ues=[Ue(k, streams) for k in range(8)]) for streams in (1, 3)]
    cells += [base.replace(fft_size=size, cp_length=size * 9 // 128) for size in (256, 2048, 4096)]
    return [
        {
            "antennas": cell.antennas,
            "streams": cell.total_streams,
            "fft_size": cell.fft_size,
            "cpu_ms": throughput(cell, recording(cell, seed), 0.4 * scale, workers=1)["cpu_ms"],
        }
        for cell in cells
    ]


def workers(seed: int, scale: float) -> dict[str, Any]:
    """Samples a second with one thread and with two."""
    report = {}
    for name in ("lab", "paper"):
        samples = recording(PRESETS[name], seed)
        one, two = (throughput(PRESETS[name], samples, scale, count)["samples_per_s"] for count in (1, 2))
        report[name] = {"one": one, "two": two, "ratio": two / one}
    return report


def iterations(seed: int, scale: float) -> dict[str, Any]:
    dense = LAB.replace(ues=[Ue(ue.id, ue.streams, "16qam", "3/4") for ue in LAB.ues])
    report: dict[str, Any] = {
        name: kernel_pass_costs(cell, seed, scale)
        for name, cell in (("lab", LAB), ("lab, 16qam", dense), ("paper", PRESETS["paper"]))
    }
    report["receiver, 16qam"] = receiver_pass_costs(dense.iterating(6), recording(dense, seed, 5.0), scale)
    samples = recording(dense, seed)
    rounds = [
        [throughput(dense.iterating(n), samples, scale / 4, 1)["cpu_ms"] for n in (1, 6)] for _ in range(5)
    ]
    one, six = (median(column) for column in zip(*rounds, strict=True))
    report["receiver, easy slots"] = {"first_ms": one, "further_ms": six - one, "ratio": six / one - 1}
    return report


def cures(seed: int, scale: float) -> dict[str, Any]:
    """A slot of `lab` at an Es/N0 of 25 dB under each trouble, in turns with a clean one."""
    dense = LAB.replace(ues=[Ue(ue.id, ue.streams, "64qam", "3/4") for ue in LAB.ues])
    troubles: dict[str, tuple[Cell, dict[str, Any]]] = {
        "tone, +20 dB": (LAB, {"tone_db": 20}),
        "interferer, +10 dB": (LAB, {"interferer_db": 10}),
        "bursts, +10 dB": (LAB, {"burst_db": 10}),
        "two oscillators": (LAB, {"radio_cfo_hz": [0, 1500]}),
        "200 Hz Doppler, 64QAM": (dense, {"doppler_hz": 200}),
    }
    report = {}
    for name, (cell, impairments) in troubles.items():
        samples = recording(cell, seed, 25.0), recording(cell, seed, 25.0, **impairments)
        rounds = [[slot_cost(cell, each) for each in samples] for _ in range(max(1, round(5 * scale)))]
        clean, cured = (median(each["cpu_ms"] for each in column) for column in zip(*rounds, strict=True))
        ratio = cured / clean if clean else None
        report[name] = {
            "clean_ms": clean,
            "cured_ms": cured,
            "ratio": ratio,
            "decoded": rounds[0][1]["decoded"],
        }
    return report


SECTIONS: dict[str, Callable[[int, float], Any]] = {
    section.__name__: section
    for section in (detector, kernels, receiver, presets, growth, workers, iterations, cures)
}
