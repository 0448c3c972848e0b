"""gr-qtgui sinks that are given their data by the Qt thread.

A sink posts an event to that thread for each update. As the updates start there too, they cannot pile up.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr, pdu, qtgui
from PyQt5 import QtWidgets, sip

from ..messages import to_vector

COLOURS = ("#1f77b4", "#d62728", "#2ca02c", "#ff7f0e")
# A sink drops an update that follows another within this time.
_UPDATE_S = 0.001


class Plot(NamedTuple):
    sink: Any
    widget: QtWidgets.QWidget
    show: Callable[[np.ndarray], None]


class Plots:
    """Makes plots inside the hier block `owner`, fed from message ports that it adds to `sender`."""

    def __init__(self, owner: gr.hier_block2, sender: gr.basic_block) -> None:
        self._owner, self._sender = owner, sender
        self._count = 0

    def constellation(self) -> Plot:
        sink = qtgui.const_sink_c(256, "", 0, None)
        sink.set_x_axis(-1.6, 1.6)
        sink.set_y_axis(-1.6, 1.6)
        sink.enable_axis_labels(False)
        sink.disable_legend()
        sink.set_line_color(0, COLOURS[0])
        return self._plot(sink, sink, "in", "c32")

    def lines(self, count: int, x: np.ndarray, x_label: str, y_label: str) -> Plot:
        """A plot whose `show` takes [count, x], for evenly spaced `x`."""
        sink = qtgui.vector_sink_f(len(x), x[0], x[1] - x[0], x_label, y_label, "", count, None)
        source = pdu.pdu_to_tagged_stream(gr.types.float_t, "length")
        # GNU Radio 3.10.5's sink draws the second vector on offer, so each line is sent twice.
        split = blocks.deinterleave(gr.sizeof_float * len(x), 2)
        sink.set_output_multiple(2)
        self._owner.connect(source, blocks.stream_to_vector(gr.sizeof_float, len(x)), split)
        for line in range(count):
            sink.set_line_width(line, 2)
            sink.set_line_color(line, COLOURS[line])
            self._owner.connect((split, line), (sink, line))
        plot = self._plot(sink, source, "pdus", "f32")
        # This sink has no call to drop its legend, which takes a quarter of the width.
        for child in plot.widget.findChildren(QtWidgets.QFrame):
            if child.inherits("QwtLegend"):
                sip.delete(child)
                break
        return plot._replace(show=lambda lines: plot.show(np.repeat(lines, 2, axis=0)))

    def _plot(self, sink: Any, target: Any, port: str, kind: str) -> Plot:
        self._count += 1
        sender, name = self._sender, pmt.intern(f"plot{self._count}")
        sender.message_port_register_out(name)
        self._owner.msg_connect(sender, name, target, pmt.intern(port))
        sink.set_update_time(_UPDATE_S)

        def show(values: np.ndarray) -> None:
            sender.message_port_pub(name, pmt.cons(pmt.make_dict(), to_vector(values, kind)))

        widget: Any = sip.wrapinstance(sink.qwidget(), QtWidgets.QWidget)  # type: ignore[arg-type]
        # Qwt's own size hints would push a page of plots off the screen.
        widget.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        widget.setMinimumSize(120, 110)
        return Plot(sink, widget, show)
