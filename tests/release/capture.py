"""How stored/ was written, by version 0.1.0 (commit 1d763d2). Never run it on a later version.

Usage: python capture.py CHECKOUT, with that checkout's package on PYTHONPATH as gnuradio.cpscm.
The cell files, the study file and message.txt are inputs, written by hand.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import release_interface as interface
import release_runs as runs
from gnuradio import cpscm
from release_runs import FILES, STORED

WIRE = STORED / "wire"
ACTIONS = ["status", "set 2 --streams 1 --modulation bpsk --rate 2/3", "release 2", "policy round-robin"]


def store(name, entries):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (STORED / name).write_text(f"{{\n{lines}\n}}\n")


def capture_wire(folder):
    reports = {}
    reports["ue"], frames = runs.ue_on_air(folder)
    runs.write_frames(WIRE / "ue.frames", frames)
    reports["channel"], frames = runs.channel_on_air(folder, frames)
    runs.write_frames(WIRE / "channel.frames", frames)
    reports["bs"], (frames, reports["live figures"]) = runs.station_on_air(folder, frames)
    runs.write_frames(WIRE / "bs.frames", frames)
    store("wire/live-figures.json", reports["live figures"])
    for path in folder.glob("antennas.sigmf-*"):
        shutil.copy(path, WIRE)
    stdout = os.dup(1)
    with open(WIRE / "messages.bin", "wb") as file:
        os.dup2(file.fileno(), 1)
        runs.write_framed_messages()
    os.dup2(stdout, 1)

    reports["bs live"], replies = runs.live_station(folder, runs.live_ue(folder)[1]["join"])
    reports["ue live"], requests = runs.live_ue(folder, replies["schedule"])
    runs.write_frames(WIRE / "ranging.frames", [requests.pop("burst")])
    store("wire/control-bs.json", replies)
    store("wire/control-ue.json", requests)
    store("wire/control-ctl.json", {each: runs.ctl(folder, each, replies["status"])[1] for each in ACTIONS})
    return reports


def capture(checkout, folder):
    assert Path(cpscm.__file__).resolve().is_relative_to(checkout), "put the release on PYTHONPATH"
    store("interface/python.json", interface.python_names())
    store("interface/grc.json", interface.grc_blocks(checkout / "grc"))
    store("interface/flags.json", {command: interface.flags(command) for command in interface.COMMANDS})
    cells = {name: name for name in ("small", "lab", "paper", "paper-128", "mmtc")}
    cells |= {path.name: path for path in (runs.FIXED, runs.LIVE, runs.PLAIN, runs.PAPER)}
    store("interface/cells.json", {name: runs.describe_cell(source) for name, source in cells.items()})

    if not (FILES / "example.key").exists():
        runs.cpscm("keygen", FILES / "example")
    for transmission in runs.TRANSMISSIONS:
        runs.transmit(*transmission, FILES)
    reports = capture_wire(folder)
    reports["study"] = runs.study(STORED / "study")
    for plot in (STORED / "study").glob("*.p[nd][gf]"):
        plot.unlink()
    reports |= {name: run() for name, run in runs.reports(folder).items()}
    store("interface/reports.json", {name: sorted(runs.json_keys(each)) for name, each in reports.items()})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        capture(Path(sys.argv[1]).resolve(), Path(scratch))
