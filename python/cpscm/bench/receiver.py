"""The whole receiver's speed, from 16-bit samples."""

import resource
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..cell import Cell
from ..modem.bursts import FixedBursts
from ..modem.decoder import SlotResult
from ..modem.receiver import SERIAL_STAGES, Receiver
from ..modem.traffic import RandomTraffic
from ..sim.channel import Channel
from .timing import percentiles

ESN0_DB = 14.0
_IMPAIRMENTS = {"adc_bits": 16, "dc_offset": 0.05}
_RECORDING_BYTES = 2**23


def recording(cell: Cell, seed: int, esn0_db: float = ESN0_DB, **impairments: Any) -> list[np.ndarray]:
    """A few slots of every UE over a Rayleigh channel, as int16 [n, 2] for each antenna. It can loop."""
    channel = Channel(cell, "rayleigh", esn0_db, seed, impairments=_IMPAIRMENTS | impairments)
    source = FixedBursts(cell, {ue.id: RandomTraffic(seed, ue.id) for ue in cell.ues})
    slots = []
    for slot in range(max(1, min(16, _RECORDING_BYTES // (4 * cell.antennas * cell.slot_samples)))):
        burst = source.burst(slot)
        assert burst is not None
        samples = channel.apply({k: row for k, row in enumerate(burst.rows) if row is not None})
        slots.append((samples.view(np.float32) * 32768).astype(np.int16).reshape(cell.antennas, -1, 2))
    return list(np.concatenate(slots, axis=1))


def throughput(
    cell: Cell, samples: Sequence[np.ndarray], seconds: float, workers: int = 0, packets: bool = True
) -> dict[str, Any]:
    """Flat out, to CRC-checked packets or only to soft symbols."""
    passes: list[int] = []
    receiver = Receiver(cell, lambda result, messages: passes.append(result.passes), workers=workers)
    receiver.kind = "packets" if packets else "symbols"
    started, spent = time.perf_counter(), time.process_time()
    while time.perf_counter() < started + seconds or receiver.packet_stats.slots < 4:
        receiver.feed(samples)
        if receiver.report()["samples"] > 64 * cell.slot_samples and not receiver.packet_stats.slots:
            raise RuntimeError("the receiver found no slot in the benchmark's signal")
    receiver.drain()
    elapsed, spent = time.perf_counter() - started, time.process_time() - spent
    receiver.close()
    slots = receiver.packet_stats.slots
    stages = {stage: 1e3 * taken / slots for stage, taken in receiver.seconds.items()}
    rate = slots * cell.slot_samples / elapsed
    return {
        "workers": receiver.pipeline.workers,
        "slots": slots,
        "passes": sum(passes) / slots,
        "decoded": sum(ue["packets_ok"] for ue in receiver.report()["ues"]) / (slots * len(cell.ues)),
        "samples_per_s": rate,
        "real_time_factor": rate / cell.sample_rate,
        "stages_ms": {**stages, "threads and queues": 1e3 * spent / slots - sum(stages.values())},
        "cpu_ms": 1e3 * spent / slots,
        "serial_share": sum(receiver.seconds[stage] for stage in SERIAL_STAGES) / max(spent, 1e-9),
    }


def receiver_pass_costs(cell: Cell, samples: Sequence[np.ndarray], seconds: float) -> dict[str, float]:
    """The linear receiver's time, and the mean extra for each further pass, on slots that need several."""
    first = throughput(cell.iterating(1), samples, seconds, 1)["cpu_ms"]
    iterating = throughput(cell, samples, seconds, 1)
    further = (iterating["cpu_ms"] - first) / max(iterating["passes"] - 1, 1e-9)
    return {"first_ms": first, "further_ms": further, "ratio": further / first}


def slot_cost(cell: Cell, samples: Sequence[np.ndarray]) -> dict[str, float]:
    """CPU time a slot on one worker, and the share of packets decoded, once the first slots are past."""
    results: list[SlotResult] = []
    receiver = Receiver(cell, lambda result, messages: results.append(result), workers=1)
    split = 4 * cell.slot_samples
    receiver.feed([row[:split] for row in samples])
    results.clear()
    started = time.thread_time()
    receiver.feed([row[split:] for row in samples])
    spent, slots = time.thread_time() - started, max(len(results), 1)
    packets = sum(len(result.packets) for result in results)
    return {"cpu_ms": 1e3 * spent / slots, "decoded": packets / (slots * len(cell.ues))}


def paced(cell: Cell, samples: Sequence[np.ndarray], rate: float, seconds: float) -> dict[str, Any]:
    """As a live radio at `rate` would feed it, a slot at a time."""
    receiver = Receiver(cell, lambda result, messages: None, live=True)
    step, length = cell.slot_samples, len(samples[0])
    started = time.perf_counter()
    for slot in range(max(4, round(seconds * rate / step))):
        time.sleep(max(0.0, started + (slot + 1) * step / rate - time.perf_counter()))
        receiver.feed([row[slot * step % length :][:step] for row in samples])
    receiver.drain()
    receiver.close()
    return {
        "paced_samples_per_s": rate,
        "slots_dropped": receiver.report()["slots_dropped"],
        "latency_ms": percentiles(list(receiver.pipeline.latencies)),
    }


def peak_memory_mb() -> float:
    # After fork and exec, getrusage still counts the parent's peak.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def real_time(cell: Cell, samples: Sequence[np.ndarray], seconds: float) -> dict[str, Any]:
    """Rate, memory and latency. Run it in a process of its own, or the memory is not the receiver's."""
    result = throughput(cell, samples, seconds)
    result["peak_memory_mb"] = peak_memory_mb()
    return {**result, **paced(cell, samples, min(cell.sample_rate, 0.7 * result["samples_per_s"]), seconds)}
