"""Files that are known by their bytes. SciPy, NumPy, `wave` and GNU Radio's own block write them."""

import struct
import tracemalloc
import wave

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.cpscm import Cell, InputError, Ue
from gnuradio.cpscm.recording.reader import Reader
from helpers import finish, tag
from scipy.io import wavfile

RATE = 1_000_000
PAIRS = np.random.default_rng(0).integers(-100, 100, (2, 5000, 2)).astype("i2") * 256
SAMPLES = (PAIRS @ [1, 1j]) / 32768  # exact in every type


def reader(*paths, antennas=1, raw_format=None):
    return Reader(Cell(antennas, 256, 32, 4, [Ue(1, 1)], chip_rate=RATE), paths, raw_format)


def read(*paths, antennas=1):
    """[antennas, n], with NaN in the gaps."""
    parts = []
    for block in reader(*paths, antennas=antennas).blocks():
        rows = np.full((antennas, block), np.nan) if isinstance(block, int) else np.array(block)
        parts.append(rows @ [1, 1j] / 32768 if rows.dtype == np.int16 else rows)
    return np.hstack(parts)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "capture.dat"


def save(path, array):
    with open(path, "wb") as file:
        np.save(file, array)


def meta_sink(path, values, detached=False, segment=700, stamps=(), kind=blocks.GR_FILE_FLOAT):
    """`values` are [n, I and Q of each antenna], and `stamps` are (sample, time in samples)."""
    tags = [tag(900, "rx_freq", pmt.from_double(1e9))] if stamps else []
    for offset, time in stamps:
        stamp = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(time / RATE))
        tags.append(tag(offset, "rx_time", stamp))
    make = blocks.vector_source_s if values.dtype == np.int16 else blocks.vector_source_f
    source = make(values.ravel().tolist(), False, values.shape[1], tags)
    sink = blocks.file_meta_sink(
        values[0].nbytes, str(path), RATE, 1, kind, True, segment, pmt.make_dict(), detached
    )
    top = gr.top_block()
    top.connect(source, sink)
    finish(top)
    sink.close()


