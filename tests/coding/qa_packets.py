"""The code, packets and LLRs, each against something that is not ours."""

import hashlib
import math

import numpy as np
import pytest
from air_format import convolve, reference_bits, reference_slot
from gnuradio import blocks, fec, gr
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.coding import packet
from gnuradio.cpscm.coding.code import CODE
from gnuradio.cpscm.coding.packet import FIRST, LAST, MORE, RESTART, Packet
from gnuradio.cpscm.coding.rates import needed_db
from gnuradio.cpscm.modem.packet_stats import UeStats
from gnuradio.cpscm.modem.traffic import MAX_MESSAGE, MessageQueue
from gnuradio.cpscm.modem.transmitter import packet_symbols, slot_samples
from gnuradio.cpscm.phy.detect.soft_symbols import soft_bits
from gnuradio.cpscm.studies.waveform import waveform_figures
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import FORMULAS, gaussian, table
from scipy.special import logsumexp

RATES = ["1/2", "2/3", "3/4", "none"]
# Free distance, and the information weight of the paths at each distance from it, per puncturing
# period (Conan 1984; Haccoun and Begin 1989).
SPECTRA = {
    "1/2": (10, [36, 0, 211, 0, 1404, 0, 11633], 1),
    "2/3": (6, [3, 70, 285, 1276, 6160], 2),
    "3/4": (5, [42, 201, 1492, 10469], 3),
}


def union_bound(rate, ebn0_db):
    free, weights, period = SPECTRA[rate]
    esn0 = 10 ** (ebn0_db / 10) * period / (period + 1)
    return sum(w * math.erfc(math.sqrt((free + n) * esn0)) / 2 for n, w in enumerate(weights)) / period


def noisy_codewords(rate, ebn0_db, size, words):
    rng, period = np.random.default_rng(0), SPECTRA[rate][2]
    count = math.ceil((8 * size + 6) * (period + 1) / period)
    data = rng.integers(0, 256, (words, size), np.uint8)
    variance = (period + 1) / period / 2 / 10 ** (ebn0_db / 10)
    signs = 1 - 2 * np.stack([CODE.encode(rate, row, count) for row in data]).astype("f")
    llrs = (signs + variance**0.5 * rng.standard_normal(signs.shape, "f")) * (2 / variance)
    return (
        data,
        llrs,
        CODE.decode([rate] * words, llrs.ravel(), count * np.arange(words), np.full(words, size)),
    )


@pytest.mark.parametrize(("rate", "ebn0_db"), [("1/2", 4.0), ("2/3", 4.5), ("3/4", 5.0)])
def test_error_rate_follows_the_known_curve(rate, ebn0_db):
    data, _, decoded = noisy_codewords(rate, ebn0_db, 2500, 1000)
    ber = np.unpackbits(data ^ decoded).mean()
    offsets = np.arange(-1, 1, 0.01)
    gap = min(offsets, key=lambda d: abs(math.log(union_bound(rate, ebn0_db - d) / ber)))
    print(f"rate {rate}: BER {ber:.2e} at {ebn0_db} dB, {gap:+.2f} dB from the curve")
    assert abs(gap) < 0.3


def test_decoder_is_as_good_as_gr_fec_on_the_same_noise():
    data, llrs, decoded = noisy_codewords("1/2", 3.0, 250, 500)
    decoder = fec.cc_decoder.make(2000, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED, False)
    top, sink = gr.top_block(), blocks.vector_sink_b()
    soft = (128 - 12 * llrs).clip(0, 255).astype(np.uint8).ravel()
    top.connect(blocks.vector_source_b(soft.tolist()), fec.decoder(decoder, 1, 1), sink)
    top.run()
    theirs = np.array(sink.data())
    sent, ours = np.unpackbits(data)[: len(theirs)], np.unpackbits(decoded)[: len(theirs)]
    assert len(theirs) > 900_000 and 0 < np.mean(ours != sent) <= np.mean(theirs != sent) < 1e-3


@pytest.mark.parametrize("rate", RATES)
def test_capacity_is_the_most_that_fits(rate):
    for count in range(100, 160):
        size = CODE.capacity(rate, count)
        assert len(convolve([0] * 8 * size, rate)) <= count < len(convolve([0] * 8 * (size + 1), rate))


@pytest.mark.parametrize("modulation", FORMULAS)
@pytest.mark.parametrize("variance", [2.0, 0.05, 0.002])
def test_llrs_are_exact(modulation, variance):
    bits, points = table(modulation)
    symbols = gaussian(np.random.default_rng(1), 3, 1, 37).astype("F")
    exponents = -(abs(symbols.reshape(-1, 1) - points) ** 2) / variance
    exact = np.stack([logsumexp(exponents, 1, 1 - b) - logsumexp(exponents, 1, b) for b in bits.T], 1)
    llrs = soft_bits(Cell(1, 37, 0, 1, [Ue(1, 1, modulation)]), symbols, np.array([variance]))
    np.testing.assert_allclose(llrs.clip(-50, 50), exact.ravel().clip(-50, 50), atol=3e-3)


@pytest.mark.parametrize("rate", RATES)
def test_packets_from_another_encoder_decode_for_their_own_ue_only(rate):
    cell = Cell(2, 70, 8, 2, [Ue(5, 1, "64qam", rate), Ue(2**32 - 1, 1, "64qam", rate)], data_frames=3)
    llrs = [4 - 8 * reference_bits(cell, ue, b"hello", 513, 0xC0).astype("f") for ue in cell.ues]
    everyone = np.ones(2, bool)
    assert packet.decode(cell, np.hstack(llrs), everyone) == dict.fromkeys((0, 1), Packet(b"hello", 513))
    assert packet.decode(cell, np.hstack(llrs[::-1]), everyone) == {}
    assert packet.decode(cell, 0 * np.hstack(llrs), everyone) == {}


