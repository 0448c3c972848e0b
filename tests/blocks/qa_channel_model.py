"""The channel block against direct convolution with the taps that it announces."""

import numpy as np
import pytest
from gnuradio import blocks, cpscm, gr, gr_unittest
from gnuradio.cpscm.blocks.messages import parse_taps
from helpers import CELL, CUTS, stream
from reference import gaussian, through_channel


def transmit(block, chips, cut=CUTS[-1]):
    top, store = gr.top_block(), blocks.message_debug()
    top.msg_connect(block, "taps", store, "store")
    samples = np.array([sink.data() for sink in stream(block, chips, cut, top=top)])
    return samples, [parse_taps(store.get_message(index)) for index in range(store.num_messages())]


class qa_channel_model(gr_unittest.TestCase):
    def test_each_slot_meets_its_own_taps_and_rings_on(self):
        chips = gaussian(np.random.default_rng(1), 4, 15 * 34)
        for name, frames in (("rayleigh", 0), ("flat", 0), ("rayleigh", 5), ("tdl-d", 0)):
            spread = {"delay_spread_ns": 10 if name == "tdl-d" else 0}
            block = cpscm.channel_model(CELL, name, np.inf, 5, frames, "frames", spread)
            samples, slots = transmit(block, chips, cut=2)
            slot_of = np.arange(15 * 34) // (34 * (frames or 3))
            assert [(s.slot, s.taps.shape) for s in slots] == [(s, (3, 4, 7)) for s in np.unique(slot_of)]
            assert not np.allclose(slots[0].taps, slots[1].taps)
            expected = sum(through_channel(s.taps, chips * (slot_of == s.slot)) for s in slots)
            np.testing.assert_allclose(samples, expected, atol=1e-5)

    def test_the_seed_alone_fixes_the_output(self):
        size = CELL.slot_samples
        chips = gaussian(np.random.default_rng(2), 4, 9 * size)
        impairments = {
            "start_samples": 3 * size + 1,
            "drift_ppm": 900,
            "doppler_hz": 2e3,
            "ue_delay_chips": 50,
        }

        def run(seed, cut):
            return transmit(
                cpscm.channel_model(CELL, seed=seed, impairments=impairments, slots=8), chips, cut
            )[0]

        first = run(1, CUTS[-1])
        assert first.shape[1] == pytest.approx(3 * size + 1 + 12 * size * 1.0009, abs=1)
        for cut in CUTS:
            np.testing.assert_array_equal(run(1, cut), first)
        assert not np.allclose(run(2, CUTS[-1]), first)

    def test_noise_has_the_announced_power(self):
        block = cpscm.channel_model(CELL, esn0_db=0, waveform="frames")
        block.set_esn0_db(10)
        samples, slots = transmit(block, np.zeros((4, 150 * 34)))
        assert [s.noise_var for s in slots] == pytest.approx([0.1] * 50)
        np.testing.assert_allclose(np.cov(samples), 0.1 * np.eye(3), atol=0.006)

    def test_no_truth_is_worked_out_for_nobody(self):
        block = cpscm.channel_model(CELL)
        block._oracle = None
        assert len(stream(block, np.ones((4, CELL.slot_samples)))[0].data()) == CELL.slot_samples


if __name__ == "__main__":
    gr_unittest.run(qa_channel_model)
