import numpy as np
import pytest
from gnuradio.cpscm.phy.waveform.constellation import hard_bits, map_bits
from reference import FORMULAS, gaussian, table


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
