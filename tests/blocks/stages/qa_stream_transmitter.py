"""The transmitter against its dense matrix."""

import numpy as np
from gnuradio import cpscm, gr_unittest
from helpers import CELL, check
from reference import gaussian, transmit_matrix


class qa_stream_transmitter(gr_unittest.TestCase):
    def test_every_spreading(self):
        symbols = gaussian(np.random.default_rng(1), 8, 21)
        for spreading in ("none", "zadoff-chu", "per-user"):
            cell = CELL.replace(spreading=spreading)
            frames = symbols @ transmit_matrix(cell, cell.ue(9)).T
            check(
                lambda cell=cell: cpscm.stream_transmitter(cell, 9),
                [symbols],
                [np.hstack([frames[:, -6:], frames])],
            )


if __name__ == "__main__":
    gr_unittest.run(qa_stream_transmitter)
