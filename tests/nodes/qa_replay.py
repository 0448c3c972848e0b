"""A scheduled cell's recording gives, on replay, the messages that the base station gave."""

import contextlib
import json
import tarfile
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.cpscm import Cell, InputError, Ue
from gnuradio.cpscm.modem.grants import Grant
from gnuradio.cpscm.net.packet_outputs import OutputSettings
from gnuradio.cpscm.nodes import base_station
from gnuradio.cpscm.nodes.base_station import BaseStationSettings, run_base_station
from gnuradio.cpscm.nodes.control import ServerSettings
from gnuradio.cpscm.nodes.offline import DecodeSettings, decode_recording
from gnuradio.cpscm.nodes.replay import Replay
from gnuradio.cpscm.radio.settings import RecordingSettings
from gnuradio.cpscm.recording.grant_log import GrantLogWriter
from gnuradio.cpscm.recording.storage import on_disk
from gnuradio.cpscm.sim.channel import Channel
from gnuradio.cpscm.sim.scheduled_cell import ScheduledSimulation

CELL = Cell(4, 256, 32, 4, [Ue(k, 2) for k in (1, 2, 3)], chip_rate=3.84e6, live=True)
COUNTS = ("id", "packets_ok", "packets_lost", "bytes", "retries", "complete", "unfinished")


class Site:
    """The radio and the control plane, in step. The radio starts off the grid, drops samples and restarts."""

    def __init__(self):
        self.simulation = ScheduledSimulation(Channel(CELL, esn0_db=25, seed=3), load=0.2)
        self.ever = {ue.id for ue in CELL.ues}

    def server(self, scheduler, *_):
        self.scheduler = scheduler
        return self

    def serve(self):
        for sent in self.simulation.ues.outgoing(repeat=self.simulation.channel.slot % 10 == 0):
            if reply := self.scheduler.handle(sent):
                self.simulation.ues.handle(reply)

    def publish(self, schedule):
        self.simulation.ues.handle(schedule)

    def report(self):
        return {}

    def receive(self, cell, settings, sink, poll):
        channel = self.simulation.channel
        for step in range(220):
            if step in (0, 150):
                channel.slot = 7 if step else 1000
                self.simulation.first_slot = None
                sink.begin(channel.slot * cell.slot_samples + 1234)
            if step == 90:
                self.scheduler.roster.remove(2)  # as after a timeout
            rows = self.simulation.step()[:, 1234 * (step in (0, 150)) :]
            if step in (50, 51, 120):
                sink.skip(rows.shape[1])
            else:
                if step in (60, 61, 62):  # only the pilots come, so packets are heard and given up
                    rows[:, : 6 * cell.frame_length] = rows[:, 8 * cell.frame_length + cell.cp_length :] = 0
                # A fade, after which packets are sent again.
                sink.feed(list(0 * rows if 70 <= step < 80 else np.ascontiguousarray(rows)))
            sink.drain()  # or what the scheduler knows at each step would depend on the threads
        return {}


def station(**settings):
    messages = []
    outputs = OutputSettings(on_message=messages.append)
    totals = run_base_station(CELL, BaseStationSettings(outputs=outputs, **settings))
    return messages, totals


def counts(totals):
    return [[ue[key] for key in COUNTS] for ue in totals["ues"]]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, site = tmp_path_factory.mktemp("replay"), Site()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(base_station, "radio_for", lambda _: site)
        patch.setattr(base_station, "listening", lambda *_: contextlib.nullcontext())
        patch.setattr(base_station, "ControlServer", site.server)
        messages, totals = station(record=str(folder / "air"), control=ServerSettings(max_attempts=1))
    assert len(messages) > 50 and totals["packets_lost"] and sum(ue["retries"] for ue in totals["ues"])
    return SimpleNamespace(folder=folder, air=folder / "air", messages=messages, totals=totals, site=site)


def copy(run, folder):
    for path in run.folder.iterdir():
        (folder / path.name).write_bytes(path.read_bytes())
    return RecordingSettings(folder / "air")


