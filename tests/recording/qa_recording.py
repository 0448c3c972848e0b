"""The reader and the writer, against files that NumPy and the sigmf package make and read."""

import json
import resource
import tarfile
import tracemalloc
from datetime import datetime, timezone

import numpy as np
import pytest
import sigmf
from gnuradio.cpscm import Cell, InputError
from gnuradio.cpscm.recording.reader import Reader
from gnuradio.cpscm.recording.writer import Writer

CELL = Cell.load("small")
# [n, M, 2], in steps that every datatype holds exactly. Longer than a block.
PAIRS = np.random.default_rng(1).integers(-128, 128, (70_001, 4, 2)) / 128
SAMPLES = (PAIRS[..., 0] + 1j * PAIRS[..., 1]).T


def save(stem, data, datatype="cf32_le", channels=4, captures=({"core:sample_start": 0},), **fields):
    fields = {
        "datatype": datatype,
        "num_channels": channels,
        "sample_rate": 7.68e6,
        "version": "1.2.0",
    } | fields
    fields = {key if ":" in key else f"core:{key}": value for key, value in fields.items()}
    meta = stem.with_suffix(".sigmf-meta")
    meta.write_text(json.dumps({"global": fields, "captures": list(captures), "annotations": []}))
    stem.with_suffix(".sigmf-data").write_bytes(
        data if isinstance(data, bytes) else data.astype("<f4").tobytes()
    )
    return meta


def read(*names, raw_format=None):
    """Samples [M, n] at the recording's own level, with NaN in the gaps."""
    reader, pieces = Reader(CELL, names, raw_format), []
    for block in reader.blocks():
        if isinstance(block, int):
            pieces.append(np.full((4, block), np.nan))
            continue
        assert all(row.flags.c_contiguous for row in block)
        rows = np.array(block)
        pieces.append(rows @ [1, 1j] / 32768 if rows.dtype == np.int16 else rows.astype(complex))
    return np.hstack(pieces) / 2.0 ** round(reader.gain_db / (20 * np.log10(2)))


def same(got, expected=SAMPLES):
    np.testing.assert_array_equal(got, expected)


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("kind", ["f32", "f64", "i32", "i16", "i8", "u32", "u16", "u8"])
def test_every_datatype(tmp_path, kind, order):
    bits = int(kind[1:])
    values = PAIRS if kind[0] == "f" else (PAIRS + (kind[0] == "u")) * 2.0 ** (bits - 1)
    data = values.astype(f"{'<' if order == 'le' else '>'}{kind[0]}{bits // 8}").tobytes()
    same(read(save(tmp_path / "a", data + b"\1", f"c{kind}_{order}")))


@pytest.mark.parametrize("power", [-600, -60, 0, 40, 600])
def test_a_short_burst_sets_the_scale(tmp_path, power):
    pairs = np.zeros_like(PAIRS)
    pairs[1500:4000] = PAIRS[1500:4000] * 2.0**power
    meta = save(tmp_path / "a", pairs.tobytes(), "cf64_le")
    same(read(meta), (pairs @ [1, 1j]).T)
    assert (Reader(CELL, [meta]).gain_db == 0) == (power == 0)


def test_corrupt_values_and_faint_silence_do_not_set_the_scale(tmp_path):
    wild, faint = PAIRS.copy(), PAIRS.copy()
    wild[:9000], wild[9000:18000] = 1e30, np.nan
    faint[:60_000] *= 1e-12
    for pairs in (wild, faint):
        assert Reader(CELL, [save(tmp_path / "a", pairs)]).gain_db == 0


def test_any_name_and_any_editor(tmp_path):
    meta = save(tmp_path / "é t", PAIRS)
    text = (
        '{"global": {"core:datatype": "CF32", "core:num_channels": "4",\r\n"core:sample_rate": 7.68M, '
        '"core:author": "é,}",},}'
    )
    for encoding, suffix in (("utf-8-sig", ".sigmf-meta"), ("utf-16", ".sigmf-data"), ("cp1252", "")):
        meta.write_bytes(text.encode(encoding))
        same(read(meta.with_suffix(suffix)))


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_of_the_sigmf_package(tmp_path, suffix):
    if suffix != ".sigmf" and not hasattr(sigmf.keys, "SIGMF_COMPRESSED_EXTS"):
        pytest.skip("this sigmf package writes no compressed archives")
    archive = tmp_path / f"b{suffix}"
    sigmf.sigmffile.fromfile(str(save(tmp_path / "a", PAIRS[:3000]))).archive(str(archive))
    same(read(archive), SAMPLES[:, :3000])
    archive.write_bytes(archive.read_bytes()[:9000])
    with pytest.raises(InputError, match="file is whole"):
        read(archive)


def test_collection_on_disk_and_archived(tmp_path):
    names = [save(tmp_path / name, PAIRS[:, m], channels=1).name for m, name in enumerate("dbca")]
    save(tmp_path / "b", (PAIRS[:, 1] * 32768).astype("<i2").tobytes(), "ci16_le", 1)
    sigmf.SigMFCollection(names, base_path=tmp_path).tofile(str(tmp_path / "all"))
    same(read(tmp_path / "all.sigmf-collection"))
    files = list(tmp_path.iterdir())
    with tarfile.open(tmp_path / "x.sigmf", "w") as archive:
        for file in files:
            archive.add(file, file.name if file.stem == "all" else f"{file.stem}/{file.name}")
    same(read(tmp_path / "x.sigmf"))
    (tmp_path / "c.sigmf-meta").unlink()
    with pytest.raises(InputError, match=r"lists c\.sigmf-meta, which is missing"):
        read(tmp_path / "all")


