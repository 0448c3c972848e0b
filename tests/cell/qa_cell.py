import dataclasses

import pytest
from gnuradio.cpscm import Cell, InputError, Ue
from hypothesis import given, settings
from hypothesis import strategies as st

TEXT = """# Zelle für Tests
[cell]
antennas = 2
fft_size = 60
cp_length = 8
max_streams = 3

[[ue]]
id = 4
streams = 2

[[ue]]
id = 9
streams = 1
modulation = "16qam"
"""
EXPECTED = Cell(2, 60, 8, 3, (Ue(4, 2, "qpsk", "1/2"), Ue(9, 1, "16qam")), 15.36e6, 1, "per-user", 1, 12, 2)


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "ma cellule é.toml"
    path.write_bytes(text.encode(encoding))
    return Cell.load(path)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("small", (4, 256, 32, 4, 6, 8, 7.68e6, 2)),
        ("lab", (8, 1024, 72, 4, 12, 16, 15.36e6, 2)),
        ("paper", (64, 2048, 144, 8, 32, 128, 30.72e6, 3)),
        ("paper-128", (64, 2048, 144, 8, 128, 128, 30.72e6, 10)),
    ],
)
def test_presets(name, sizes):
    c = Cell.load(name)
    shape = (c.antennas, c.fft_size, c.cp_length, c.max_streams, len(c.ues), c.total_streams)
    assert (*shape, c.sample_rate, c.pilot_frames) == sizes


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_file_with_defaults_in_any_encoding(tmp_path, encoding, newline):
    assert load(tmp_path, TEXT.replace("\n", newline), encoding) == EXPECTED


def test_values_as_people_type_them(tmp_path):
    text = TEXT.replace("16qam", "16-QAM").replace(
        "[cell]", '[cell]\nchip_rate = "15.36M"\nspreading = "Per User"'
    )
    assert load(tmp_path, text) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("antennas", "antenas", "'antenas'.*did you mean 'antennas'"),
        ("antennas = 2", "", "lacks antennas"),
        ("antennas = 2", "antennas = 2.5", "whole number"),
        ("antennas = 2", "antennas = true", "whole number"),
        ("antennas = 2", "antennas = 10000000", "1 to 1024"),
        ("antennas = 2\nfft_size = 60", "antennas = 1024\nfft_size = 60000", "limit"),
        ("fft_size = 60", "fft_size = 61", "not a multiple.*60 or 63"),
        ("cp_length = 8", "cp_length = 60", "cp_length"),
        ("id = 9", "id = 4", "duplicate UE id 4"),
        ("streams = 1", "streams = 4", "UE 9 has 4 streams"),
        ("streams = 1", "streams = 3\n[[ue]]\nid = 1\nstreams = 2", "7 streams.*at most 6"),
        ("16qam", "8psk", "one of bpsk"),
        ("[cell]", '[cell]\nspreading = "zadoff-chu"\nzc_root = 5', "coprime"),
        ("[cell]", "[cell]\nchip_rate = nan", "chip_rate"),
        ("cp_length = 8", "cp_length = 40\npilot_frames = 1", "raise it to 2"),
        ("[cell]", "version = 2\n[cell]", "upgrade"),
        ("[cell]", "[cell", "not valid TOML.*line 2"),
    ],
)
def test_refusals_name_the_cause(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, TEXT.replace(old, new))


def test_unknown_name_lists_the_presets():
    with pytest.raises(InputError, match="small, lab, paper"):
        Cell.load("labb")


def test_cell_is_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        EXPECTED.antennas = 3


KEYS = [field.name for kind in (Cell, Ue) for field in dataclasses.fields(kind)] + ["version", "cell", "ue"]
VALUES = [
    "0",
    "1",
    "3",
    "-1",
    "60",
    "1e400",
    "nan",
    "2.5",
    "true",
    '"qpsk"',
    '"1.2.3k"',
    '""',
    "[1]",
    "{}",
    "9" * 30,
]
VALUES += ["1979-05-27", "[[]]", "{a = 1}", "[{}]", '"' + "9" * 5000 + '"']


@settings(derandomize=True, database=None, max_examples=400, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 15), st.sampled_from(KEYS), st.sampled_from(VALUES)), max_size=3),
    st.binary(max_size=3),
)
def test_any_file_loads_or_is_refused_in_words(tmp_path_factory, edits, junk):
    lines = TEXT.splitlines()
    for place, key, value in edits:
        lines = [line for line in lines if not line.startswith(f"{key} =")]
        lines.insert(place, f"{key} = {value}")
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_bytes("\n".join(lines).encode() + b"\n#" + junk)
    try:
        cell = Cell.load(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert cell.fft_size % cell.max_streams == 0 and cell.replace() == cell
