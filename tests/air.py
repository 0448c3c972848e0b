"""The air between transmitters and a base station, sharing no code with the module."""

import numpy as np
import scipy.fft
from reference import gaussian


def resample(samples, ppm):
    """Windowed-sinc reading of each row by a clock that is `ppm` slow."""
    times = np.arange(int(samples.shape[1] / (1 + ppm * 1e-6))) * (1 + ppm * 1e-6)
    whole, padded = np.floor(times).astype(int), np.pad(samples, ((0, 0), (16, 17)))
    out = np.zeros((len(samples), len(times)), np.complex64)
    for k in range(-15, 17):
        x = times - whole - k
        out += padded[:, whole + k + 16] * (np.sinc(x) * np.cos(np.pi * x / 32) ** 2).astype("f")
    return out


def path_taps(rng, antennas, users, delays, powers_db, line_of_sight=False):
    """Taps [M, K, T] for paths at fractional `delays` (samples). The first may be a plane wave."""
    powers = 10 ** (np.array(powers_db) / 10)
    gains = gaussian(rng, antennas, users, len(delays))
    if line_of_sight:
        gains[:, :, 0] = np.exp(1j * np.pi * np.outer(np.arange(antennas), np.sin(rng.uniform(-1, 1, users))))
    x = np.arange(int(max(delays)) + 17) - 8 - np.array(delays)[:, None]
    return gains * np.sqrt(powers / powers.sum()) @ (np.sinc(x) * np.cos(np.pi * x.clip(-8, 8) / 16) ** 2)


def mix(
    rng, cell, signals, taps, esn0_db=14, start=0, common=0.0, own=0.0, spread=0.0, dc=0.0, ppm=0.0, tail=0
):
    """Samples [M, n] at an RMS of 0.1, and each UE's frequency offset (Hz) and delay (samples).

    `common` and `own` are frequency offsets in bins; `spread` is a share of the prefix.
    """
    factor, users = cell.oversampling, len(signals)
    delays = rng.permutation(np.linspace(0, spread * cell.cp_length * factor, users)).astype(int)
    bins = common + rng.permutation(np.linspace(-own, own, users))
    count = start + max(map(len, signals)) + tail
    size = scipy.fft.next_fast_len(count + taps.shape[2] + delays.max())
    spectra = np.zeros((len(taps), size), np.complex64)
    for k, signal in enumerate(signals):
        turned = signal * np.exp(2j * np.pi * bins[k] * np.arange(len(signal)) / (cell.fft_size * factor))
        late = np.pad(turned.astype("F"), (start + delays[k], 0))
        spectra += scipy.fft.fft(taps[:, k].astype("F"), size) * scipy.fft.fft(late, size)
    samples = scipy.fft.ifft(spectra)[:, :count]
    if ppm:
        samples = resample(samples, ppm)
    loudest = max(range(users), key=lambda k: len(signals[k]))
    symbol_energy = np.mean(abs(signals[loudest]) ** 2) * cell.max_streams / cell.ues[loudest].streams
    samples = samples + np.sqrt(symbol_energy * factor / 10 ** (esn0_db / 10)) * gaussian(rng, *samples.shape)
    samples *= np.exp(2j * np.pi * rng.random((len(taps), 1))) * 0.1 / samples[:, start:].std()
    samples += dc * np.exp(2j * np.pi * rng.random((len(taps), 1)))
    return samples.astype("F"), bins * cell.chip_rate / cell.fft_size, delays


def to_sc16(samples):
    return np.rint(np.stack([samples.real, samples.imag], -1) * 32767).clip(-32768, 32767).astype(np.int16)
