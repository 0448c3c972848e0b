"""The probe on errors that are known exactly."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, cpscm, gr, gr_unittest
from gnuradio.cpscm.phy.waveform.constellation import map_bits
from helpers import CELL, CUTS, finish, source, stream


class qa_link_probe(gr_unittest.TestCase):
    def test_counts_known_errors(self):
        rng = np.random.default_rng(1)
        sent = [
            map_bits(rng.integers(0, 2, 70 * ue.streams * ue.bits_per_symbol), ue.modulation)
            for ue in CELL.ues
        ]
        estimates = [sent[0] + 0.1, sent[1].copy(), sent[2] + 0.01j, sent[3]]
        estimates[1][::10] *= -1  # 7 QPSK symbols: 2 bits and an energy of 4 each
        reports = []
        for cut in CUTS:
            probe, top, store = cpscm.link_probe(CELL, 15, 60), gr.top_block(), blocks.message_debug()
            top.msg_connect(probe, "report", store, "store")
            stream(probe, sent + estimates, cut, top=top)
            reports.append(probe.report())
            assert store.num_messages() == 1
            assert pmt.to_python(store.get_message(0))["ues"][0]["gain_db"] == pytest.approx(5, abs=1e-3)
        report = reports[0]
        assert reports == [report] * len(CUTS)
        assert [(ue["id"], ue["ber"]) for ue in report["ues"]] == [(7, 0), (2, 0.1), (9, 0), (4, 0)]
        assert [ue["sinr_db"] for ue in report["ues"]] == pytest.approx([20, 3.979, 40, None], abs=1e-3)
        assert report["ber"] == 14 / (70 * 19)
        assert report["gain_db"] == pytest.approx(10 * np.log10(490 / (1.4 + 28 + 0.021)) - 15, abs=1e-3)

        probe.set_esn0_db(3)
        assert (probe.frames(), probe.report()["ber"]) == (0, None)

    def test_counts_the_last_frames_when_narrow_ports_end_first(self):
        probe, top = cpscm.link_probe(CELL), gr.top_block()
        for index, ue in enumerate(CELL.ues * 2):
            slow = [blocks.throttle(gr.sizeof_gr_complex, 200)] if index == 6 else []
            feed = source(np.ones(2 * 7 * ue.streams))
            feed.set_max_noutput_items(7)
            top.connect(feed, *slow, (probe, index))
        finish(top)
        assert probe.frames() == 2


if __name__ == "__main__":
    gr_unittest.run(qa_link_probe)
