import itertools

import numpy as np
import pytest
from gnuradio.cpscm.phy.constellation import hard_bits, map_bits
from reference import gaussian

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


@pytest.mark.parametrize("modulation", FORMULAS)
def test_mapping_follows_38_211(modulation):
    bits, points = table(modulation)
    np.testing.assert_allclose(map_bits(bits.ravel(), modulation), points, atol=1e-6)


@pytest.mark.parametrize("modulation", FORMULAS)
def test_hard_bits_are_the_nearest_points(modulation):
    bits, points = table(modulation)
    symbols = gaussian(np.random.default_rng(0), 999)
    nearest = abs(symbols[:, None] - points).argmin(1)
    np.testing.assert_array_equal(hard_bits(symbols, modulation), bits[nearest].ravel())
