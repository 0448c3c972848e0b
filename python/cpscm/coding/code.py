"""The channel code, behind the interface that the rest of the link uses."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from ..kernels.coding import viterbi
from ..kernels.runtime.buffers import scratch


class Code(Protocol):
    def capacity(self, rate: str, coded_bits: int) -> int:
        """The most bytes that fit in `coded_bits`."""

    def encode(self, rate: str, data: np.ndarray, coded_bits: int) -> np.ndarray:
        """Bytes to exactly `coded_bits` unpacked bits."""

    def decode(
        self, rates: Sequence[str], llrs: np.ndarray, starts: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
        """Many codewords at once: word k is llrs[starts[k]:] and gives sizes[k] bytes of row k."""


# Which of A0 B0 A1 B1 ... are sent, as in IEEE 802.11, repeated to a common length.
_PATTERNS = {
    "1/2": np.array([1, 1] * 6, np.uint8),
    "2/3": np.array([1, 1, 1, 0] * 3, np.uint8),
    "3/4": np.array([1, 1, 1, 0, 0, 1] * 2, np.uint8),
    "none": np.zeros(12, np.uint8),
}


class ConvolutionalCode:
    """K = 7, generators 133 and 171, terminated."""

    def capacity(self, rate: str, coded_bits: int) -> int:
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
        longest = int(sizes.max())
        steps = 8 * longest + viterbi.TAIL
        out = np.zeros((len(sizes), longest), np.uint8)
        soft, decisions = (
            scratch.array("soft", (3, 2 * steps + 2 * viterbi.PATTERN), np.int16),
            scratch.array("paths", (steps, 2), np.int64),
        )
        viterbi.decode(llrs, starts, sizes, _patterns(tuple(rates)), sizes.argsort(), soft, decisions, out)
        return out


@lru_cache(16)
def _patterns(rates: tuple[str, ...]) -> np.ndarray:
    return np.stack([_PATTERNS[rate] for rate in rates])


CODE: Code = ConvolutionalCode()
