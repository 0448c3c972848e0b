"""Trials of the detector with perfect channel knowledge, and of the whole receiver with pilots."""

import contextlib
from collections.abc import Sequence

import numpy as np

from ..cell import Cell
from ..coding.packet import payload_size
from ..modem.receiver import Receiver
from ..modem.transmitter import symbol_samples
from ..phy.detect.detector import Detector
from ..phy.waveform.constellation import points
from ..phy.waveform.modulator import modulate
from ..sim.channel import noise_variance
from ..sim.score import Score
from ..sim.scorer import Scorer, sent_slot
from ..sim.truth import SlotTruth
from .model import Row, Samples, Scenario
from .reception import receptions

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
            score.add_streams(symbols, detector.detect(_without_offsets(cell, samples, truth)))
        found.append(({"esn0_db": heard.esn0_db}, _metrics(score)))
    return found


def pilots(scenario: Scenario, seed: int) -> Samples:
    """Coded packets through the receiver, which is told nothing. A missed slot loses its packets."""
    cell, rng, slots = scenario.cell, np.random.default_rng(seed), scenario.slots
    sent = [
        sent_slot(cell, number, [rng.bytes(payload_size(cell, ue)) for ue in cell.ues])
        for number in range(slots)
    ]
    inputs = [
        [symbol_samples(cell, ue.id, symbols) for ue, symbols in zip(cell.ues, slot.symbols, strict=True)]
        for slot in sent
    ]
    silence: list[dict[int, np.ndarray]] = [{}] * _SILENT_SLOTS
    packets = slots * len(cell.ues)
    found: Samples = []
    for heard in receptions(scenario, seed, [*inputs, *silence], "slots"):
        scorer = Scorer(heard.channel, slots, lambda number: sent[number], noise_variance(heard.esn0_db))
        with contextlib.closing(Receiver(cell, scorer.add, detail=True, workers=1)) as receiver:
            for samples in heard.samples:
                receiver.feed([np.ascontiguousarray(row) for row in samples])
            receiver.finish()
        losses = {
            "packet_loss": [packets - sum(scorer.packets_ok), packets],
            "slots_missed": [scorer.slots_missed, slots],
        }
        found.append(({"esn0_db": heard.esn0_db}, {**_metrics(scorer.score), **losses}))
    return found


def _without_offsets(cell: Cell, samples: np.ndarray, truth: SlotTruth) -> np.ndarray:
    if not (truth.cfo or truth.dc.any()):
        return samples
    cycles = truth.cfo / cell.fft_size * np.arange(samples.shape[1])
    return (samples - truth.dc[:, None]) * np.exp(-2j * np.pi * cycles)


def _metrics(score: Score) -> Row:
    report = score.report()
    if report["gain_db"] is None:
        return {}
    return {"gain_db": 10 ** (-report["gain_db"] / 10), "ber": [report["bit_errors"], report["bits"]]}
