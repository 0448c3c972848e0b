"""The demapper against the standard's formula."""

import numpy as np
from gnuradio import cpscm, gr_unittest
from helpers import CELL, check, qam16
from reference import gaussian


class qa_symbol_demapper(gr_unittest.TestCase):
    def test_recovers_bits_from_noisy_symbols(self):
        rng = np.random.default_rng(1)
        bits = rng.integers(0, 2, 9 * 56, np.uint8)
        check(lambda: cpscm.symbol_demapper(CELL, 7), [qam16(bits) + 0.08 * gaussian(rng, 9 * 14)], [bits])


if __name__ == "__main__":
    gr_unittest.run(qa_symbol_demapper)
