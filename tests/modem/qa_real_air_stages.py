"""The stage blocks under interference, motion and cheap oscillators."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio.cpscm.flowgraphs.run import run
from gnuradio.cpscm.flowgraphs.stages import StageReceiver
from qa_real_air import CASES, on_air

NAMES = [
    "small, tone",
    "small, interferer",
    "small, skew",
    "phase noise",
    "bursts",
    "two oscillators",
    "400 Hz",
]


def through_stages(cell, samples):
    top, results = gr.top_block(), []
    chain = StageReceiver(top, cell)
    chain.decoder.watch(lambda result, _: results.append(result))
    for antenna, row in enumerate(samples):
        top.connect(blocks.vector_source_c(row), (chain.input, antenna))
    run(top)
    return [[r.packets[k] for r in results if k in r.packets] for k in range(len(cell.ues))], chain


@pytest.mark.parametrize("name", NAMES)
def test_every_packet_arrives_through_the_stages(name):
    cell, sent, samples = on_air(name, 3)
    got, chain = through_stages(cell, samples)
    assert list(map(len, got)) == list(map(len, sent))
    assert got == sent
    report, cure = chain.decoder.report(), CASES[name][3]
    assert report["cures"][cure]
    assert (report["interference"] is None) == (cure in ("radios", "tracking"))
    if cure == "tones":
        assert report["interference"]["peak_hz"] == pytest.approx(507e3, abs=30e3)
        assert 10 ** (report["interference"]["power_dbfs"] / 10) == pytest.approx(samples.var(), rel=0.1)
    if name == "400 Hz":
        assert np.median([ue["doppler_hz"] for ue in report["ues"]]) == pytest.approx(400, rel=0.25)
