"""Prefix removal, and the tag forwarding that all stages share."""

import numpy as np
from gnuradio import cpscm, gr_unittest
from helpers import CELL, CUTS, check, stream, tag, tags_of
from reference import gaussian


class qa_cp_remover(gr_unittest.TestCase):
    def test_keeps_the_samples_after_each_prefix(self):
        samples = gaussian(np.random.default_rng(1), 3, 8 * 34 + 5)
        frames = [samples[:, 34 * frame + 6 : 34 * frame + 34] for frame in range(8)]
        check(lambda: cpscm.cp_remover(CELL), samples, [frames])

    def test_tags_arrive_once_on_their_frame(self):
        tags = [tag(offset, "mark") for offset in (0, 67, 68, 250)]
        for cut in CUTS:
            (sink,) = stream(cpscm.cp_remover(CELL), np.zeros((3, 8 * 34)), cut, tags)
            assert [offset for offset, _ in tags_of(sink, "mark")] == [0, 1, 2, 7]


if __name__ == "__main__":
    gr_unittest.run(qa_cp_remover)
