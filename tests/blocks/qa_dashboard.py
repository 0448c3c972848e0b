"""What the dashboard shows for given messages."""

import numpy as np
import pmt
import pytest
from display import application, wait_for
from gnuradio import cpscm, gr, pdu
from gnuradio.cpscm.blocks.control_messages import control_pdu
from gnuradio.cpscm.blocks.gui.allocation import RANGING, ue_colour
from gnuradio.cpscm.blocks.gui.plots import COLOURS
from gnuradio.cpscm.blocks.gui.response import response_db
from gnuradio.cpscm.blocks.gui.schedules import HISTORY
from gnuradio.cpscm.blocks.messages import to_vector
from gnuradio.cpscm.mac import control
from PyQt5 import QtCore, QtGui, QtWidgets

SMALL, LARGE = cpscm.Cell.load("small"), cpscm.Cell.load("paper-128")
live = pytest.mark.parametrize("board", [MMTC := cpscm.Cell.load("mmtc")], indirect=True)


def stats(cell, clipped=0, **changes):
    ue = {"on_air": True, "recent_loss": 0.25, "packets_ok": 30, "packets_lost": 2, "cfo_hz": -0.2}
    antenna = {"level_dbfs": -15.0, "noise_dbfs": None, "clipped": clipped}
    totals = {"version": 1, "locked": True, "warning": None, "gain_db": 2.5, "theory_gain_db": 3.0103}
    counts = {"streams": 8.0, "slots": 32, "slots_lost": 4, "gaps": 1, "slots_dropped": 7}
    ues = [{**ue, "id": u.id, "sinr_db": u.id / 2, "power_dbfs": -20.0} for u in cell.ues]
    return pmt.to_pmt({**totals, **counts, "ues": ues, "antennas": [antenna] * cell.antennas, **changes})


def scope(cell, ue_id, symbol):
    message = pmt.to_pmt({"slot": 0, "ue_ids": [ue_id]})
    for key, values in (("symbols", [symbol] * 256), ("taps", [[1, 0.8]] * cell.antennas)):
        message = pmt.dict_add(message, pmt.intern(key), to_vector(values, "c32"))
    return message


@pytest.fixture
def board(request):
    application()
    top, made = gr.top_block(), cpscm.dashboard(getattr(request, "param", SMALL))
    senders = {port: pdu.pdu_set(pmt.PMT_NIL, pmt.PMT_NIL) for port in ("stats", "scope", "schedules")}
    for port, sender in senders.items():
        top.msg_connect(sender, "pdus", made, port)

    def send(port, message):
        before = getattr(made.widget.view, port)
        senders[port].message_port_pub(pmt.intern("pdus"), message)
        wait_for(lambda: made.refresh() or made.error or getattr(made.widget.view, port) is not before)

    def schedule(slot, *grants, before=()):
        for message in (*before, control.message("schedule", slot=slot, grants=grants)):
            senders["schedules"].message_port_pub(pmt.intern("pdus"), control_pdu(message))
        wait_for(lambda: made.refresh() or made.error or slot in made.widget.view.schedules.slots)

    made.send, made.schedule = send, schedule
    made.widget.resize(1400, 850)
    made.widget.show()
    top.start()
    yield made
    top.stop()
    top.wait()
    made.widget.close()


def row(table, index):
    return [table.item(index, column).text() for column in range(table.columnCount())]


def ink(plot, colour):
    """Where a plot has pixels of one colour: y and x, as fractions of its size."""
    image = plot.widget.grab().toImage().convertToFormat(QtGui.QImage.Format_RGB32)
    pixels = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint32).reshape(image.height(), -1)
    return np.argwhere(pixels == QtGui.QColor(colour).rgb()) / pixels.shape


def test_figures_and_the_warning(board):
    status = board.widget.status
    board.send("stats", stats(SMALL, warning="too slow"))
    wanted = {"state": "Locked", "gain": "2.50 dB", "theory": "3.01 dB", "load": "6 / 8"}
    wanted |= {"packets": "180 / 12", "slots": "32", "lost": "4 / 1", "dropped": "7"}
    assert all(f">{text}<" in status.values[key].text() for key, text in wanted.items())
    assert status.warning.isVisible() and "too slow" in status.warning.text()
    assert row(board.widget.ues, 2) == ["3", "1.5", "25", "30", "2", "0", "-20.0"]
    board.send("stats", stats(SMALL, locked=False, gain_db=None))
    assert "Searching" in status.values["state"].text() and ">-<" in status.values["gain"].text()
    assert not status.warning.isVisible()


