"""A second transmitter, written from docs/reference/air-format.md alone."""

import itertools
import math
import zlib

import numpy as np
from reference import FORMULAS, splitmix, splitmix_spectrum, transmit_matrix

KEPT = {"1/2": [1, 1], "2/3": [1, 1, 1, 0], "3/4": [1, 1, 1, 0, 0, 1]}


def convolve(bits, rate):
    if rate == "none":
        return list(bits)
    a, b = (np.convolve(bits, taps) % 2 for taps in ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]))
    return list(itertools.compress(np.stack([a, b], 1).ravel(), itertools.cycle(KEPT[rate])))


def reference_bits(cell, ue, payload, sequence, flags):
    count = cell.data_frames * ue.streams * cell.stream_length * FORMULAS[ue.modulation][0]
    size = count // 8
    while len(convolve([0] * 8 * size, ue.code_rate)) > count:
        size -= 1
    body = bytes([flags]) + len(payload).to_bytes(3, "big") + sequence.to_bytes(2, "big") + payload
    body = body.ljust(size - 4, b"\0")
    body += zlib.crc32(body, ue.id).to_bytes(4, "little")
    coded = convolve(np.unpackbits(np.frombuffer(body, np.uint8)), ue.code_rate)
    coded += [0] * (count - len(coded))
    words = splitmix(2**32 + ue.id, count // 64 + 1)
    stride = next(s for s in itertools.count(count * 382 // 1000) if math.gcd(s, count) == 1)
    sent = np.zeros(count, int)
    for i, bit in enumerate(coded):
        sent[i * stride % count] = int(bit) ^ (words[i // 64] >> i % 64 & 1)
    return sent


def pulse():
    """The root raised cosine, by integrating its spectrum."""
    f = np.linspace(0, 0.625, 20001)
    spectrum = np.cos(np.pi / 2 * ((f - 0.375) / 0.25).clip(0, 1))
    spectrum[0] /= 2
    taps = np.cos(np.pi * np.outer(np.arange(-24, 25), f)) @ spectrum
    return taps * np.sqrt(2 / (taps @ taps))


def reference_slot(cell, ue, payload, sequence, flags):
    size, (width, formula) = cell.fft_size, FORMULAS[ue.modulation]
    symbols = formula(1 - 2 * reference_bits(cell, ue, payload, sequence, flags).reshape(-1, width).T)
    frames = list(symbols.reshape(cell.data_frames, -1) @ transmit_matrix(cell, ue).T)
    shifts = size // cell.cp_length
    cover, shift = divmod(cell.ues.index(ue), shifts)
    idft = np.exp(2j * np.pi * np.outer(np.arange(size) - shift * (size // shifts), np.arange(size)) / size)
    for f in range(cell.pilot_frames):
        scale = np.sqrt(ue.streams / cell.max_streams / size) * np.exp(
            2j * np.pi * cover * f / cell.pilot_frames
        )
        frames.insert(cell.data_frames // 2 + f, scale * idft @ splitmix_spectrum(2**33 + f, size))
    chips = 0.2 * np.concatenate([np.concatenate([frame[-cell.cp_length :], frame]) for frame in frames])
    return chips if cell.oversampling == 1 else np.convolve(np.kron(chips, [1, 0]), pulse(), "same")
