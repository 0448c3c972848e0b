"""What version 0.1.0 wrote is still read, and still written. Keys may be added. Never loosen these tests."""

import json
import re
import shutil
import struct
import tempfile
from pathlib import Path

import numpy as np
import pytest
import release_runs as runs
from release_runs import AIR_HEADER, FILES, STORED, json_keys, read_frames, stored

REPORTS = stored("interface/reports.json")
MESSAGE = (FILES / "message.txt").read_bytes()
ANTENNAS = STORED / "wire/antennas.sigmf-meta"
FROM_UE, FROM_BS, FROM_CTL = (stored(f"wire/control-{end}.json") for end in ("ue", "bs", "ctl"))


@pytest.fixture
def folder():
    """pytest's own folders can be too long a path for an ipc:// endpoint."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def check_keys(name, report):
    assert not set(REPORTS[name]) - json_keys(report)


def check_holds(current, released, ignore=()):
    """`current` has every key of `released`, with the same value unless the key is in `ignore`."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in current
            if key not in ignore:
                check_holds(current[key], value, ignore)
    elif isinstance(released, list):
        for now, was in zip(current, released, strict=True):
            check_holds(now, was, ignore)
    else:
        assert current == (pytest.approx(released) if isinstance(released, float) else released)


def check_samples(current, released, dtype="<f4"):
    """Equal but for rounding, which differs between processors."""
    now, was = (np.frombuffer(data, dtype).astype(float) for data in (current, released))
    np.testing.assert_allclose(now, was, rtol=0, atol=1 if dtype == "<i2" else 2e-5)


def check_frames(current, released, ues=0):
    size = AIR_HEADER.size
    for now, was in zip(current, released, strict=True):
        assert now[:size] == was[:size]
        if runs.kind_of(was) == runs.HELLO:
            check_holds(json.loads(now[size:]), json.loads(was[size:]))
        else:
            end = max(size, len(was) - ues)  # a burst ends with a byte for each UE
            check_samples(now[size:end], was[size:end])
            assert now[end:] == was[end:]


def check_recording(meta, released):
    was = json.loads(released.read_text())
    ignore = ("core:sha512", "core:version", "core:recorder", "core:datetime")
    check_holds(json.loads(meta.read_text()), was, ignore)
    data = (path.with_suffix(".sigmf-data").read_bytes() for path in (meta, released))
    check_samples(*data, "<i2" if was["global"]["core:datatype"] == "ci16_le" else "<f4")


def check_delivered(folder):
    assert [(folder / f"out/ue{ue_id}.bin").read_bytes() for ue_id in (1, 2)] == [MESSAGE] * 2


@pytest.mark.parametrize("name", runs.reports(Path()))
def test_report_keys(name, folder):
    check_keys(name, runs.reports(folder)[name]())


@pytest.mark.parametrize(("cell", "ue_id", "sample_format"), runs.TRANSMISSIONS)
def test_tx_gives_the_released_signal(cell, ue_id, sample_format, folder):
    meta = Path(runs.transmit(cell, ue_id, sample_format, folder)["output"])
    check_recording(meta, FILES / meta.name)


def test_rx_decodes_the_released_recording(folder):
    runs.cpscm("rx", runs.FIXED, "--input", ANTENNAS, "--output-dir", folder / "out")
    check_delivered(folder)


def test_message_frames(capfdbinary):
    def messages(data):
        while data:
            *header, size, sinr_db = struct.unpack_from("<4sHHIqIf", data)
            yield (*header, data[28 : 28 + size]), sinr_db
            data = data[28 + size :]

    assert runs.write_framed_messages() == 0
    current = dict(messages(capfdbinary.readouterr().out))
    released = dict(messages((STORED / "wire/messages.bin").read_bytes()))
    assert released and current == pytest.approx(released, abs=3)  # the SINR is an estimate


def test_ue_sends_the_released_air_frames(folder):
    report, frames = runs.ue_on_air(folder)
    check_frames(frames, read_frames("ue.frames"), ues=2)
    check_keys("ue", report)


def test_channel_turns_released_bursts_into_released_samples(folder):
    report, frames = runs.channel_on_air(folder, read_frames("ue.frames"))
    check_frames(frames, read_frames("channel.frames"))
    check_keys("channel", report)


def test_bs_decodes_records_and_publishes_released_air_frames(folder):
    report, (frames, figures) = runs.station_on_air(folder, read_frames("channel.frames"))
    check_frames(frames, read_frames("bs.frames"))
    check_delivered(folder)
    check_recording(folder / ANTENNAS.name, ANTENNAS)
    check_keys("bs", report)
    check_keys("live figures", figures)
    assert figures["version"] == stored("wire/live-figures.json")["version"]


def test_bs_answers_a_released_client_with_released_keys(folder):
    report, replies = runs.live_station(folder, FROM_UE["join"])
    check_holds(replies, FROM_BS, ignore=("session", "slot", "first_slot"))
    check_keys("bs live", report)


def test_ue_follows_a_released_schedule(folder):
    report, requests = runs.live_ue(folder, FROM_BS["schedule"])
    check_holds(requests, FROM_UE, ignore=("session",))
    check_frames([requests["burst"]], read_frames("ranging.frames"), ues=1)
    check_keys("ue live", report)


@pytest.mark.parametrize("action", FROM_CTL)
def test_ctl_sends_the_released_request(action, folder):
    report, request = runs.ctl(folder, action, FROM_BS["status"])
    check_holds(request, FROM_CTL[action])
    check_holds(report, FROM_BS["status"])


def test_key_files(folder):
    runs.cpscm("keygen", folder / "example")
    for name in ("example.key", "example.pub"):
        kind = (FILES / name).read_text().split()[0]
        assert re.fullmatch(kind + r" \S{40}\n", (folder / name).read_text())


def test_study_resumes_the_released_journal_to_the_released_results(folder):
    shutil.copy(STORED / "study/journal.txt", folder)
    report = runs.study(folder)
    assert report["resumed"] == report["trials"] > 0
    check_keys("study", report)
    for path in (STORED / "study").glob("*.json"):
        check_holds(json.loads((folder / path.name).read_text()), json.loads(path.read_text()))
    for path in (STORED / "study").glob("*.csv"):
        now, was = (each.read_text().splitlines() for each in (folder / path.name, path))
        assert len(now) == len(was) and set(was[0].split(",")) <= set(now[0].split(","))
