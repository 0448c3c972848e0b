"""The mapper against the standard's formula."""

import numpy as np
import pytest
from gnuradio import cpscm, gr_unittest
from helpers import CELL, check, qam16


class qa_symbol_mapper(gr_unittest.TestCase):
    def test_maps_whole_frames(self):
        bits = np.random.default_rng(1).integers(0, 2, 9 * 56 + 20, np.uint8)
        check(lambda: cpscm.symbol_mapper(CELL, 7), [bits], [qam16(bits[: 9 * 56])])

    def test_refuses_an_unknown_ue(self):
        with pytest.raises(cpscm.InputError, match="no UE 99"):
            cpscm.symbol_mapper("small", 99)


if __name__ == "__main__":
    gr_unittest.run(qa_symbol_mapper)
