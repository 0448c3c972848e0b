"""The detector block against the dense time-domain LMMSE."""

import threading
from unittest import mock

import numpy as np
import pmt
import pytest
from gnuradio import cpscm, gr_unittest
from gnuradio.cpscm.blocks.messages import parse_taps, taps_message
from helpers import CELL, check, dft, stream, tags_of
from reference import gaussian, lmmse


def scene(noise_vars):
    """Virtual antennas, messages and reference results, for one slot per noise variance."""
    rng = np.random.default_rng(1)
    virtual, messages, spectra, sinrs = [], [], [], []
    for slot, noise_var in enumerate(noise_vars):
        taps, samples = gaussian(rng, 3, 4, 5), gaussian(rng, 3, 3 * 34)
        bins = samples.reshape(3, 3, 34)[:, :, 6:] @ dft(28)
        virtual += [bins[m, frame, n + 7 * a] for frame, n, a, m in np.ndindex(3, 7, 4, 3)]
        estimates, sinr = lmmse(CELL, taps, noise_var, samples)
        messages.append(taps_message(slot, taps, noise_var))
        spectra.append(estimates @ dft(7))
        sinrs.append(sinr)
    return np.array(virtual), messages, np.array(spectra), sinrs


def post(block, messages):
    for message in messages:
        block.to_basic_block()._post(pmt.intern("taps"), message)
    return block


class qa_mmse_detector(gr_unittest.TestCase):
    def test_taps_meet_their_slot_in_whatever_order_they_come(self):
        virtual, messages, spectra, _ = scene([0.1, np.array([0.1, 0.5, 2.0]), 0.01])
        check(lambda: post(cpscm.mmse_detector(CELL), messages[::-1]), [virtual], [spectra], 2e-3)

    def test_waits_for_late_taps_and_tags_each_slot(self):
        virtual, messages, spectra, sinrs = scene([0.1, 1.0, 0.01])
        block = post(cpscm.mmse_detector(CELL), messages[:1])
        threading.Timer(0.3, post, (block, messages)).start()
        (sink,) = stream(block, [virtual], cut=2)
        np.testing.assert_allclose(sink.data(), spectra.reshape(-1), atol=2e-3)
        assert tags_of(sink, "slot") == [(0, 0), (3, 1), (6, 2)]
        np.testing.assert_allclose([value for _, value in tags_of(sink, "sinr")], sinrs, rtol=2e-3)

    def test_fixed_taps_serve_every_slot(self):
        virtual, (message,), spectra, _ = scene([0.1])
        taps = parse_taps(message).taps
        check(lambda: cpscm.mmse_detector(CELL, taps, 0.1), [np.tile(virtual, 3)], [[spectra] * 3], 2e-3)
        with pytest.raises(cpscm.InputError, match="taps are fixed"):
            stream(post(cpscm.mmse_detector(CELL, taps, 0.1), [message]), [virtual])
        with pytest.raises(cpscm.InputError, match="go together"):
            cpscm.mmse_detector(CELL, taps)

    def test_missing_or_bad_taps_are_an_error(self):
        virtual, messages, _, _ = scene([0.1, 0.1])
        for sent, cause in (
            (messages[:1], "no taps came for slot 1"),
            ([pmt.intern("hello")], "wrong form"),
            ([taps_message(0, np.ones((2, 4, 1)), 0.1)], "3 antennas"),
        ):
            with pytest.raises(cpscm.InputError, match=cause):
                stream(post(cpscm.mmse_detector(CELL, timeout_s=0.1), sent), [virtual])

    def test_the_store_is_bounded(self):
        virtual, messages, _, _ = scene([0.1] * 3)
        for limit, value in (("MAX_STORE_SLOTS", 2), ("MAX_STORE_BYTES", 1000)):
            with (
                mock.patch(f"gnuradio.cpscm.blocks.rx.mmse_detector.{limit}", value),
                pytest.raises(cpscm.InputError, match="2 slots are waiting"),
            ):
                stream(post(cpscm.mmse_detector(CELL), messages), [virtual])


if __name__ == "__main__":
    gr_unittest.run(qa_mmse_detector)
