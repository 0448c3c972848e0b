"""The convolutional code, and the interleaver's stride."""

import math
from collections.abc import Sequence

import numpy as np

from ..kernels.coding import viterbi
from ..kernels.coding.plan import CONVOLUTIONAL, UNCODED, Coding

# Which of A0 B0 A1 B1 ... are sent, as in IEEE 802.11, repeated to a common length.
_PATTERNS = {
    "1/2": np.array([1, 1] * 6, np.uint8),
    "2/3": np.array([1, 1, 1, 0] * 3, np.uint8),
    "3/4": np.array([1, 1, 1, 0, 0, 1] * 2, np.uint8),
    "none": np.zeros(12, np.uint8),
}


def interleaver_stride(count: int) -> int:
    """Item i of `count` goes to place i x stride mod count. Near the golden section, that spreads best."""
    stride = max(1, count * 382 // 1000)
    while math.gcd(stride, count) != 1:
        stride += 1
    return stride


def _pattern_mask(rate: str) -> int:
    return sum(int(sent) << n for n, sent in enumerate(_PATTERNS[rate]))


class ConvolutionalCode:
    """K = 7, generators 133 and 171, terminated."""

    def coding(self, rate: str, coded_bits: int, most_bytes: int) -> Coding:
        """How the largest packet that fits `coded_bits` at this rate is coded."""
        kind = UNCODED if rate == "none" else CONVOLUTIONAL
        size = min(self.capacity(rate, coded_bits), most_bytes)
        return Coding(kind, size, coded_bits, interleaver_stride(coded_bits), _pattern_mask(rate))

    def capacity(self, rate: str, coded_bits: int) -> int:
        """The most bytes that fit in `coded_bits`."""
        if rate == "none":
            return coded_bits // 8
        # At rate p/(p + 1), t steps send t + ceil(t/p) bits.
        period = int(rate[0])
        return max(0, (coded_bits * period // (period + 1) - viterbi.TAIL) // 8)

    def encode(self, rate: str, data: np.ndarray, coded_bits: int) -> np.ndarray:
        if len(data) > self.capacity(rate, coded_bits):
            raise ValueError(f"{len(data)} bytes do not fit in {coded_bits} bits at rate {rate}")
        out = np.zeros(coded_bits, np.uint8)
        if rate == "none":
            out[: 8 * len(data)] = np.unpackbits(data)
        else:
            viterbi.encode(data, _PATTERNS[rate], out)
        return out

    def decode(
        self, rates: Sequence[str], llrs: np.ndarray, starts: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
        """Bare codewords: word k is llrs[starts[k]:] and gives sizes[k] bytes of row k.

        Packets take a faster way, through `packet.decode`.
        """
        steps = 8 * int(sizes.max()) + viterbi.TAIL
        out = np.zeros((len(sizes), sizes.max()), np.uint8)
        soft, paths = np.zeros((2, 2 * steps), np.int16), np.empty((steps, 2), np.int64)
        metrics = np.empty(128, np.int16)
        for rate, start, size, row in zip(rates, starts, sizes, out, strict=True):
            word = llrs[start : start + 2 * steps]
            if rate == "none":
                row[:size] = np.packbits(word[: 8 * size] < 0)
            else:
                viterbi.decode(word, _pattern_mask(rate), soft, metrics, paths, row[:size])
        return out


CODE = ConvolutionalCode()