@pytest.mark.parametrize("board", [FIELD := cpscm.Cell.load("field")], indirect=True)
def test_each_ues_state_and_downlink(board):
    def message(seconds, down_bytes, up_bytes):
        down = {"sinr_db": 17.26, "modulation": "16qam", "code_rate": "3/4", "bytes": down_bytes}
        down |= {"queued_bytes": 1200, "delivered": 7, "retries": 3, "refused": 2, "unconfirmed": 1}
        mac = {"downlink": down, "bytes": up_bytes, "delivered": 9, "abandoned": 0}
        states = ["active", "ranging", *["absent"] * 14]
        ues = [
            ue | mac | {"state": state}
            for ue, state in zip(pmt.to_python(stats(FIELD))["ues"], states, strict=True)
        ]
        return stats(FIELD, ues=ues, air={}, samples=round(seconds * FIELD.sample_rate))

    table = board.widget.downlink
    board.send("stats", message(1, 0, 0))
    assert row(table, 0)[4] == "-"
    board.send("stats", message(3, 250_000, 10_000))
    assert row(table, 0) == [
        "1",
        "active",
        "17.3",
        "16QAM 3/4",
        "1,000",
        "1,200",
        "7",
        "3",
        "3",
        "40",
        "9",
        "0",
    ]
    assert row(table, 2)[:4] == ["3", "absent", "-", "-"]
    assert ">1 / 16<" in board.widget.status.values["joined"].text()
    board.send("stats", stats(FIELD))
    assert "the same cell" in str(board.error)


def test_clipping_is_red_only_while_it_lasts(board):
    colours = []
    for clipped in (0, 1500, 1500):
        board.send("stats", stats(SMALL, clipped))
        colours.append(board.widget.antennas.item(3, 3).foreground().color().name())
    assert colours[0] == colours[2] != colours[1]
    assert row(board.widget.antennas, 3) == ["3", "-15.0", "-", "1,500"]


def test_the_plots_draw_what_was_sent(board):
    window = board.widget
    board.send("scope", scope(SMALL, 1, -1 + 1j))
    wait_for(
        lambda: window.draw()
        or (len(at := ink(window.constellations.plots[0], COLOURS[0])) and at.max() < 0.3)
    )
    assert "silent" in window.constellations.titles[1].text()
    # Two taps in phase: a peak at the band's middle and a dip at its edges.
    wait_for(
        lambda: window.draw() or (len(at := ink(window.response.plot, COLOURS[3])) and np.ptp(at[:, 0]) > 0.3)
    )
    line = ink(window.response.plot, COLOURS[3])
    assert 0.4 < line[line[:, 0].argmin(), 1] < 0.7


@pytest.mark.parametrize("board", [LARGE], indirect=True)
def test_a_large_cell_is_paged(board):
    window = board.widget
    board.send("stats", stats(LARGE))
    board.send("scope", scope(LARGE, 128, 1))
    window.pager.setCurrentIndex(10)
    assert window.ues.rowCount() == 8 and row(window.ues, 7)[:2] == ["128", "64.0"]
    assert [plot.widget.isVisible() for plot in window.constellations.plots] == [True] * 8 + [False] * 4
    assert "QPSK" in window.constellations.titles[7].text() and window.view.selected.id == 121
    assert window.minimumSizeHint().width() <= 1400


def point(chart, slot, stream):
    at, none = chart.centre(slot, stream), QtCore.Qt.NoButton
    application().sendEvent(
        chart, QtGui.QMouseEvent(QtCore.QEvent.MouseMove, at, none, none, QtCore.Qt.NoModifier)
    )
    return chart.readout()


def colour(chart, slot, stream):
    return chart.grab().toImage().pixel(chart.centre(slot, stream))


@live
def test_the_allocation_shows_who_holds_which_streams(board):
    chart = board.widget.allocation
    assert chart.isVisible() and "No schedules" in chart.readout()
    board.schedule(4, {"ue_id": 9, "streams": 1, "ranging": True}, before=[control.message("status", slot=3)])
    board.schedule(
        5, {"ue_id": 200, "streams": 2, "modulation": "16qam", "code_rate": "3/4"}, {"ue_id": 7, "streams": 1}
    )
    board.schedule(6, {"ue_id": 200, "streams": 1})
    assert list(board.widget.view.schedules.slots) == [4, 5, 6]
    wanted = [ue_colour(7), ue_colour(200), ue_colour(200), chart.palette().base().color().rgb()]
    assert [colour(chart, 5, stream) for stream in range(4)] == wanted and len(set(wanted)) == 3
    assert colour(chart, 6, 0) == ue_colour(200) and colour(chart, 4, 5) == QtGui.QColor(RANGING).rgb()
    assert point(chart, 4, 5) == "Slot 4: UE 9, ranging"
    assert point(chart, 5, 3) == "Slot 5: 2 UEs on 3 streams"
    assert point(chart, 5, 2) == "Slot 5: UE 200, 2 streams, 16QAM 3/4"
    assert colour(chart, 6, 0) == ue_colour(200) and colour(chart, 5, 0) != ue_colour(7)
    board.schedule(1000, {"ue_id": 7, "streams": 1})
    assert "UE 200" in chart.readout()  # held under the pointer
    application().sendEvent(chart, QtCore.QEvent(QtCore.QEvent.Leave))
    board.widget.draw()
    assert colour(chart, 1000, 0) == ue_colour(7)


