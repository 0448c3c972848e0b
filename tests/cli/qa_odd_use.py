"""Valid but unusual cells, files and ways to run a flowgraph."""

import threading

import numpy as np
import pytest
from gnuradio import blocks, cpscm, gr
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.cell.text import decode, read_text
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.recording.metadata import parse_recording
from gnuradio.cpscm.recording.writer import Writer
from helpers import finish
from link import receive, send

ONE = Cell(1, 256, 16, 4, [Ue(1, 2)])


@pytest.mark.parametrize("oversampling", [1, 2])
@pytest.mark.parametrize("slots", [1, 3])
def test_pilots_at_the_first_sample_are_found(slots, oversampling):
    cell = ONE.replace(data_frames=1, oversampling=oversampling)
    sent, signals = send(np.random.default_rng(0), cell, slots)
    assert receive(cell, np.array(signals))[0] == sent


def test_base_station_takes_every_sample_after_unlock_and_in_a_second_run():
    _, (signal,) = send(np.random.default_rng(0), ONE, 4)
    top, station, heard = gr.top_block(), cpscm.base_station(ONE), threading.Event()
    station.watch(lambda *_: heard.set())
    endless, last = blocks.vector_source_c(signal, True), blocks.vector_source_c(signal)
    top.connect(endless, station)
    top.start()
    started = heard.wait(60)
    top.lock()
    top.disconnect(endless, station)
    top.connect(last, station)
    counts = []
    prepare = station.prepare
    station.prepare = lambda: (counts.append(station.report()["samples"]), prepare())
    top.unlock()
    top.wait()
    assert started
    assert station.report()["samples"] - counts[-1] == len(signal)
    last.rewind()
    finish(top)
    assert station.report()["samples"] - counts[-1] == len(signal)


@pytest.mark.parametrize("rate", [0, 1e-320, 1e13, 1e308])
def test_an_absurd_chip_rate_is_refused(rate):
    with pytest.raises(InputError, match=r"chip_rate.*from 1 to"):
        ONE.replace(chip_rate=rate)


def test_a_pasted_cell_file(tmp_path):
    path = tmp_path / "ma cellule é.toml"
    text = "[cell]\nantennas =\xa01\nfft_size\u202f= 256\ncp_length = 16\nmax_streams = 4 # it's L\n"
    path.write_text(text + "[[ue]]\nid = 1\nstreams = 2\nmodulation = \u201cQPSK\u201d\n", "utf-8")
    assert Cell.load(path) == ONE


@pytest.mark.parametrize(
    ("head", "note", "encoding"),
    [("", "表示 表", "cp932"), ("// rig 2\n", "é\\\\", "cp1252"), ("\xa0", "", "utf-8")],
)
def test_metadata_as_people_save_it(head, note, encoding):
    fields = f'"core:description": "{note}", "core:datatype": "ci16_le", "core:num_channels": 3'
    assert parse_recording(decode(f'{head}{{"global": {{{fields}}}}}'.encode(encoding))).channels == 3


def test_a_no_break_space_in_a_name_is_kept(tmp_path):
    (path := tmp_path / "study.toml").write_text('cell =\xa0"a\xa0b.toml"', "utf-8")
    assert read_text(path, 100) == 'cell = "a\xa0b.toml"'


@pytest.mark.parametrize("name", [".", "..", "out/."])
def test_a_folder_is_no_name_for_a_recording(tmp_path, name):
    with pytest.raises(InputError, match="give a name"):
        Writer(f"{tmp_path}/{name}", 1e6)


def test_a_preset_in_capitals():
    assert Cell.load("Lab") is Cell.load("lab")
