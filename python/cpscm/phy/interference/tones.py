"""Finding tones and subtracting them, so that they cost no antenna."""

from typing import NamedTuple

import numpy as np
import scipy.fft

MAX_TONES = 8
_BLOCKS = 32  # pieces over which a tone's phase is followed
# A bin this far above its neighbourhood is a tone. Noise gets there once in 1e11 bins.
_THRESHOLD = 25.0
_NEIGHBOURHOOD = 64


class Tone(NamedTuple):
    turns_per_chip: float
    power: np.ndarray  # [M]


def excise(chips: np.ndarray) -> list[Tone]:
    """Subtract the tones from chips [M, n], in place."""
    tones: list[Tone] = []
    # A strong tone's skirts hide weak ones, so the search is made again without it.
    while len(tones) < MAX_TONES and (peaks := find_peaks(chips)):
        tones += [_subtract(chips, turns, heard) for turns, heard in peaks[: MAX_TONES - len(tones)]]
    return tones


def find_peaks(chips: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """Each tone's rough frequency in turns a chip, and how clearly each antenna hears it. Strongest first."""
    size = min(1 << (chips.shape[1].bit_length() - 1), 4096)
    if size < 4 * _NEIGHBOURHOOD:
        return []
    first = (chips.shape[1] - size) // 2
    spectra = scipy.fft.fft(chips[:, first : first + size] * _window(size), overwrite_x=True)
    power = (spectra.real**2 + spectra.imag**2).reshape(len(chips), -1, _NEIGHBOURHOOD)
    # The mean of the square root, which a peak hardly moves, stands for the median.
    level = np.sqrt(np.sqrt(power)).mean(axis=2, keepdims=True) ** 4 / 0.675
    level = np.maximum(level, (np.roll(level, 1, axis=1) + np.roll(level, -1, axis=1)) / 2)
    ratio = (power / (level + 1e-7 * power.max(axis=(1, 2), keepdims=True) + 1e-35)).reshape(len(chips), size)
    clearest = ratio.max(axis=0)
    strength = np.where(clearest > _THRESHOLD, power.reshape(ratio.shape).sum(axis=0), 0)
    peaks, strongest = list[tuple[float, np.ndarray]](), strength.max()
    while len(peaks) < MAX_TONES and strength[peak := int(strength.argmax())] > 1e-3 * strongest:
        peaks.append((peak / size, ratio[:, peak]))
        strength[(peak + np.arange(-4, 5)) % size] = 0
    return peaks


def _window(size: int) -> np.ndarray:
    return np.sin(np.arange(size, dtype=np.float32) * np.float32(np.pi / size)) ** 2


def _phasors(turns_per_chip: float, count: int) -> np.ndarray:
    coarse, fine = (
        np.exp(2j * np.pi * turns_per_chip * n) for n in (np.arange(0, count, 128), np.arange(128))
    )
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]


def _block_means(chips: np.ndarray, phasors: np.ndarray) -> np.ndarray:
    """[M, _BLOCKS]: the tone's amplitude in each piece."""
    length = chips.shape[1] // _BLOCKS
    whole = length * _BLOCKS
    turned = chips[:, :whole] * phasors[:whole].conj()
    return turned.reshape(len(chips), _BLOCKS, length).mean(axis=2)


def _subtract(chips: np.ndarray, turns_per_chip: float, heard: np.ndarray) -> Tone:
    """Fit the frequency, then an amplitude and its slope for each antenna."""
    count, length = chips.shape[1], chips.shape[1] // _BLOCKS
    means = _block_means(chips, _phasors(turns_per_chip, count))
    weights = heard / np.maximum((abs(means) ** 2).mean(axis=1), 1e-35)
    size = 32 * _BLOCKS
    spectrum = (abs(scipy.fft.fft(means, size)) ** 2 * weights[:, None]).sum(axis=0)
    peak = int(spectrum.argmax())
    before, top, after = spectrum[[peak - 1, peak, (peak + 1) % size]]
    offset = (peak + 0.5 * (before - after) / min(before - 2 * top + after, -1e-30)) / size
    turns_per_chip += ((offset + 0.5) % 1 - 0.5) / length

    phasors = _phasors(turns_per_chip, count)
    means, centres = _block_means(chips, phasors), np.arange(_BLOCKS) - (_BLOCKS - 1) / 2
    amplitude, slope = means.mean(axis=1), (means * centres).sum(axis=1) / (centres**2).sum()
    ramp = (np.arange(count, dtype=np.float32) - np.float32((length * _BLOCKS - 1) / 2)) / np.float32(length)
    sloped = phasors * ramp
    for row, constant, change in zip(chips, amplitude, slope.astype(np.complex64), strict=True):
        row -= constant * phasors + change * sloped
    return Tone((turns_per_chip + 0.5) % 1 - 0.5, abs(amplitude) ** 2)
