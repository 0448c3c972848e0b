"""Told the truth, the receiver is limited by noise alone, whatever the timing and offsets."""

import pytest
from gnuradio import blocks, cpscm, gr
from gnuradio.cpscm.flowgraphs.loopback import Loopback
from helpers import finish

SMALL = cpscm.Cell.load("small").replace(data_frames=2)
OFFSETS = {"cfo_hz": -4500, "start_samples": 3001, "ue_delay_chips": 6, "dc_offset": 0.3, "lo_phase": True}


@pytest.mark.parametrize("oversampling", [1, 2])
@pytest.mark.parametrize("drift_ppm", [0, 5])
def test_the_truth_explains_the_samples(oversampling, drift_ppm):
    cell = SMALL.replace(oversampling=oversampling)
    top = Loopback(cell, 40, 12, 1, "tdl-c", {**OFFSETS, "drift_ppm": drift_ppm, "adc_bits": 14}, "perfect")
    finish(top)
    report = top.report()
    assert (report["packets_ok"], report["slots_missed"]) == (72, 0)
    assert report["sinr_db"] > 37


def test_a_missing_truth_is_an_error():
    top, block = gr.top_block(), cpscm.perfect_csi(SMALL)
    for antenna in range(4):
        top.connect(blocks.null_source(8), (block, antenna), blocks.null_sink(8))
    with pytest.raises(cpscm.InputError, match="no truth"):
        finish(top, seconds=10)
