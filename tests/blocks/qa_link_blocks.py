"""The packet, pilot and synchronisation blocks, and the one-block ends, in running flowgraphs."""

import air
import numpy as np
import pmt
import pytest
from air_format import reference_slot
from gnuradio import blocks, cpscm, gr, gr_unittest, pdu
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.flowgraphs.stages import StageReceiver
from helpers import finish, source, stored, stream, tag
from reference import gaussian

UES = (Ue(7, 2, "16qam", "2/3"), Ue(2, 1), Ue(9, 3, "bpsk", "3/4"), Ue(4, 1, "qpsk", "none"))
CELL = Cell(3, 132, 21, 4, UES, oversampling=2, data_frames=5)
SHARED_SHIFTS = CELL.replace(cp_length=40, oversampling=1)


def as_pdu(payload):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))


def transmit(cell, ue_id, payloads, stages=False, cut=100_000, **settings):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.set_max_noutput_items(cut)
    chain = [(cpscm.packet_encoder if stages else cpscm.ue_transmitter)(cell, ue_id, **settings)]
    if stages:
        chain += [
            make(cell, ue_id)
            for make in (cpscm.symbol_mapper, cpscm.stream_transmitter, cpscm.pilot_inserter)
        ]
        chain.append(cpscm.pulse_shaper(cell))
    for payload in payloads:
        chain[0]._post(pmt.intern("pdus"), as_pdu(payload))
    top.connect(*chain, sink)
    finish(top)
    return np.array(sink.data())


def receive(cell, samples, stages=False, cut=100_000):
    top, debug = gr.top_block(), blocks.message_debug()
    top.set_max_noutput_items(cut)
    receiver = StageReceiver(top, cell) if stages else cpscm.base_station(cell)
    first, last = (receiver.input, receiver.decoder) if stages else (receiver, receiver)
    for port, row in enumerate(samples):
        top.connect(source(row), (first, port))
    top.msg_connect(last, "pdus", debug, "store")
    finish(top)
    return stored(debug), last.report()


class qa_link_blocks(gr_unittest.TestCase):
    def test_transmitters_follow_the_air_format_and_fall_silent(self):
        for ue in UES:
            slots = [reference_slot(CELL, ue, b"first", 0, 0xF0), reference_slot(CELL, ue, b"", 1, 0xC8)]
            expected = np.concatenate([*slots, np.zeros(CELL.slot_samples)])
            for stages, cut in ((False, 7), (True, 7), (True, 100_000)):
                np.testing.assert_allclose(
                    transmit(CELL, ue.id, [b"first", b""], stages, cut, slots=3), expected, atol=1e-5
                )

    def test_both_receivers_give_every_message_under_every_cut(self):
        for cell in (CELL, SHARED_SHIFTS):
            rng = np.random.default_rng(0)
            sent = {ue.id: [rng.bytes(size) for size in (3, 0, 25)] for ue in UES}
            signals = [transmit(cell, ue.id, sent[ue.id], slots=6) for ue in UES]
            taps = gaussian(rng, 3, 4, 9) / 3
            samples, cfo_hz, _ = air.mix(
                rng, cell, signals, taps, 25, start=777, common=0.2, own=0.02, dc=0.02
            )
            runs = [receive(cell, samples, stages, cut) for stages in (False, True) for cut in (61, 100_000)]
            assert runs[0] == runs[1] and runs[2] == runs[3]
            for messages, report in (runs[0], runs[2]):
                for ue, totals, offset in zip(UES, report["ues"], cfo_hz, strict=True):
                    assert [data for meta, data in messages if meta["ue_id"] == ue.id] == sent[ue.id]
                    assert totals["packets_lost"] == 0
                    assert abs(totals["cfo_hz"] - offset) < 0.002 * cell.chip_rate / cell.fft_size
                assert messages[0][0]["slot"] == round(777 / cell.slot_samples)
                assert 20 < messages[0][0]["sinr_db"] < 35

    def test_the_last_slot_of_a_stream_is_delivered(self):
        samples = np.outer([1, 1j, -1], transmit(CELL, 7, [b"one", b"two"], slots=2))
        for stages in (False, True):
            assert [data for _, data in receive(CELL, samples, stages)[0]] == [b"one", b"two"]

    def test_a_sender_that_ends_loses_nothing_queued(self):
        top, sink, transmitter = gr.top_block(), blocks.vector_sink_c(), cpscm.ue_transmitter(CELL, 7)
        data = np.random.default_rng(1).integers(0, 256, 4000, np.uint8)
        to_pdu = pdu.tagged_stream_to_pdu(gr.types.byte_t, "length")
        top.connect(source(data), blocks.stream_to_tagged_stream(1, 1, 1000, "length"), to_pdu)
        top.msg_connect(to_pdu, "pdus", transmitter, "pdus")
        top.connect(transmitter, blocks.throttle(8, 3e6), sink)
        finish(top)
        messages, _ = receive(CELL, np.outer([1, 1j, -1], sink.data()))
        assert [payload for _, payload in messages] == [part.tobytes() for part in np.split(data, 4)]

    def test_soft_demapper_scales_by_the_tagged_variance(self):
        cell = CELL.replace(ues=[Ue(1, 2)])
        symbols = gaussian(np.random.default_rng(2), 5, 2, 33)
        top, sink, block = gr.top_block(), blocks.vector_sink_f(), cpscm.soft_demapper(cell)
        top.connect(source(symbols, tags=[tag(0, "track", pmt.init_f64vector(3, [0, 0.5, 2]))]), block, sink)
        finish(top)
        expected = (symbols * 8**0.5 / [[0.5], [2]]).view(float).ravel()
        np.testing.assert_allclose(sink.data(), expected, atol=1e-5)

    def test_misuse_names_the_remedy(self):
        with pytest.raises(cpscm.InputError, match="put a channel_estimator block upstream"):
            stream(cpscm.phase_tracker(CELL), [np.ones(5 * 33 * ue.streams) for ue in UES])
        with pytest.raises(cpscm.InputError, match="cp_length"):
            cpscm.base_station(CELL.replace(cp_length=2))
        with pytest.raises(cpscm.InputError, match="raise data_frames"):
            cpscm.ue_transmitter(CELL.replace(data_frames=1), 7)
        with pytest.raises(cpscm.InputError, match="traffic is not 'pdus'"):
            transmit(CELL, 7, [b"x"], traffic="random")
