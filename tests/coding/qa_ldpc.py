"""The LDPC code against py3gpp, and its decoder on noise and on degenerate input."""

import hashlib
import zlib
from fractions import Fraction

import numpy as np
import py3gpp
import pytest
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.bench import kernels as bench
from gnuradio.cpscm.coding import ldpc, packet
from gnuradio.cpscm.coding.packet import FIRST, LAST, RESTART, Packet
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.kernels.coding.plan import USER
from py3gpp.nrDLSCHInfo import getCBSInfo, getZlist
from py3gpp.nrLDPCEncode import _load_basegraph

RATES = ["1/5", "1/3", "1/2", "2/3", "3/4", "5/6", "8/9"]
DEPTHS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def ldpc_cell(symbols, ues):
    """Each UE sends `symbols` symbols a slot."""
    return Cell(64, symbols // 2, 0, 1, ues, data_frames=2, code="ldpc")


def alike(count, symbols=3200, rate="1/2"):
    return ldpc_cell(symbols, [Ue(k, 1, "qpsk", rate) for k in range(count)])


def send(cell, redundancy=0):
    """Full packets by UE index, and their bits as +1 and -1."""
    rng = np.random.default_rng(0)
    sent = {k: Packet(rng.bytes(packet.payload_size(cell, ue)), k) for k, ue in enumerate(cell.ues)}
    bits = np.hstack([packet.encode(cell, ue, sent[k], redundancy) for k, ue in enumerate(cell.ues)])
    return sent, 1 - 2 * bits.astype("f")


def noisy(rng, signs, esn0_db):
    """LLRs of QPSK in white noise."""
    variance = 10 ** (-esn0_db / 10)
    return (signs + variance**0.5 * rng.standard_normal(len(signs), "f")) * (2 / variance)


def decode(cell, llrs):
    return packet.decode(cell, llrs, np.ones(len(cell.ues), bool))


def record(coding):
    return np.array([*coding, 0, 0, 0]).view(USER)


def theirs(data, graph):
    blocks = py3gpp.nrCodeBlockSegmentLDPC(np.unpackbits(data).astype(int), graph + 1)
    # py3gpp picks the wrong set of shifts for graph 2 when Z is 64 or less, so this is for larger Z.
    # Its faster encoder also goes wrong on graph 1 at Z = 104, where it takes a shift of -1 for no edge.
    return py3gpp.nrLDPCEncode(blocks, graph + 1, algo="sionna" if len(blocks) == 22 * 104 else "thangaraj")


@pytest.mark.parametrize(
    ("graph", "room", "modulation"),
    [(0, room, name) for room, name in zip((11, 19, 41, 98, 150), DEPTHS, strict=True)]
    + [(0, 286, "qpsk"), (0, 440, "16qam"), (0, 1056, "qpsk"), (0, 2200, "64qam")]
    + [(1, room, name) for room, name in zip((85, 110, 140, 190, 255), DEPTHS, strict=True)]
    + [(1, 300, "qpsk"), (1, 400, "qpsk"), (1, 480, "16qam"), (1, 1000, "256qam")],
)
def test_encoder_and_rate_matcher_agree_with_py3gpp(graph, room, modulation):
    depth = DEPTHS[modulation]
    shape = ldpc.on_graph(graph, room, 24 * room, depth)
    data = np.random.default_rng(room).integers(0, 256, shape.size, np.uint8)
    expected, words = theirs(data, graph), ldpc.codewords(record(shape), data)
    np.testing.assert_array_equal(words[:, 2 * shape.lifting :], expected.T.clip(0))
    for symbols in (10 * room // depth + 1, 50 * room // depth):  # punctured, and repeated
        user = record(shape._replace(coded_bits=symbols * depth, stride=1))
        for redundancy in range(4):
            matched = py3gpp.nrRateMatchLDPC(expected, symbols * depth, redundancy, modulation.upper(), 1)
            np.testing.assert_array_equal(words.take(ldpc.air_order(user, redundancy)[0]), matched)


@pytest.mark.parametrize("graph", [0, 1])
def test_every_lifting_size_meets_the_standards_checks(graph):
    assert list(ldpc.LIFTING_SETS) == list(getZlist())
    shifts = [_load_basegraph(number, graph + 1).astype(int) for number in range(8)]
    for z, number in ldpc.LIFTING_SETS.items():
        shape = ldpc.on_graph(graph, 20, 400, 1)
        size = shape.data_columns * z // 8
        shape = shape._replace(size=size, block_bits=8 * size, lifting=z, lifting_set=number)
        data = np.random.default_rng(z).integers(1, 256, size, np.uint8)
        word = ldpc.codewords(record(shape), data).reshape(-1, z)
        assert np.array_equal(word.ravel()[: 8 * size], np.unpackbits(data))
        for row in shifts[number]:
            columns = np.flatnonzero(row >= 0)[:, None]
            assert not (word[columns, (np.arange(z) + row[columns]) % z].sum(0) % 2).any()


@pytest.mark.parametrize("rate", RATES)
def test_sizes_follow_the_standards_segmentation(rate):
    for count in [*range(500, 45_000, 97), 10**6, 10**7 + 1, 10**9]:
        shape = ldpc.coding(rate, count, 1, 2**24 + 9)
        info = getCBSInfo(8 * shape.size, shape.graph + 1)
        assert (info["C"], info["Zc"], info["K"] - info["F"]) == (
            shape.blocks,
            shape.lifting,
            shape.block_bits,
        )
        room = min(count * Fraction(rate), 8 * (2**24 + 9))
        assert 0.98 * room - 8 < shape.blocks * shape.block_bits <= room


@pytest.mark.parametrize("rate", RATES)
def test_every_size_and_modulation_decodes(rate):
    fewest = -(-88 // Fraction(rate))
    for symbols in [*range(fewest + fewest % 2, fewest + 330, 6), 1026, 2600, 16384]:
        cell = ldpc_cell(symbols, [Ue(2**32 - 1 - k, 1, name, rate) for k, name in enumerate(DEPTHS)])
        sent, signs = send(cell)
        assert decode(cell, signs) == sent, symbols


def test_a_packet_too_small_is_refused():
    with pytest.raises(InputError, match="raise data_frames"):
        send(alike(1, 16, "1/5"))


@pytest.mark.parametrize("scale", [1e-30, 0.013, 1, 77, 1e30])
def test_one_percent_loss_by_one_and_a_half_db_at_any_scale(scale):
    cell, rng = alike(40), np.random.default_rng(1)
    sent, signs = send(cell)
    right = sum(len(decode(cell, noisy(rng, signs, 1.5) * scale).items() & sent.items()) for _ in range(10))
    assert right >= 397


def test_no_floor():
    cell, rng = alike(40), np.random.default_rng(2)
    sent, signs = send(cell)
    for esn0_db in np.linspace(2, 12, 250).tolist():
        assert decode(cell, noisy(rng, signs, esn0_db)) == sent


def test_zero_infinite_and_nan():
    cell, rng = alike(3), np.random.default_rng(3)
    sent, signs = send(cell)
    for nothing in (0, np.nan, np.inf, -np.inf):
        assert decode(cell, np.full_like(signs, nothing)) == {}
    assert decode(cell, signs * np.inf) == sent
    llrs, draw = noisy(rng, signs, 6), rng.random(len(signs))
    llrs[draw < 0.1], llrs[draw > 0.9] = np.nan, 0
    llrs = np.where(abs(draw - 0.5) < 0.1, signs * np.inf, llrs)
    packets, extrinsic = packet.decode_with_extrinsic(cell, llrs, np.ones(3, bool))
    assert packets == sent and np.isfinite(extrinsic).all()
    assert packet.decode_soft(cell, cell.ues[1], packet.soft_buffer(cell, 1, llrs, 0)) == sent[1]


@pytest.mark.parametrize("symbols", [100, 260, 700])
def test_short_blocks_decode_together_as_they_do_alone(symbols):
    cell = alike(37, symbols)
    sent, signs = send(cell)
    llrs = noisy(np.random.default_rng(4), signs, 1.3)
    together, extrinsic = packet.decode_with_extrinsic(cell, llrs, np.ones(37, bool))
    alone = [packet.decode_with_extrinsic(cell, llrs, np.arange(37) == k) for k in range(37)]
    assert 3 < len(together) < 37 and together.items() <= sent.items() and together == decode(cell, llrs)
    assert together == {k: one for packets, _ in alone for k, one in packets.items()}
    np.testing.assert_array_equal(extrinsic, sum(values for _, values in alone))


def test_extrinsic_llrs_help_a_failed_packet_and_keep_the_scale():
    cell, everyone = alike(12), np.ones(12, bool)
    signs = send(cell)[1]
    llrs = noisy(np.random.default_rng(5), signs, 0.4)
    packets, extrinsic = packet.decode_with_extrinsic(cell, llrs, everyone)
    doubt = [np.logaddexp(0, -values * signs).mean() for values in (llrs, llrs + extrinsic)]
    assert not packets and doubt[1] < 0.99 * doubt[0]
    np.testing.assert_allclose(
        packet.decode_with_extrinsic(cell, 64 * llrs, everyone)[1], 64 * extrinsic, 1e-5
    )


@pytest.mark.parametrize("symbols", [400, 12000])
@pytest.mark.parametrize("redundancy", range(4))
def test_two_failed_tries_combine(symbols, redundancy):
    cell, rng = alike(2, symbols, "3/4"), np.random.default_rng(6)
    (sent, first), ue = send(cell), cell.ues[1]
    earlier = packet.soft_buffer(cell, 1, noisy(rng, first, 3), 0)
    kept = earlier.copy()
    both = packet.soft_buffer(cell, 1, noisy(rng, send(cell, redundancy)[1], 3), redundancy, earlier)
    assert packet.decode_soft(cell, ue, earlier) is None and packet.decode_soft(cell, ue, both) == sent[1]
    assert np.array_equal(earlier, kept) and both.dtype == np.int8
    with pytest.raises(InputError, match="first try"):
        packet.decode_soft(cell, ue, both[1:])


def test_published_vector():
    """The values in docs/reference/air-format.md, and that page's steps on top of py3gpp."""
    cell = Cell.load("small").replace(code="ldpc")
    body = (bytes.fromhex("e00000060000") + b"CP-SCM").ljust(92, b"\0")
    word = theirs(np.frombuffer(body + zlib.crc32(body, 3).to_bytes(4, "little"), np.uint8), 1)
    z = np.arange(1, 25, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(2**32 + 3)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
    scrambler, starts = np.unpackbits(z.view(np.uint8), bitorder="little"), []
    for redundancy in range(4):
        symbols = np.empty((768, 2), np.uint8)
        symbols[np.arange(768) * 293 % 768] = py3gpp.nrRateMatchLDPC(
            word, 1536, redundancy, "QPSK", 1
        ).reshape(-1, 2)
        ours = packet.encode(cell, cell.ue(3), Packet(b"CP-SCM", 0, FIRST | LAST | RESTART), redundancy)
        np.testing.assert_array_equal(ours, symbols.ravel() ^ scrambler)
        packed = np.packbits(ours).tobytes()
        starts.append((packed[:8].hex(), hashlib.sha256(packed).hexdigest()[:16]))
    assert starts == [
        ("cce0bc676de4380a", "84e03fecca16111c"),
        ("d9782cd2f4858b4f", "e0f130eaa33f237a"),
        ("79f040421d5ea0f5", "b8861a4467b3f226"),
        ("7bf457a40fb2a4c5", "7f1e8ff87c59365c"),
    ]


def test_the_bench_survives_a_time_of_zero(monkeypatch):
    monkeypatch.setattr(bench, "race", lambda *_: [{"p50": 0.0}])
    assert bench.decoder_rate("ldpc", 0, 0.01) == 0
