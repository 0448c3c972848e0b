"""A trial's transmissions, as the antennas hear them at each Es/N0."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..sim.channel import Channel, noise_variance
from ..sim.draws import Use, gaussian, generator
from ..sim.truth import Oracle, SlotTruth
from .model import Scenario

Inputs = Sequence[Sequence[np.ndarray] | dict[int, np.ndarray]]  # [slot][UE]


class Reception(NamedTuple):
    esn0_db: float
    channel: Channel
    samples: list[np.ndarray]  # [M, n] for each slot
    truths: list[SlotTruth]  # for bare frames only


def receptions(scenario: Scenario, seed: int, inputs: Inputs, waveform: str) -> Iterator[Reception]:
    settings = scenario.impairments
    if settings.clip or settings.adc_bits or settings.dc_offset:
        # These follow the noise or act on it, so it cannot be added afterwards.
        for esn0_db in scenario.esn0_db:
            yield _receive(scenario, seed, inputs, waveform, esn0_db)
        return
    noiseless = _receive(scenario, seed, inputs, waveform, math.inf)
    channel, clean = noiseless.channel, noiseless.samples
    noise = [gaussian(generator(seed, Use.NOISE, slot), part.shape) for slot, part in enumerate(clean)]
    for esn0_db in scenario.esn0_db:
        variance = noise_variance(esn0_db) * channel.level**2
        scale = np.float32(math.sqrt(variance * channel.oversampling))
        samples = [part + scale * unit for part, unit in zip(clean, noise, strict=True)]
        truths = [truth._replace(noise_var=variance) for truth in noiseless.truths]
        yield Reception(esn0_db, channel, samples, truths)


def _receive(scenario: Scenario, seed: int, inputs: Inputs, waveform: str, esn0_db: float) -> Reception:
    channel = Channel(
        scenario.cell, scenario.channel, esn0_db, seed, 0, waveform, scenario.effective_impairments
    )
    samples, truths = [], []
    for slot in inputs:
        samples.append(channel.apply(slot))
        if channel.bare:
            truth = Oracle(channel).truth()
            # Trailing zeros would only slow the detector.
            length = max(np.flatnonzero(truth.taps.any(axis=(0, 1))), default=0) + 1
            truths.append(truth._replace(taps=np.ascontiguousarray(truth.taps[:, :, :length])))
    return Reception(esn0_db, channel, samples, truths)
