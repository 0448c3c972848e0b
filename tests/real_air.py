"""Interference, motion and cheap radios, made by code that shares nothing with the simulator."""

import numpy as np
import scipy.signal
from air import resample
from reference import gaussian

LEAD = 1500  # samples before the first slot


def through_paths(rng, antennas, senders, count):
    """Rows [n] through `count` Rayleigh taps each, to [M, n]."""
    taps = (gaussian(rng, antennas, len(senders), count) / count**0.5).astype("F")
    return sum(
        scipy.signal.oaconvolve(taps[:, k], row[None], axes=1)[:, : len(row)] for k, row in enumerate(senders)
    )


def through_jakes(rng, cell, senders, doppler_hz, delays):
    """Each path is a sum of 16 sinusoids, sampled every 128 samples and joined by straight lines."""
    count, out = senders.shape[1], np.zeros((cell.antennas, senders.shape[1]), "F")
    blocks = -(-count // 128)
    seconds, ramp = np.arange(blocks + 1) * 128 / cell.sample_rate, np.arange(128, dtype="f") / 128
    for row in senders:
        for delay in delays:
            shifts = doppler_hz * np.cos(2 * np.pi * rng.random((cell.antennas, 16, 1)))
            phases = 2 * np.pi * (shifts * seconds + rng.random(shifts.shape))
            gains = (np.exp(1j * phases).sum(axis=1) / (16 * len(delays)) ** 0.5).astype("F")
            lines = gains[:, :-1, None] + np.diff(gains)[:, :, None] * ramp
            out += lines.reshape(cell.antennas, -1)[:, :count] * np.roll(row, delay)
    return out


def turning(cell, hz, count):
    return np.exp(2j * np.pi * np.multiply.outer(hz, np.arange(count)) / cell.sample_rate).astype("F")


def heard(rng, cell, signals, esn0_db, doppler_hz=0, ue_ppm=0, ppm=0, phase_noise=0, taps=None):
    """The UEs and the noise [M, n], scaled so that the whole signal has unit power on an antenna."""
    senders = np.pad(np.array(signals), ((0, 0), (LEAD, LEAD)))
    scale = sum(np.mean(abs(signal) ** 2) for signal in signals) ** -0.5
    senders, factor = (senders * scale).astype("F"), cell.oversampling
    if ue_ppm or ppm:
        errors = ppm + np.linspace(-ue_ppm / 2, ue_ppm / 2, len(senders))
        rows = [resample(row[None], error)[0] for row, error in zip(senders, errors, strict=True)]
        senders = np.array([row[: min(map(len, rows))] for row in rows])
    if phase_noise:
        wander = scipy.signal.lfilter([phase_noise], [1, -0.9992], rng.standard_normal(senders.shape))
        senders = senders * np.exp(1j * wander).astype("F")
    span = taps or cell.cp_length // 2 * factor
    if doppler_hz:
        samples = through_jakes(rng, cell, senders, doppler_hz, np.linspace(0, span - 1, 6).astype(int))
    else:
        samples = through_paths(rng, cell.antennas, senders, span)
    symbol_energy = cell.max_streams / cell.total_streams
    return (
        samples + (symbol_energy * factor / 10 ** (esn0_db / 10)) ** 0.5 * gaussian(rng, *samples.shape)
    ).astype("F")


def tone(rng, cell, count, level_db, hz=1.234e6):
    return (10 ** (level_db / 20) * gaussian(rng, cell.antennas, 1)).astype("F") * turning(cell, hz, count)


def wideband(rng, cell, count, level_db, taps, burst_s=0, duty=1.0):
    source = (10 ** (level_db / 20) * gaussian(rng, count)).astype("F")
    if burst_s:
        length, on, start = round(burst_s * cell.sample_rate), np.zeros(count, bool), 0
        while (start := start + int(rng.exponential(length * (1 / duty - 1)))) < count:
            on[start : (start := start + length)] = True
        source *= on
    return through_paths(rng, cell.antennas, [source], taps)
