"""The flowgraphs that need no radio: compiled by grcc, then run."""

import dataclasses
import importlib.util
import io
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import pmt
import pytest
from display import application, wait_for
from gnuradio import blocks, cpscm
from gnuradio.cpscm.modem.traffic import random_payload

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = (
    "loopback_stages",
    "link_stages",
    "simulated_cell",
    "record",
    "replay",
    "live_cell",
    "send_text",
    "duplex_cell",
)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    env = {**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    # grcc's own interpreter would not see a module that is installed in a venv.
    files = [ROOT / f"examples/{name}.grc" for name in EXAMPLES]
    subprocess.run(
        [sys.executable, shutil.which("grcc"), "-o", folder, *files], env=env, check=True, timeout=300
    )
    return folder


@pytest.fixture
def example(compiled, tmp_path, monkeypatch):
    application()
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(compiled)  # for embedded Python blocks

    def make(name):
        spec = importlib.util.spec_from_file_location(name, compiled / f"{name}.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return getattr(module, name)()

    return make


@contextmanager
def running(top, decoder=None, ues=6):
    """Afterwards, every packet from `decoder` must be the one that its UE sent."""
    store = blocks.message_debug()
    if decoder:
        top.msg_connect(decoder, "pdus", store, "store")
    top.start()
    try:
        yield store
    finally:
        top.stop()
        top.wait()
    heard = set()
    for index in range(store.num_messages()):
        message = store.get_message(index)
        meta, data = pmt.to_python(pmt.car(message)), bytes(pmt.u8vector_elements(pmt.cdr(message)))
        assert data == random_payload(1, meta["ue_id"], meta["sequence"], len(data))
        heard.add(meta["ue_id"])
    assert heard == (set(range(1, ues + 1)) if decoder else set())


def senders(store):
    return {pmt.to_python(pmt.car(store.get_message(n)))["ue_id"] for n in range(store.num_messages())}


def decoded(block):
    assert block.error is None
    return min(ue["packets_ok"] for ue in block.report()["ues"])


def shown(top, key):
    assert top.dashboard.error is None
    return top.dashboard.widget.status.values[key].text()


def test_the_papers_chain(example):
    top = example("loopback_stages")
    top.set_esn0_db(25)
    with running(top):
        wait_for(lambda: top.probe.frames() >= 120)
    assert top.probe.report()["gain_db"] == pytest.approx(3.01, abs=0.4)
    assert top.probe.report()["ber"] == 0


def test_the_whole_link_stage_by_stage(example):
    top = example("link_stages")
    with running(top, top.decoder):
        wait_for(lambda: decoded(top.decoder) >= 8)
    assert not any(ue["packets_lost"] for ue in top.decoder.report()["ues"])


def test_the_simulated_cell_follows_its_sliders(example):
    top = example("simulated_cell")
    with running(top, top.receiver):
        wait_for(lambda: decoded(top.receiver) >= 8 and ">6 / 8<" in shown(top, "load"))
        top.set_ues_on_air(3)
        top.set_esn0_db(25)
        top.set_cfo_hz(100)
        top.set_doppler_hz(10)
        wait_for(lambda: ">3 / 5<" in shown(top, "load"))
    air = top.air.simulator
    assert (air.settings.cfo_hz, air.settings.doppler_hz, air.noise_var) == (100, 10, 10**-2.5)


def test_the_live_cell_delivers_and_follows_its_sliders(example, monkeypatch):
    # Each UE takes a slot to join, so the preset is cut down to six.
    mmtc, load = cpscm.Cell.load("mmtc"), cpscm.Cell.load
    few = dataclasses.replace(mmtc, ues=mmtc.ues[:6])
    monkeypatch.setattr(cpscm.Cell, "load", lambda source: few if source == "mmtc" else load(source))
    top = example("live_cell")
    top.set_load(0)
    simulation, schedules = top.air.simulation, top.dashboard.widget.view.schedules
    with running(top, top.scheduler) as store:
        wait_for(lambda: simulation.traffic_slots >= 10)
        assert not simulation.offered
        top.set_load(1)
        top.set_esn0_db(25)
        wait_for(lambda: len(senders(store)) == 6 and "Locked" in shown(top, "state"))
        wait_for(lambda: any(len(shares) > 1 for shares in schedules.slots.values()))
    assert top.air.simulator.noise_var == 10**-2.5


def test_the_cell_with_a_downlink_echoes_and_shows_its_ues(example, monkeypatch):
    field, load = cpscm.Cell.load("field"), cpscm.Cell.load
    few = field.replace(ues=field.ues[:3])
    monkeypatch.setattr(cpscm.Cell, "load", lambda source: few if source == "field" else load(source))
    top = example("duplex_cell")
    top.set_load(0.1)
    top.set_esn0_db(20)
    table = top.dashboard.widget.downlink

    def echoed(row):
        return table.rowCount() and table.item(row, 1).text() == "active" and table.item(row, 6).text() != "0"

    with running(top, top.air, ues=3):
        wait_for(lambda: ">3 / 3<" in shown(top, "joined") and all(map(echoed, range(3))))
    assert top.air.simulation.channel.noise_var == 10**-2


def test_three_ues_send_the_text_that_is_typed(example):
    top = example("send_text_gui")
    top.set_text2("Grüße")
    for strobe in (top.strobe1, top.strobe2, top.strobe3):
        strobe.set_period(200)
    printed = io.StringIO()
    expected = {"UE 1: Hello from UE 1", "UE 2: Grüße", "UE 3: All at the same time"}
    with redirect_stdout(printed), running(top):
        wait_for(lambda: expected <= set(printed.getvalue().splitlines()))


def test_record_then_replay(example):
    recording = example("record")
    recording.run()
    top = example("replay")
    top.set_pace(1000)
    with running(top, top.receiver):
        # More than the recording holds, so it has repeated.
        wait_for(lambda: decoded(top.receiver) >= 220 and "Locked" in shown(top, "state"))
    assert not any(ue["packets_lost"] for ue in top.receiver.report()["ues"])


def test_run_sh_opens_companion_in_the_venv(tmp_path):
    """In a copy that is already set up, with a stand-in for the GUI."""
    root, tools = tmp_path / "module", tmp_path / "tools"
    (root / ".venv/bin").mkdir(parents=True)
    tools.mkdir()
    for name in ("run.sh", "pyproject.toml"):
        shutil.copy(ROOT / name, root)
    for name in ("python", "cpscm"):
        (root / ".venv/bin" / name).symlink_to(sys.executable)
    subprocess.run("{ pwd -P; cat pyproject.toml run.sh; } | sha256sum > .venv/stamp", shell=True, cwd=root)
    (tools / "gnuradio-companion").write_text(
        "import os, sys; print(sys.executable, os.environ['GRC_BLOCKS_PATH'], os.getcwd(), *sys.argv[1:])"
    )
    (tools / "gnuradio-companion").chmod(0o755)
    env = {"PATH": f"{tools}:{os.environ['PATH']}", "DISPLAY": "unused"}
    output = subprocess.check_output([root / "run.sh", "grc", "mine.grc"], cwd=tools, env=env, text=True)
    assert output.split() == [f"{root}/.venv/bin/python", f"{root}/grc", str(tools), "mine.grc"]