@pytest.mark.parametrize("spreading", ["per-user", "zadoff-chu", "none"])
def test_slot_matches_a_second_transmitter(spreading):
    cell = Cell(4, 45, 15, 3, [Ue(k, 1 + k % 3, "16qam") for k in range(5)], spreading=spreading)
    for ue in cell.ues:
        expected = reference_slot(cell, ue, b"abc", 9, 0xC0)
        np.testing.assert_allclose(slot_samples(cell, ue.id, Packet(b"abc", 9)), expected, atol=1e-5)


def test_published_vectors():
    """The values in docs/reference/air-format.md. They must never change: recordings depend on them."""
    cell, sent = Cell.load("small"), Packet(b"CP-SCM", 0, FIRST | LAST | RESTART)
    packed = np.packbits(packet.encode(cell, cell.ue(3), sent)).tobytes()
    samples = slot_samples(cell, 3, sent)[[0, 1, 1000, 3600, 8063]]
    assert packed[:8].hex() == "73a33f22596b6684"
    assert hashlib.sha256(packed).hexdigest()[:16] == "0c1f8408cd962644"
    expected = [
        -0.06393 + 0.09748j,
        -0.11943 + 0.06227j,
        0.01726 - 0.2411j,
        -0.01736 - 0.12082j,
        -0.02344 + 0.03442j,
    ]
    np.testing.assert_allclose(samples, expected, atol=1e-5)


@settings(derandomize=True, database=None)
@given(st.binary(max_size=40))
def test_any_bytes_parse_to_a_packet_or_none(data):
    parsed = packet.parse(data)
    assert parsed is None or data[6:-4].startswith(parsed.payload)
    if len(data) >= 10:
        assert (parsed is None) == (int.from_bytes(data[1:4], "big") > len(data) - 10)


@settings(derandomize=True, database=None)
@given(st.lists(st.binary(max_size=30), max_size=8), st.integers(1, 9), st.sets(st.integers(1, 40)))
def test_losses_never_splice_messages(messages, room, lost):
    queue, account, delivered, intact, number = MessageQueue(), UeStats(), [], [], 0
    for message in messages:
        queue.put(message)
        first = number
        while (taken := queue.take(room)) is not None:
            if number not in lost:
                delivered.append(account.accept(Packet(taken[0], (number - 3) % 65536, taken[1]), number))
            number += 1
        intact += [] if lost & set(range(first, number)) else [message]
    assert [message for message in delivered if message is not None] == intact


def test_losses_are_counted_and_located():
    account = UeStats()
    for slot, sequence, flags in [(0, 65534, 0), (4, 2, 0), (9, 0, RESTART | MORE)]:
        account.accept(Packet(b"ab", sequence, FIRST | LAST | flags), slot)
    assert account.report(last_slot=9)["losses"] == [
        {"packets": 3, "first_sequence": 65535, "after_slot": 0, "before_slot": 4, "byte_offset": 2}
    ]
    assert account.report(last_slot=10)["packets_lost"] == 4


def test_the_queue_is_bounded():
    queue = MessageQueue()
    assert [queue.put(bytes(MAX_MESSAGE)) for _ in range(17)] == [True] * 16 + [False]


def test_waveform_stays_in_band_and_below_full_scale():
    for row in waveform_figures():
        print({key: round(value, 1) if isinstance(value, float) else value for key, value in row.items()})
        assert row["peak_dbfs"] < -0.5 and row["out_of_band_db"] < -40


@pytest.mark.parametrize(("modulation", "rate"), needed_db("convolutional"))
def test_needed_sinr_is_where_loss_sets_in(modulation, rate):
    rng, cell = np.random.default_rng(2), Cell(40, 128, 8, 1, [Ue(k, 1, modulation, rate) for k in range(40)])
    symbols = np.hstack([packet_symbols(cell, ue.id, Packet(b"", 0)) for ue in cell.ues])
    decoded = []
    for margin_db in (0.5, -2):
        variance = 10 ** (-(needed_db("convolutional")[modulation, rate] + margin_db) / 10)
        noisy = (symbols + variance**0.5 * gaussian(rng, *symbols.shape)).astype("F")
        decoded.append(
            len(packet.decode(cell, soft_bits(cell, noisy, np.full(40, variance)), np.ones(40, bool)))
        )
    assert decoded[0] >= 39 and decoded[1] < 36


@pytest.mark.parametrize("frames", [1, 2, 3, 5, 8, 11])
def test_a_clean_word_and_one_with_any_single_error_decode_alike(frames):
    rng, cell = np.random.default_rng(frames), Cell(1, 116, 8, 1, [Ue(3, 1)], data_frames=frames)
    sent = packet.Packet(rng.bytes(packet.payload_size(cell, cell.ues[0])), 7)
    clean = 4 - 8 * packet.encode(cell, cell.ues[0], sent).astype("f")
    for wrong in (None, *range(0, len(clean), frames)):
        llrs = np.where(np.arange(len(clean)) == wrong, -clean, clean)
        assert packet.decode(cell, llrs, np.ones(1, bool)) == {0: sent}
