"""The stream IFFT and the split by UE."""

import numpy as np
from gnuradio import cpscm, gr_unittest
from gnuradio.cpscm.blocks.messages import to_vector
from helpers import CELL, CUTS, check, dft, stream, tag, tags_of
from reference import gaussian

STREAMS = [slice(0, 2), slice(2, 3), slice(3, 6), slice(6, 7)]


class qa_stream_splitter(gr_unittest.TestCase):
    def test_each_ue_gets_its_streams(self):
        symbols = gaussian(np.random.default_rng(1), 8, 7, 7)
        check(lambda: cpscm.stream_splitter(CELL), [symbols @ dft(7)], [symbols[:, own] for own in STREAMS])

    def test_each_ue_gets_its_sinr(self):
        sinr = np.arange(7.0)
        for cut in CUTS:
            sinks = stream(
                cpscm.stream_splitter(CELL),
                [np.zeros((8, 49))],
                cut,
                [tag(6, "sinr", to_vector(sinr, "f32"))],
            )
            for sink, own in zip(sinks, STREAMS, strict=True):
                ((offset, value),) = tags_of(sink, "sinr")
                assert (offset, list(value)) == (6 * 7 * len(sinr[own]), list(sinr[own]))


if __name__ == "__main__":
    gr_unittest.run(qa_stream_splitter)
