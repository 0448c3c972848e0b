"""The downlink's format against its page in the manual, and its parsers on forged input."""

import hashlib
import math
import zlib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from air_format import pulse
from downlink_air import FIELD
from gnuradio.cpscm.cell import Cell, Ue
from gnuradio.cpscm.cell.file import to_document
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.kernels.runtime.buffers import Workspace
from gnuradio.cpscm.modem.downlink import format, words
from gnuradio.cpscm.modem.downlink.decoder import SlotDecoder
from gnuradio.cpscm.modem.downlink.format import MCS, DataBlock, DownlinkSlot, Entry, Header
from gnuradio.cpscm.modem.downlink.transmitter import downlink_samples, downlink_symbols
from hypothesis import given, settings
from hypothesis import strategies as st
from py3gpp.nrLDPCEncode import _load_basegraph
from reference import FORMULAS, splitmix, splitmix_spectrum, transmit_matrix

MMTC = Cell.load("mmtc").replace(downlink=True)
VECTOR = DownlinkSlot(1000001, b"CP-SCM", (DataBlock(3, 3, bytes(range(100))),))
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


def interleaved(items):
    count, out = len(items), np.empty_like(items)
    stride = next(s for s in range(382 * count // 1000, count) if math.gcd(s, count) == 1)
    out[np.arange(count) * stride % count] = items
    return out


def reference_word(content, key, modulation, count):
    """One code block on base graph 2, by solving the standard's parity checks."""
    bits = np.unpackbits(np.frombuffer(content + zlib.crc32(content, key).to_bytes(4, "little"), np.uint8))
    columns = 10 if len(bits) > 640 else 9 if len(bits) > 560 else 8 if len(bits) > 192 else 6
    sizes = [(base << n, i) for i, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for n in range(5)]
    z, index = min(size for size in sizes if columns * size[0] >= len(bits))
    graph, eye = _load_basegraph(index, 2).astype(int), np.eye(z, dtype=np.uint8)
    checks = np.block([[np.roll(eye, shift, 1) * (shift >= 0) for shift in row] for row in graph])
    system = np.column_stack([checks[:, 10 * z :], checks[:, : len(bits)] @ bits % 2]).astype(bool)
    for n in range(len(system)):
        pivot = n + system[n:, n].argmax()
        system[[n, pivot]] = system[[pivot, n]]
        system[system[:, n] & (np.arange(len(system)) != n)] ^= system[n]
    width, formula = FORMULAS[modulation]
    matched = np.resize(np.concatenate([bits[2 * z :], system[:, -1]]), count * width)
    sent = interleaved(matched.reshape(width, -1).T.copy()).ravel()
    flips = [word >> bit & 1 for word in splitmix(2**32 + key, len(sent) // 64 + 1) for bit in range(64)]
    return formula(1 - 2 * (sent ^ np.array(flips[: len(sent)])).reshape(-1, width).T)


def test_published_vector():
    """The page's steps, with nothing of the product's."""
    key = zlib.crc32(b'{"cell":[256,32,4,12,2,2,"960000","per-user",1,"ldpc"]}')
    header = b"\x11" + (1000001).to_bytes(6, "big") + key.to_bytes(4, "big") + b"\0\6"
    used = np.concatenate(
        [
            reference_word(header, 2**32 - 1, "qpsk", 320),
            reference_word(b"CP-SCM" + bytes.fromhex("00000003030064"), key, "qpsk", 12 * 21),
            reference_word(bytes(range(100)), key + 4, "16qam", 8 * 108 // 2),
        ]
    )
    filler = np.exp(0.5j * np.pi * (np.array([word >> 62 for word in splitmix(2**34, 3072)]) + 0.5 + 1))
    symbols = interleaved(np.concatenate([used, filler[len(used) :]]))
    frames = list(symbols.reshape(12, -1) @ transmit_matrix(FIELD, Ue(2**32 - 1, 4)).T)
    frames[6:6] = [np.fft.ifft(splitmix_spectrum(2**33 + f, 256), norm="ortho") for f in range(2)]
    chips = 0.2 * np.concatenate([np.concatenate([frame[-32:], frame]) for frame in frames])
    expected = np.convolve(np.kron(chips, [1, 0]), pulse(), "same")
    np.testing.assert_allclose(downlink_samples(FIELD, VECTOR), expected, atol=2e-4)

    page = (Path(__file__).parents[2] / "docs/reference/downlink-format.md").read_text()
    signs = np.packbits(symbols.view(float) < 0).tobytes()
    shown = [header.hex(), signs[:8].hex(), hashlib.sha256(signs).hexdigest()[:16]]
    shown += [f"{part:.3f}" for part in expected[[0, 1, 1000, 3600, 8063]].view(float)]
    assert [text for text in shown if text not in page] == []


def test_the_cell_has_a_downlink_only_if_it_is_live_and_says_so():
    with pytest.raises(InputError, match="live = true"):
        Cell.load("small").replace(downlink=True)
    with pytest.raises(InputError, match="true or false"):
        FIELD.replace(downlink=1)
    assert "downlink" not in to_document(Cell.load("mmtc"))["cell"]
    assert to_document(MMTC)["cell"]["downlink"] is True
    assert not FIELD.granted(FIELD.ues[:1]).downlink
    with pytest.raises(InputError, match="data_frames"):
        downlink_samples(FIELD.replace(data_frames=2), DownlinkSlot(0, b""))


@pytest.mark.parametrize(("cell", "least"), [(FIELD, 250), (MMTC, 900)])
def test_control_fills_the_slot_and_no_more(cell, least):
    most = format.max_control_bytes(cell)
    assert most >= least and format.data_room(cell, most, [], len(MCS) - 1) == 0
    control = np.random.default_rng(0).bytes(most)
    assert SlotDecoder(cell, []).decode(downlink_symbols(cell, DownlinkSlot(5, control))).control == control
    with pytest.raises(InputError, match="do not fit"):
        downlink_samples(cell, DownlinkSlot(5, control + b"x"))


@pytest.mark.parametrize("mcs", range(len(MCS)))
def test_every_length_decodes_without_noise(mcs):
    rng, memory = np.random.default_rng(mcs), Workspace()
    for length in (*range(90), *range(470, 480), *range(1048, 1058), *range(2098, 2108), 7000):
        word, content = format.data_word(MMTC, Entry(9, mcs, length)), rng.bytes(length)
        assert words.decode(word, words.encode(word, content), 1e-3, memory) == content, length
        assert 8 * length <= word.symbols * FORMULAS[word.modulation][0] * Fraction(MCS[mcs].code_rate)


@seeded
@given(
    st.sampled_from([FIELD, MMTC]),
    st.integers(0, 2**48 - 1),
    st.binary(max_size=300),
    st.lists(
        st.tuples(st.sampled_from([0, 1, 2**32 - 1]), st.integers(0, len(MCS) - 1), st.integers(1, 8000))
    ),
)
def test_what_data_room_allows_comes_back_and_a_byte_more_is_refused(cell, slot, control, wishes):
    blocks = []
    for ue_id, mcs, length in wishes:
        if room := format.data_room(cell, len(control), blocks, mcs):
            with pytest.raises(InputError):
                downlink_symbols(
                    cell, DownlinkSlot(slot, control, (*blocks, DataBlock(1, mcs, bytes(room + 1))))
                )
            blocks.append(DataBlock(ue_id, mcs, np.random.default_rng(length).bytes(min(length, room))))
    got = SlotDecoder(cell, [0, 2**32 - 1]).decode(
        downlink_symbols(cell, DownlinkSlot(slot, control, blocks))
    )
    assert (got.slot, got.control) == (slot, control)
    assert got.data == tuple(block for block in blocks if block.ue_id != 1)


@seeded
@given(st.binary(max_size=20))
def test_any_bytes_are_no_header(content):
    assert format.parse_header(FIELD, content) is None


@seeded
@given(
    version=st.sampled_from([1, 1, 1, 1, 0, 2, 15]),
    control_bytes=st.integers(0, 340) | st.integers(0, 2**16 - 1),
    entries=st.lists(
        st.builds(
            Entry,
            st.just(1),
            st.integers(0, 7) | st.integers(0, 255),
            st.integers(0, 99) | st.integers(0, 2**16 - 1),
        ),
        max_size=15,
    ),
)
def test_a_forged_slot_with_good_crcs_asks_for_no_more_than_a_slot(version, control_bytes, entries):
    header = Header(7, format.cell_key(FIELD), control_bytes, len(entries), version)
    word = format.control_word(FIELD, control_bytes, len(entries))
    listing = bytes(control_bytes) + b"".join(entry.pack() for entry in entries)
    fits, parts = word.symbols <= 3072 - 320, [words.encode(format.HEADER_WORD, header.pack())]
    if fits and word.symbols:
        parts.append(words.encode(word, listing))
    symbols = interleaved(np.resize(np.concatenate(parts), 3072)).reshape(12, 4, 64)
    got = SlotDecoder(FIELD, [1]).decode(symbols)
    if version != 1 or not fits:
        assert got is None
        return
    assert (got.control, got.data) == (bytes(control_bytes), ())
    believed = format.parse_entries(FIELD, header, listing)
    assert 320 + word.symbols + sum(format.data_word(FIELD, entry).symbols for entry in believed) <= 3072


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e30])
def test_degenerate_symbols_are_no_beacon(value):
    assert SlotDecoder(FIELD, [1]).decode(np.full((12, 4, 64), value, np.complex64)) is None