def floats(antennas):
    return (np.hstack(PAIRS[:antennas]) / 32768).astype("f4")


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize(
    ("dtype", "scale", "zero"),
    [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_wav(path, antennas, dtype, scale, zero):
    wavfile.write(path, RATE, (floats(antennas) * scale + zero).astype(dtype))
    assert np.array_equal(read(path, antennas=antennas), SAMPLES[:antennas])


def test_wav_of_24_bits(path):
    values = PAIRS[0].astype("<i4") * 256 + 5
    with wave.open(str(path), "wb") as file:
        file.setparams((2, 3, RATE, 0, "NONE", ""))
        file.writeframes(values.view("u1").reshape(-1, 4)[:, :3].tobytes())
    assert np.array_equal(read(path)[0], values @ [1, 1j] / 2**23)


def test_extensible_rf64_with_other_chunks(path):
    def chunk(name, body, size=None):
        return name + struct.pack("<I", size or len(body)) + body + bytes(len(body) % 2)

    data, guid = floats(1).tobytes(), bytes.fromhex("0300000000001000800000aa00389b71")
    path.write_bytes(
        b"RF64\xff\xff\xff\xffWAVE"
        + chunk(b"ds64", struct.pack("<QQQI", 0, len(data), 5000, 0))
        + chunk(b"fmt ", struct.pack("<HHIIHHHHI", 0xFFFE, 2, RATE, 8 * RATE, 8, 32, 22, 32, 3) + guid)
        + chunk(b"auxi", b"odd")
        + chunk(b"data", data, 0xFFFFFFFF)
        + chunk(b"LIST", b"not samples")
    )
    assert np.array_equal(read(path), SAMPLES[:1])


def test_wav_lengths_and_channels(path):
    wavfile.write(path, RATE, PAIRS[0])
    whole = path.read_bytes()
    path.write_bytes(whole[:40] + bytes(4) + whole[44:])
    assert np.array_equal(read(path), SAMPLES[:1]) and "no length" in reader(path).notes[0]
    path.write_bytes(whole[:40] + struct.pack("<I", 400) + whole[44:])
    with pytest.raises(InputError, match="states 400 bytes"):
        read(path)
    wavfile.write(path, RATE, PAIRS[0, :, 0])
    with pytest.raises(InputError, match="stereo"):
        read(path)


@pytest.mark.parametrize("dtype", ["<c8", ">c8", "<c16", ">c16", np.clongdouble])
def test_npy_in_every_order(path, dtype):
    for array in (SAMPLES[0], SAMPLES[:1], SAMPLES[:1].T, SAMPLES, SAMPLES.T):
        for order in "CF":
            save(path, array.astype(dtype, order=order))
            antennas = array.size // 5000
            assert np.array_equal(read(path, antennas=antennas), SAMPLES[:antennas])


@pytest.mark.parametrize("array", [np.zeros(99), np.zeros((3, 4, 5), "c8"), np.array([{}, 1])])
def test_npy_that_is_not_samples(path, array):
    save(path, array)
    with pytest.raises(InputError, match="save"):
        read(path)


@pytest.mark.parametrize("detached", [False, True])
def test_meta_sink_with_gaps(path, detached):
    meta_sink(path, floats(2), detached, stamps=[(0, 40), (1500, 1540), (3000, 3163)])
    expected = np.hstack([SAMPLES[:, :3000], np.full((2, 123), np.nan), SAMPLES[:, 3000:]])
    for name in [path, f"{path}.hdr"][: 1 + detached]:
        assert np.array_equal(read(name, antennas=2), expected, equal_nan=True)
    assert reader(path, antennas=2).notes == []
    assert reader(path, antennas=2)._tracks[0].metadata.sample_rate == RATE


def test_meta_sink_files_of_shorts_are_aligned_by_their_times(tmp_path):
    for antenna, late in enumerate((0, 10)):
        values, stamps = PAIRS[antenna, late:], [(0, late)]
        meta_sink(tmp_path / str(antenna), values, stamps=stamps, kind=blocks.GR_FILE_SHORT)
    assert np.array_equal(read(tmp_path / "0", tmp_path / "1", antennas=2)[:, 10:], SAMPLES[:, 10:])


WRITERS = {
    "wav": lambda path, values: wavfile.write(path, RATE, values),
    "npy": lambda path, values: save(path, values.view("c8")),
    "inline": lambda path, values: meta_sink(path, values, segment=300),
    "detached": lambda path, values: meta_sink(path, values, True, segment=300),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_truncated_and_damaged_headers(path, kind):
    WRITERS[kind](path, floats(1)[:1000])
    whole = path.read_bytes()
    for size in (16, 30, 100, 149, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            read(path)
    path.write_bytes(whole)
    target = path.with_suffix(".dat.hdr") if kind == "detached" else path
    whole, refused = target.read_bytes(), 0
    for place in range(12, 150):
        target.write_bytes(whole[:place] + bytes([whole[place] ^ 0x84]) + whole[place + 1 :])
        try:
            reader(path)
        except InputError:  # and never any other exception
            refused += 1
    assert refused > 15


@pytest.mark.parametrize("kind", WRITERS)
def test_memory_does_not_grow_with_length(path, kind):
    peaks = []
    for repeats in (14, 140):
        WRITERS[kind](path, np.tile(floats(1), (repeats, 1)))
        tracemalloc.start()
        count = sum(len(block[0]) for block in reader(path).blocks())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert count == 5000 * repeats
    assert peaks[1] < peaks[0] + 100_000


@pytest.mark.parametrize(("rms", "dc"), [(2, 0), (3, 40), (300, 0), (12_000, 0)])
def test_raw_int16_is_recognised_beside_a_dead_antenna(tmp_path, rms, dc):
    pairs = np.zeros((200_000, 2), "i2")
    pairs[3000:6000] = np.random.default_rng(1).normal(dc, rms, (3000, 2)).clip(-32768, 32767)
    paths = tmp_path / "live", tmp_path / "dead"
    pairs.tofile(paths[0]), (0 * pairs).tofile(paths[1])
    assert np.array_equal(read(*paths, antennas=2)[0], pairs @ [1, 1j] / 32768)
    assert "ci16" in reader(*paths, antennas=2).notes[0]
    assert not reader(*paths, antennas=2, raw_format="cf32").notes


@pytest.mark.parametrize("scale", [1e-36, 1e-12, 1e-3, 1, 3e4, 1e30])
def test_floats_are_never_taken_for_int16(path, scale):
    noise = np.random.default_rng(2).standard_normal(20_000)
    for values in (noise, np.rint(3 * noise), np.rint(2000 * noise) / 2048):
        (values * scale).astype("f4").tofile(path)
        assert not reader(path).notes
