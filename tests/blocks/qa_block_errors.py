"""One block's error ends its whole flowgraph, and no other."""

import signal

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.cpscm.blocks.base import GuardedBlock
from gnuradio.cpscm.flowgraphs.run import run
from helpers import finish


class Faulty(GuardedBlock):
    def __init__(self, where):
        super().__init__([np.complex64], [])
        self.where, self.calls = where, 0
        self.listen("in", lambda message: self.fail_in("handler"))

    def fail_in(self, place):
        if place == self.where:
            raise RuntimeError(f"fault in {place}")

    def prepare(self):
        self.fail_in("start")

    def process(self, inputs, outputs):
        self.fail_in("work")
        self.calls += 1
        self.consume_each(len(inputs[0]))
        return len(inputs[0])


def endless(block):
    """The block inside a hier block, beside a strobe and a branch that never end."""
    top, inner = gr.top_block(), gr.hier_block2("inner", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
    inner.connect(blocks.null_source(8), blocks.throttle(8, 1e6), block)
    inner.msg_connect(blocks.message_strobe(pmt.PMT_T, 10), "strobe", block, "in")
    top.connect(inner)
    top.connect(blocks.null_source(8), blocks.throttle(8, 1e6), blocks.null_sink(8))
    return top


@pytest.mark.parametrize("where", ["start", "work", "handler"])
def test_a_plain_run_ends_and_says_why_once(where, capsys):
    block = Faulty(where)
    finish(endless(block), gr.top_block.run, seconds=10)
    assert str(block.error) == f"fault in {where}"
    assert capsys.readouterr().err.count(f"RuntimeError: fault in {where}") == 1


def test_run_raises_the_error_and_other_flowgraphs_go_on():
    healthy, faulty = Faulty(None), Faulty("work")
    other = endless(healthy)

    def progress():
        if faulty.error is None:
            with pytest.raises(RuntimeError, match="fault in work"):
                finish(endless(faulty), seconds=10)
            healthy.calls = 0
        elif healthy.calls > 10:
            raise TimeoutError("still running")

    with pytest.raises(TimeoutError, match="still running"):
        finish(other, lambda top: run(top, progress), seconds=20)


def test_ctrl_c_stops_the_flowgraph():
    block = Faulty(None)
    stopped = []
    block.stop = lambda: stopped.append(True) or True
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            finish(endless(block), lambda top: run(top, lambda: signal.raise_signal(signal.SIGINT)), 10)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert stopped
