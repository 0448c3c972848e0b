"""A mock USRP that cannot make the cell's rate: 200 MHz / 26 in place of 7.68 MS/s."""

import numpy as np
import pytest
from gnuradio.cpscm import Cell
from gnuradio.cpscm.modem.bursts import FixedBursts
from gnuradio.cpscm.modem.receiver import Receiver
from gnuradio.cpscm.modem.traffic import FileTraffic
from gnuradio.cpscm.radio import mock, usrp
from gnuradio.cpscm.radio.settings import UsrpSettings
from scipy import signal
from usrp_bench import bar_radios

CELL = Cell.load("small")
RADIO = "type=mock,master_clock_rate=200e6"


@pytest.fixture(autouse=True)
def no_radio(monkeypatch):
    bar_radios(monkeypatch.setattr)


def test_a_base_station_decodes(capsys):
    receiver = Receiver(CELL, lambda *_: None)
    usrp.receive(CELL, UsrpSettings((f"{RADIO},slots=16",)), receiver, lambda: True)
    assert all(ue["packets_ok"] >= 10 and not ue["packets_lost"] for ue in receiver.report()["ues"])
    assert "resampling between 7692307" in capsys.readouterr().err


def test_a_ue_is_decoded(monkeypatch, tmp_path):
    made, pieces, messages = mock.MockUhd(CELL), [], []

    def sink(*args):
        radio = type(made).usrp_sink(made, *args)
        radio.on_air = lambda start, rows: pieces.append(rows[0].copy())
        return radio

    made.usrp_sink = sink
    monkeypatch.setattr(mock, "MockUhd", lambda cell: made)
    (tmp_path / "in").write_bytes(data := np.random.default_rng(0).bytes(1500))
    source = FixedBursts(CELL, {1: FileTraffic(str(tmp_path / "in"))})
    usrp.transmit(CELL, UsrpSettings((RADIO,)), source, lambda: True)
    heard = signal.resample_poly(np.pad(np.concatenate(pieces), 3000), 624, 625).astype(np.complex64)
    receiver = Receiver(CELL, lambda _, new: messages.extend(new))
    receiver.feed([heard] * CELL.antennas)
    receiver.finish()
    assert b"".join(message.payload for message in messages) == data
