"""Trials of the detector with perfect channel knowledge, and of the whole receiver with pilots."""

import contextlib
from collections.abc import Sequence

import numpy as np

from ..cell import Cell
from ..coding.packet import FIRST, LAST, payload_size
from ..modem.decoder import SlotResult
from ..modem.receiver import Receiver
from ..modem.transmitter import numbered, packet_symbols, symbol_samples
from ..phy.detect.detector import Detector
from ..phy.waveform.constellation import points
from ..phy.waveform.modulator import modulate
from ..sim.channel import Channel, noise_variance
from ..sim.score import Score
from ..sim.truth import SlotTruth
from .model import Row, Samples, Scenario
from .reception import Reception, receptions

_SILENT_SLOTS = 2  # for delayed UEs to finish in


def random_symbols(cell: Cell, rng: np.random.Generator) -> list[np.ndarray]:
    """[data frames, L_k, P] for each UE."""
    return [
        rng.choice(points(ue.modulation), (cell.data_frames, ue.streams, cell.stream_length))
        for ue in cell.ues
    ]


def modulate_all(cell: Cell, symbols: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [modulate(cell, ue.id, own) for ue, own in zip(cell.ues, symbols, strict=True)]


def perfect_csi(scenario: Scenario, seed: int) -> Samples:
    """Uncoded frames through `modulate`, the channel and `Detector`."""
    cell, rng = scenario.cell, np.random.default_rng(seed)
    sent = [random_symbols(cell, rng) for _ in range(scenario.slots)]
    found: Samples = []
    for heard in receptions(scenario, seed, [modulate_all(cell, slot) for slot in sent], "frames"):
        score = Score(cell, noise_variance(heard.esn0_db))
        for symbols, samples, truth in zip(sent, heard.samples, heard.truths, strict=True):
            detector = Detector(cell, truth.taps, truth.noise_var)
            _add(score, symbols, detector.detect(_without_offsets(cell, samples, truth)))
        found.append(({"esn0_db": heard.esn0_db}, _metrics(score)))
    return found


def pilots(scenario: Scenario, seed: int) -> Samples:
    """Coded packets through the receiver, which is told nothing. A missed slot loses its packets."""
    cell, rng, slots = scenario.cell, np.random.default_rng(seed), scenario.slots
    packets = [
        [numbered(slot, rng.bytes(payload_size(cell, ue)), FIRST | LAST) for ue in cell.ues]
        for slot in range(slots)
    ]
    ids = [ue.id for ue in cell.ues]
    sent = [[packet_symbols(cell, *pair) for pair in zip(ids, slot, strict=True)] for slot in packets]
    inputs = [[symbol_samples(cell, *pair) for pair in zip(ids, slot, strict=True)] for slot in sent]
    found: Samples = []
    for heard in receptions(scenario, seed, [*inputs, *[{}] * _SILENT_SLOTS], "slots"):
        score, good = Score(cell, noise_variance(heard.esn0_db)), 0
        results = _decode(cell, heard, slots)
        for slot, result in results.items():
            assert result.symbols is not None
            _add(score, sent[slot], result.symbols)
            good += sum(packet == packets[slot][index] for index, packet in result.packets.items())
        losses = {
            "packet_loss": [slots * len(ids) - good, slots * len(ids)],
            "slots_missed": [slots - len(results), slots],
        }
        found.append(({"esn0_db": heard.esn0_db}, {**_metrics(score), **losses}))
    return found


def _decode(cell: Cell, heard: Reception, slots: int) -> dict[int, SlotResult]:
    results: dict[int, SlotResult] = {}

    def keep(result: SlotResult, _messages: object) -> None:
        if result.active.any() and 0 <= (slot := _slot_sent(heard.channel, result)) < slots:
            results.setdefault(slot, result)

    with contextlib.closing(Receiver(cell, keep, detail=True, workers=1)) as receiver:
        for samples in heard.samples:
            receiver.feed([np.ascontiguousarray(row) for row in samples])
        receiver.finish()
    return results


def _slot_sent(channel: Channel, result: SlotResult) -> int:
    """By time of arrival, so that a slot with no good packet is scored too."""
    chips = result.slot * channel.cell.slot_length + result.timing_chips
    sent = (chips * channel.oversampling - channel.output_time(0)) / channel.ratio - channel.multipath.offsets
    return round(float(np.median(sent[result.active])) / channel.slot_samples)


def _without_offsets(cell: Cell, samples: np.ndarray, truth: SlotTruth) -> np.ndarray:
    if not (truth.cfo or truth.dc.any()):
        return samples
    turns = truth.cfo / cell.fft_size * np.arange(samples.shape[1])
    return (samples - truth.dc[:, None]) * np.exp(-2j * np.pi * turns)


def _add(score: Score, sent: Sequence[np.ndarray], estimates: np.ndarray) -> None:
    frames = len(estimates)
    parts = np.split(estimates, np.cumsum([own.shape[1] for own in sent[:-1]], dtype=int), axis=1)
    score.add([own.reshape(frames, -1) for own in sent], [part.reshape(frames, -1) for part in parts])


def _metrics(score: Score) -> Row:
    report = score.report()
    if report["gain_db"] is None:
        return {}
    return {"gain_db": 10 ** (-report["gain_db"] / 10), "ber": [report["bit_errors"], report["bits"]]}