def test_bs_gives_the_same_messages_and_can_record_them_again(run, tmp_path):
    for source, record in ((run.air, str(tmp_path / "again")), (tmp_path / "again", None)):
        messages, totals = station(radio=RecordingSettings(source), record=record)
        assert [message[:4] for message in messages] == [message[:4] for message in run.messages]
        assert counts(totals) == counts(run.totals)


def test_rx_gives_them_from_an_archive(run, tmp_path):
    with tarfile.open(tmp_path / "air.sigmf", "w") as archive:
        archive.add(run.folder, "air")
    totals = decode_recording(CELL, DecodeSettings((str(tmp_path / "air.sigmf"),), tmp_path))
    assert counts(totals) == counts(run.totals)
    for ue in CELL.ues:
        sent = b"".join(message.payload for message in run.messages if message.ue_id == ue.id)
        assert (tmp_path / f"ue{ue.id}.bin").read_bytes() == sent


def test_payloads_come_from_the_samples_and_sessions_are_not_kept(run, tmp_path):
    radio, data = copy(run, tmp_path), tmp_path / "air.sigmf-data"
    data.write_bytes(bytes(data.stat().st_size))
    messages, totals = station(radio=radio)
    assert not messages and totals["packets_lost"] >= len(run.messages)
    text = (tmp_path / "air.cpscm-grants").read_text()
    assert not any(terminal.session in text for terminal in run.site.simulation.ues.terminals.values())


def test_a_log_that_is_cut_damaged_newer_or_missing(run, tmp_path):
    radio, log = copy(run, tmp_path), tmp_path / "air.cpscm-grants"
    text = log.read_text()
    log.write_text(text[: len(text) // 2])
    messages, totals = station(radio=radio)
    assert messages and [m[:4] for m in messages] == [m[:4] for m in run.messages[: len(messages)]]
    assert any("ends early" in note for note in totals["notes"])
    for old, new, words in [
        ('"version":1', '"version":2', "upgrade"),
        ('{"type":"grant"', "{{", "damaged"),
        ('"streams":1', '"streams":99', "streams"),
    ]:
        log.write_text(text.replace(old, new, 1))
        with pytest.raises(InputError, match=words):
            station(radio=radio)
    log.unlink()
    with pytest.raises(InputError, match="no grants"):
        station(radio=radio)


def test_grants_are_read_as_a_stream(tmp_path):
    peaks = []
    for slots in (200, 2000):
        grants = [Grant(1, slot, 1, 0, slots=1, offset=slot, length=9, gain_db=-1.5) for slot in range(slots)]
        with GrantLogWriter(tmp_path / "air") as log:
            log.add({"type": "start", "sample": 0})
            for grant in grants:
                log.add({"type": "grant", "grant": grant.fields()})
            log.keep()
        assert json.loads(log.path.read_text().partition("\n")[0])["version"] == 1
        tracemalloc.start()
        replay = Replay(CELL, SimpleNamespace(grant_log=on_disk(log.path)))
        assert all(replay.grants.at(grant.first_slot) == {1: grant} for grant in grants)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 100_000


def test_retries_are_combined_in_a_replay_too(tmp_path, monkeypatch):
    cell, site = CELL.replace(code="ldpc"), Site()
    site.simulation = ScheduledSimulation(Channel(cell, esn0_db=3, seed=3), load=0.2)
    monkeypatch.setattr(base_station, "radio_for", lambda _: site)
    monkeypatch.setattr(base_station, "listening", lambda *_: contextlib.nullcontext())
    monkeypatch.setattr(base_station, "ControlServer", site.server)
    control, sent, replayed = ServerSettings(target_esn0_db=3, target_loss=0.4), [], []
    outputs = OutputSettings(on_message=sent.append)
    totals = run_base_station(
        cell, BaseStationSettings(outputs=outputs, record=str(tmp_path / "air"), control=control)
    )
    monkeypatch.undo()
    outputs = OutputSettings(on_message=replayed.append)
    run_base_station(cell, BaseStationSettings(outputs=outputs, radio=RecordingSettings(tmp_path / "air")))
    assert len(sent) > 30 and sum(ue["retries"] for ue in totals["ues"]) > 30
    assert [message[:4] for message in replayed] == [message[:4] for message in sent]