@live
def test_the_history_is_bounded_and_restarts_with_time(board):
    board.schedule(500, before=[control.message("schedule", slot=slot) for slot in range(500)])
    assert list(board.widget.view.schedules.slots) == list(range(501 - HISTORY, 501))
    board.schedule(2)
    assert list(board.widget.view.schedules.slots) == [2]


@live
@pytest.mark.parametrize("grant", [{"ue_id": 999}, {"ue_id": 1, "streams": 99}, "hello"])
def test_a_wrong_schedule_is_explained(board, grant):
    board.schedule(0, grant)
    assert isinstance(board.error, cpscm.InputError) and "same cell" in board.widget.status.warning.text()


@live
def test_a_live_cells_page_follows_those_heard(board):
    window = board.widget
    window.tabs.setCurrentIndex(1)
    board.schedule(0, {"ue_id": 200, "modulation": "16qam", "code_rate": "3/4"})
    board.send("stats", stats(MMTC))
    for ue_id, rate in ((200, "16QAM 3/4"), (31, "")):
        board.send("scope", scope(MMTC, ue_id, 1))
        assert window.constellations.titles[0].text() == f"<b>UE {ue_id}</b> &nbsp; {rate}"
        assert window.ues.rowCount() == 1 and row(window.ues, 0)[0] == str(ue_id)
        assert window.view.selected.id == ue_id
    window.response.ue.setCurrentText("UE 5")
    assert window.view.selected.id == 5 and not window.pager.isVisible()


def test_silence_clears_the_constellations(board):
    board.send("scope", scope(SMALL, 1, 1))
    assert "QPSK" in board.widget.constellations.titles[0].text()
    board.send("stats", stats(SMALL, streams=0.0))
    assert "silent" in board.widget.constellations.titles[0].text()


def test_it_says_when_messages_stop(board, monkeypatch):
    board.send("stats", stats(SMALL))
    monkeypatch.setattr("gnuradio.cpscm.blocks.gui.dashboard._STALE_S", -1)
    board.refresh()
    assert "No samples" in board.widget.status.values["state"].text()


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (stats(cpscm.Cell.load("lab")), "same cell"),
        (stats(SMALL, version=2), "version 2"),
        (scope(SMALL, 1, 1), "another message"),
        (pmt.intern("hello"), "another message"),
    ],
)
def test_a_wrong_message_is_explained(board, message, words):
    board.send("stats", message)
    assert isinstance(board.error, cpscm.InputError) and words in board.widget.status.warning.text()


def test_it_lets_a_finite_flowgraph_end():
    application()
    top, air = gr.top_block(), cpscm.simulated_cell(SMALL, slots=3)
    station, made = cpscm.base_station(SMALL), cpscm.dashboard(SMALL)
    for port in range(SMALL.antennas):
        top.connect((air, port), (station, port))
    for port in ("stats", "scope"):
        top.msg_connect(station, port, made, port)
    top.run()
    made.refresh()
    assert made.error is None and made.widget.view.stats is not None


def test_a_response_longer_than_the_plot_is_not_cut():
    taps = np.zeros((1, 300))
    taps[0, [0, 257]] = 1, 0.5
    power = abs(1 + 0.5 * np.exp(-2j * np.pi * 257 * (np.arange(256) / 256 - 0.5))) ** 2
    np.testing.assert_allclose(response_db(taps)[0], 10 * np.log10(power / 1.25), atol=1e-9)


@pytest.mark.parametrize("chosen", [None, QtCore.QSize(1000, 700)])
def test_a_small_window_grows_and_a_usable_one_is_left(chosen):
    app = application()
    made, window = cpscm.dashboard(SMALL), QtWidgets.QWidget()
    area = QtWidgets.QScrollArea(widgetResizable=True)  # as GRC generates it
    area.setWidget(made.widget)
    QtWidgets.QVBoxLayout(window).addWidget(area)
    if chosen:
        window.resize(chosen)
    window.show()
    app.processEvents()
    screen = app.primaryScreen().availableSize()
    wait_for(lambda: window.size() == (chosen or QtCore.QSize(1400, 900).boundedTo(screen)))
    window.close()