def test_headers_trailer_dataset_and_gaps(tmp_path):
    first, second = PAIRS[:100].astype("<f4").tobytes(), PAIRS[150:].astype("<f4").tobytes()
    (tmp_path / "other.dat").write_bytes(b"h" * 7 + first + b"h" * 3 + second + b"t" * 99)
    captures = [
        {"core:sample_start": 500, "core:header_bytes": 7, "core:global_index": 10**12},
        {"core:sample_start": 600, "core:header_bytes": 3, "core:global_index": 10**12 + 150},
        {"core:sample_start": 700},
        {"core:sample_start": 800, "core:global_index": 0},
    ]
    meta = save(tmp_path / "a", b"", captures=captures, dataset="other.dat", trailing_bytes=99, offset=500)
    expected = SAMPLES.copy()
    expected[:, 100:150] = np.nan
    same(read(meta), expected)
    assert "goes back at sample 300" in Reader(CELL, [meta]).notes[0]


def test_recordings_are_aligned_by_global_index(tmp_path):
    metas = [
        save(tmp_path / f"a{m}", PAIRS[m:, m], channels=1, captures=[{"core:global_index": 50 + m}])
        for m in range(4)
    ]
    same(read(*metas), np.where(np.arange(len(PAIRS)) < 3, np.nan, SAMPLES))


def test_raw_files_of_unequal_length(tmp_path):
    paths = [tmp_path / f"{m}.dat" for m in range(4)]
    for m, count in enumerate((70_001, 69_000, 70_000, 1000)):
        (PAIRS[:count, m] * 32768).astype("<i2").tofile(paths[m])
    expected = SAMPLES[:, :69_000].copy()
    expected[3, 1000:] = 0
    same(read(*paths, raw_format="sc16"), expected)
    assert len(Reader(CELL, paths, "ci16").notes) == 2
    with pytest.raises(InputError, match="named twice"):
        read(*paths[:3], paths[0])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"channels": 3}, "3 channels.*antennas = 4"),
        ({"sample_rate": "3.84M"}, "core:sample_rate.*3840000.*7680000"),
        ({"datatype": "rf32_le"}, "real"),
        ({"datatype": "cf16"}, "must be one of"),
        ({"datatype": None}, "core:datatype is missing"),
        ({"cpscm:format": 2}, "upgrade"),
        ({"cpscm:air_format": 99}, "upgrade"),
        ({"dataset": "gone.dat"}, "gone.dat.*missing"),
        ({"captures": [3]}, "list of objects"),
        ({"trailing_bytes": -1}, "core:trailing_bytes"),
        ({"description": "x" * 2**24}, "over the limit"),
    ],
)
def test_refusals(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        Reader(CELL, [save(tmp_path / "a", PAIRS[:9], **fields)])


def test_memory_does_not_follow_length(tmp_path):
    meta = save(tmp_path / "a", PAIRS)
    read(meta)  # loads the kernel
    with open(tmp_path / "a.sigmf-data", "ab") as file:
        file.truncate(2**27)
    tracemalloc.start()
    count = sum(len(block[0]) for block in Reader(CELL, [meta]).blocks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 2**22 and peak < 2**22


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("datatype", ["cf32", "ci16"])
def test_written_recording_is_valid_before_it_is_closed(tmp_path, datatype):
    start = datetime(2025, 1, 2, 3, 4, 5, 6, timezone.utc)
    with Writer(tmp_path / "a", 7.68e6, 4, datatype, start_time=start, frequency=3.5e9) as writer:
        writer.write(SAMPLES[:, :100])
        writer.skip(20)
        writer.skip(30)
        writer.write((PAIRS[150:] * 32768).astype(np.int16).transpose(1, 0, 2))
        theirs = sigmf.sigmffile.fromfile(str(writer.meta_path))
        theirs.validate()
        same(theirs.read_samples().T, np.delete(SAMPLES, range(100, 150), axis=1))
    assert theirs.get_captures()[0]["core:datetime"] == "2025-01-02T03:04:05.000006Z"
    expected = SAMPLES.copy()
    expected[:, 100:150] = np.nan
    same(read(writer.meta_path), expected)


def test_sixteen_bits_saturate(tmp_path):
    with Writer(tmp_path / "a", 1e6, 1, "ci16") as writer:
        writer.write([np.array([1 - 2j, complex(np.nan, np.inf)])])
    assert np.fromfile(writer.data_path, "<i2").tolist() == [32767, -32768, 0, 32767]


def test_a_full_disk_leaves_whole_writes(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with Writer(tmp_path / "a", 7.68e6, 4) as writer:
        writer.write(SAMPLES[:, :100])
        resource.setrlimit(resource.RLIMIT_FSIZE, (5001, limits[1]))
        try:
            with pytest.raises(OSError, match=r"a\.sigmf-data.*free some space"):
                writer.write(SAMPLES[:, 100:])
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert writer.data_path.stat().st_size == 3200
    same(read(writer.meta_path), SAMPLES[:, :100])
