"""Base stations and UEs, started from Python with no command line."""

import pytest
from gnuradio.cpscm import Cell, InputError, Ue
from gnuradio.cpscm.net.packet_outputs import OutputSettings
from gnuradio.cpscm.nodes.base_station import BaseStationSettings, run_base_station
from gnuradio.cpscm.nodes.control import ServerSettings
from gnuradio.cpscm.nodes.running import Stop
from gnuradio.cpscm.nodes.ue import UeSettings, run_ues
from gnuradio.cpscm.radio.settings import RecordingSettings

# With one antenna, a UE's recording is also what the base station would hear.
CELL = Cell(1, 256, 32, 4, [Ue(1, 1)])
TEXT = b"Sent and received by a Python program. " * 30


@pytest.fixture
def recording(tmp_path):
    (tmp_path / "text").write_bytes(TEXT)
    radio = RecordingSettings(tmp_path / "air.sigmf-meta")
    totals = run_ues(CELL, UeSettings({1: str(tmp_path / "text")}, radio))
    assert totals["ues"][0]["finished"]
    return radio


def test_text_goes_from_a_ue_to_a_callback_and_a_file(recording, tmp_path):
    messages = []
    outputs = OutputSettings(directory=tmp_path / "out", on_message=messages.append)
    totals = run_base_station(CELL, BaseStationSettings(recording, outputs))
    assert b"".join(message.payload for message in messages) == TEXT
    assert (tmp_path / "out/ue1.bin").read_bytes() == TEXT
    assert (totals["packets_lost"], totals["stopped_by"]) == (0, "end")


def test_the_caller_can_stop_a_base_station(recording):
    stop = Stop()
    outputs = OutputSettings(on_message=lambda _: stop.request("enough"))
    endless = RecordingSettings(recording.path, loop=True)
    assert run_base_station(CELL, BaseStationSettings(endless, outputs), stop)["stopped_by"] == "enough"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (BaseStationSettings("zmq"), "give ZmqSettings"),
        (BaseStationSettings(control=ServerSettings()), "fixed cell"),
    ],
)
def test_wrong_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        run_base_station(CELL, settings)
