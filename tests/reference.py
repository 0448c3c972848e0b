"""The system as dense time-domain matrices, written from the docs. No FFT, nothing from the module."""

import itertools

import numpy as np


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def splitmix(seed, size):
    words, mask = [], 2**64 - 1
    for _ in range(size):
        z = seed = (seed + 0x9E3779B97F4A7C15) & mask
        z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & mask
        z = ((z ^ z >> 27) * 0x94D049BB133111EB) & mask
        words.append(z ^ z >> 31)
    return words


def splitmix_spectrum(seed, size):
    return np.exp(2j * np.pi * np.array([word >> 48 for word in splitmix(seed, size)]) / 65536)


def circulant(column, size):
    padded = np.zeros(size, complex)
    padded[: len(column)] = column
    return padded[(np.arange(size)[:, None] - np.arange(size)) % size]


def transmit_matrix(cell, ue):
    """Chips of one frame, without prefix, from the UE's symbols in [stream, i] order."""
    size, n = cell.fft_size, np.arange(cell.fft_size)
    if cell.spreading == "none":
        column = [1]
    elif cell.spreading == "zadoff-chu":
        column = np.exp(-1j * np.pi * cell.zc_root * n * (n + size % 2) / size) / np.sqrt(size)
    else:
        column = np.exp(2j * np.pi * np.outer(n, n) / size) @ splitmix_spectrum(ue.id, size) / size
    chips = [i * cell.max_streams + stream for stream in range(ue.streams) for i in range(cell.stream_length)]
    return circulant(column, size)[:, chips]


def system_matrix(cell, taps):
    sent = [transmit_matrix(cell, ue) for ue in cell.ues]
    return np.block(
        [[circulant(h, cell.fft_size) @ x for h, x in zip(row, sent, strict=True)] for row in taps]
    )


def lmmse(cell, taps, noise_var, samples):
    """Unbiased estimates [frames, Kv, P] and the SINR of each stream."""
    weights = np.repeat(np.broadcast_to(noise_var, cell.antennas) ** -0.5, cell.fft_size)[:, None]
    h = system_matrix(cell, taps) * weights
    frames = samples.reshape(cell.antennas, -1, cell.frame_length)[:, :, cell.cp_length :]
    y = frames.transpose(0, 2, 1).reshape(len(h), -1) * weights
    w = np.linalg.solve(h.conj().T @ h + np.eye(h.shape[1]), h.conj().T)
    gain = np.einsum("ij,ji->i", w, h).real
    estimates = (w @ y / gain[:, None]).T.reshape(-1, cell.total_streams, cell.stream_length)
    return estimates, (gain / (1 - gain))[:: cell.stream_length]


def through_channel(taps, chips):
    """Linear convolution of chips [K, n] with taps [M, K, T], cut to n."""
    return np.array(
        [sum(np.convolve(h, x)[: len(x)] for h, x in zip(row, chips, strict=True)) for row in taps]
    )


# TS 38.211 section 5.1, with s = 1 - 2 * bit.
FORMULAS = {
    "bpsk": (1, lambda s: (s[0] + 1j * s[0]) / 2**0.5),
    "qpsk": (2, lambda s: (s[0] + 1j * s[1]) / 2**0.5),
    "16qam": (4, lambda s: (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3])) / 10**0.5),
    "64qam": (6, lambda s: (s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))) / 42**0.5),
    "256qam": (
        8,
        lambda s: (
            s[0] * (8 - s[2] * (4 - s[4] * (2 - s[6]))) + 1j * s[1] * (8 - s[3] * (4 - s[5] * (2 - s[7])))
        )
        / 170**0.5,
    ),
}


def table(modulation):
    count, formula = FORMULAS[modulation]
    bits = np.array(list(itertools.product((0, 1), repeat=count)))
    return bits, formula(1 - 2 * bits.T)


def rayleigh(rng, cell, length):
    return gaussian(rng, cell.antennas, len(cell.ues), length) / np.sqrt(length)
