"""Gaussian noise by Marsaglia and Tsang's ziggurat, on the SFC64 generator.

The draws are those of NumPy's `Generator(SFC64(key)).standard_normal` for float32, several times sooner.
"""

import math

import numpy as np

from ..runtime.jit import inline, kernel, routine

_LAYERS, _STEPS, _LOW = 256, 2**23, 2**32 - 1
_TAIL = 3.6541528853610088  # where the lowest layer ends
_State = tuple[np.uint64, np.uint64, np.uint64, np.uint64, np.uint64, bool]


def _ziggurat() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each layer: its step, then with a minus sign; the steps wholly under the curve; its height."""
    floor = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * floor + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = np.full(_LAYERS, _TAIL)
    for layer in range(_LAYERS - 2, 0, -1):
        below = edges[layer + 1]
        edges[layer] = math.sqrt(-2 * math.log(area / below + math.exp(-(below**2) / 2)))
    edges[0] = 0
    heights, widths = np.exp(-(edges**2) / 2), np.append(area / floor, edges[1:])
    steps = (np.append(widths, -widths) / _STEPS).astype(np.float32)
    return steps, np.rint(np.roll(edges, 1) / widths * _STEPS).astype(np.int64), heights.astype(np.float32)


_STEP, _INSIDE, _HEIGHT = _ziggurat()


@inline
def _word(state: _State) -> tuple[int, _State]:
    """32 bits: the low half of an output, and then its high half."""
    a, b, c, count, output, half_left = state
    if half_left:
        return np.int64(output >> np.uint64(32)), (a, b, c, count, output, False)  # type: ignore[return-value]
    output = a + b + count
    a, b = b ^ b >> np.uint64(11), c + (c << np.uint64(3))
    c = (c << np.uint64(24) | c >> np.uint64(40)) + output
    return np.int64(output & np.uint64(_LOW)), (a, b, c, count + np.uint64(1), output, True)  # type: ignore[return-value]


@inline
def _uniform(state: _State) -> tuple[np.float32, _State]:
    word, state = _word(state)
    return np.float32(word >> 8) * np.float32(2.0**-24), state


@inline
def _hashed(value: int, factor: int, growth: int) -> tuple[int, int]:
    grown = factor * growth & _LOW
    value = (value ^ factor) * grown & _LOW
    return value ^ value >> 16, grown


@routine
def _seeded(key: np.ndarray, pool: np.ndarray) -> _State:
    """The state that NumPy's SeedSequence makes of four or more 32-bit words. `pool` has room for ten."""
    factor = 0x43B0D7E5
    for n in range(4):
        pool[n], factor = _hashed(np.int64(key[n]), factor, 0x931E8875)
    for source in range(len(key)):
        for n in range(4):
            if n != source:
                value, factor = _hashed(
                    pool[source] if source < 4 else np.int64(key[source]), factor, 0x931E8875
                )
                value = 0xCA01F9DD * pool[n] - 0x4973F715 * value & _LOW
                pool[n] = value ^ value >> 16
    factor = 0x8B51F9DD
    for n in range(6):
        pool[4 + n], factor = _hashed(pool[n % 4], factor, 0x58F38DED)
    a, b, c = pool[4] | pool[5] << 32, pool[6] | pool[7] << 32, pool[8] | pool[9] << 32
    state = np.uint64(a), np.uint64(b), np.uint64(c), np.uint64(1), np.uint64(0), False
    for _ in range(24):
        state = _word(state)[1]
    return state


@kernel
def add_noise(keys: np.ndarray, deviation: float, out: np.ndarray) -> None:
    """Add to each float32 row of `out` the noise that its row of `keys` seeds."""
    pool = np.empty(10, np.int64)
    for row in range(len(out)):
        state, target, n = _seeded(keys[row], pool), out[row], np.uint64(0)
        while n < np.uint64(len(target)):
            word, state = _word(state)
            layer, steps = word & 255, word >> 9
            x = np.float32(steps) * _STEP[word & 511]
            if steps >= _INSIDE[layer]:
                if layer:
                    u, state = _uniform(state)
                    if (_HEIGHT[layer - 1] - _HEIGHT[layer]) * u + _HEIGHT[layer] >= math.exp(-0.5 * x * x):
                        continue
                else:
                    while True:
                        u, state = _uniform(state)
                        v, state = _uniform(state)
                        beyond = -math.log1p(-u) / _TAIL
                        if -2 * math.log1p(-v) > beyond * beyond:
                            break
                    x = np.float32(-_TAIL - beyond if steps >> 8 & 1 else _TAIL + beyond)
            target[n] += x * np.float32(deviation)
            n += np.uint64(1)
