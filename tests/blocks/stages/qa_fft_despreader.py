"""The FFT and despreading against dense matrices."""

import numpy as np
from gnuradio import cpscm, gr_unittest
from helpers import CELL, check, dft
from reference import gaussian, transmit_matrix


class qa_fft_despreader(gr_unittest.TestCase):
    def test_undoes_zadoff_chu_spreading(self):
        cell = CELL.replace(spreading="zadoff-chu", zc_root=3)
        symbols = gaussian(np.random.default_rng(1), 8, 3, 7)
        spread = symbols @ transmit_matrix(cell, cell.ue(2)).T
        check(lambda: cpscm.fft_despreader(cell), [spread], [symbols @ dft(28)[::4]])

    def test_leaves_per_user_spreading_in(self):
        frames = gaussian(np.random.default_rng(2), 8, 3, 28)
        check(lambda: cpscm.fft_despreader(CELL), [frames], [frames @ dft(28)])


if __name__ == "__main__":
    gr_unittest.run(qa_fft_despreader)
