"""Bin grouping against its definition."""

import numpy as np
from gnuradio import cpscm, gr_unittest
from helpers import CELL, check
from reference import gaussian


class qa_bin_grouper(gr_unittest.TestCase):
    def test_stacks_aliased_bins(self):
        bins = gaussian(np.random.default_rng(1), 8, 3, 28)
        virtual = [bins[frame, m, n + 7 * a] for frame, n, a, m in np.ndindex(8, 7, 4, 3)]
        check(lambda: cpscm.bin_grouper(CELL), [bins], [virtual])


if __name__ == "__main__":
    gr_unittest.run(qa_bin_grouper)
