"""An earlier run's files stay until there is new data for them."""

import json

import numpy as np
from gnuradio.cpscm.cell import Cell
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.recording.outputs import UeFiles
from gnuradio.cpscm.recording.writer import Writer


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def record(name, count, rate=1e6, channels=1):
    with Writer(name, rate, channels) as writer:
        writer.write([np.full(count, count, np.complex64)] * channels)
    return writer


def test_a_recording_is_replaced_by_samples_and_not_before(tmp_path):
    record(tmp_path / "air", 9)
    before = contents(tmp_path)
    record(tmp_path / "air", 0, 2e6)
    assert contents(tmp_path) == before
    writer = record(tmp_path / "air", 2, 2e6)
    assert np.fromfile(writer.data_path, np.complex64).tolist() == [2, 2]
    assert json.loads(writer.meta_path.read_text())["global"]["core:sample_rate"] == 2e6


def test_a_ue_file_is_replaced_by_its_first_message_even_an_empty_one(tmp_path):
    for ue_id in (1, 2, 3):
        (tmp_path / f"ue{ue_id}.bin").write_bytes(b"earlier")
    files = UeFiles(tmp_path, [1, 2, 3, 4])
    for ue_id, payload in ((1, b"a"), (1, b"b"), (3, b"")):
        files.write(ue_id, payload)
        files.flush()
    assert contents(tmp_path) == {"ue1.bin": b"ab", "ue2.bin": b"earlier", "ue3.bin": b"", "ue4.bin": b""}
    assert files.kept == [tmp_path / "ue2.bin"]


def test_bs_that_gets_no_sample_keeps_everything_and_says_so(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record("old", 9)
    for ue in Cell.load("small").ues:
        (tmp_path / f"ue{ue.id}.bin").write_bytes(b"earlier")
    before = contents(tmp_path)
    flags = "--air ipc://nobody --seconds 0 --output-dir . --record old.sigmf-meta --json"
    main(["bs", "small", *flags.split()])
    assert contents(tmp_path) == before
    assert set(json.loads(capfd.readouterr().out)["files_kept"]) == set(before) - {"old.sigmf-data"}
