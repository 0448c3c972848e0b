"""The stage blocks under interference, motion and cheap oscillators."""

import pytest
from gnuradio import blocks, gr
from gnuradio.cpscm.flowgraphs.run import run
from gnuradio.cpscm.flowgraphs.stages import StageReceiver
from qa_real_air import on_air

CASES = [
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


@pytest.mark.parametrize("name", CASES)
def test_every_packet_arrives_through_the_stages(name):
    cell, sent, samples = on_air(name, 3)
    got, _ = through_stages(cell, samples)
    assert list(map(len, got)) == list(map(len, sent))
    assert got == sent
