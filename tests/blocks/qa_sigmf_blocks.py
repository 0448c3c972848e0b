"""Recording and playing through GNU Radio."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, cpscm, gr

CELL = cpscm.Cell.load("small")
ROWS = (np.random.default_rng(0).integers(-999, 999, (4, 3000, 2)) / 32768) @ [1, 1j]


def record(path, stamps, datatype="cf32", rows=ROWS):
    """`stamps` maps an item to its sample number, counted from 100 s."""
    tags = [
        gr.python_to_tag((item, pmt.intern("rx_time"), pmt.to_pmt((100, n / CELL.sample_rate)), pmt.PMT_F))
        for item, n in stamps.items()
    ]
    top, sink = gr.top_block(), cpscm.sigmf_sink(CELL, path, datatype=datatype, frequency=3.5e9)
    for port, row in enumerate(rows):
        top.connect(blocks.vector_source_c(row, tags=tags), (sink, port))
    top.run()
    assert sink.error is None
    captures = json.loads(sink.writer.meta_path.read_text())["captures"]
    assert all(capture["core:frequency"] == 3.5e9 for capture in captures)
    return {capture["core:sample_start"]: capture["core:global_index"] for capture in captures}


def play(path, repeat=False):
    top, source = gr.top_block(), cpscm.sigmf_source(CELL, path, repeat)
    sinks = [blocks.vector_sink_c() for _ in ROWS]
    for port, sink in enumerate(sinks):
        top.connect((source, port), blocks.head(gr.sizeof_gr_complex, 6000), sink)
    top.run()
    assert source.error is None
    stamps = [
        {t.offset: round(pmt.to_python(t.value)[1] * CELL.sample_rate) for t in s.tags()} for s in sinks
    ]
    assert stamps == stamps[:1] * 4
    return np.array([sink.data() for sink in sinks]), stamps[0]


@pytest.mark.parametrize("datatype", ["cf32", "ci16"])
def test_samples_and_gaps_come_back(tmp_path, datatype):
    assert record(tmp_path / "a", {0: 0, 500: 500, 1000: 1234}, datatype) == {0: 0, 1000: 1234}
    rows, stamps = play(tmp_path / "a")
    np.testing.assert_array_equal(rows, ROWS)
    assert stamps == {0: 0, 1000: 1234}


def test_a_repeat_keeps_the_slot_grid(tmp_path):
    record(tmp_path / "a", {})
    rows, stamps = play(tmp_path / "a", repeat=True)
    np.testing.assert_array_equal(rows, np.tile(ROWS, 2))
    assert stamps == {0: 0, 3000: CELL.slot_samples}


def test_time_going_back_is_a_gap(tmp_path):
    assert record(tmp_path / "a", {0: 5000, 1000: 0}) == {0: 0, 1000: 1001}


def test_an_empty_recording_does_not_repeat_for_ever(tmp_path):
    record(tmp_path / "a", {}, rows=ROWS[:, :0])
    assert play(tmp_path / "a", repeat=True)[0].size == 0


def test_bad_arguments_spare_an_old_recording(tmp_path):
    record(tmp_path / "a", {})
    with pytest.raises(cpscm.InputError, match="sample_type"):
        cpscm.sigmf_sink(CELL, tmp_path / "a", sample_type="sc8")
    with pytest.raises(cpscm.InputError, match="antennas = 8"):
        cpscm.sigmf_source("lab", tmp_path / "a")
    with pytest.raises(cpscm.InputError, match="no recording"):
        cpscm.sigmf_source(CELL, "")
    np.testing.assert_array_equal(play(tmp_path / "a")[0], ROWS)
