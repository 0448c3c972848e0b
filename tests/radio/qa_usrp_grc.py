"""The USRP flowgraphs: compiled by grcc, and run through their own main() on the mock."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
NAMES = ["usrp_base_station", "usrp_base_station_8", "usrp_ue"]
DUPLEX = ["usrp_duplex_base_station", "usrp_duplex_ue"]

PRELUDE = """
import importlib, sys, threading, time
from usrp_bench import Listener, bar_radios
bar_radios()
example = importlib.import_module(sys.argv[1])
Example = getattr(example, sys.argv.pop())
"""
STATION = """
from PyQt5 import Qt
from gnuradio.cpscm.coding.packet import payload_size
from gnuradio.cpscm.modem.traffic import random_payload
got = []

class Watched(Example):
    def start(self):
        Watched.top = self
        self.station.watch(lambda result, messages: got.extend(messages))
        self.timer = Qt.QTimer(timeout=self.look)
        self.timer.start(20)
        super().start()

    def look(self):
        if len(got) >= 10 * len(self.cell.ues) or self.station.error:
            self.close()

example.main(Watched)
assert not Watched.top.station.error
cell = Watched.top.cell
assert {message.ue_id for message in got} == {ue.id for ue in cell.ues}
for m in got:
    assert m.payload == random_payload(0, m.ue_id, m.sequence, payload_size(cell, cell.ue(m.ue_id)))
assert all(source.offset == 0 for source in example.uhd.sources)
"""
UE = """
class Watched(Example):
    def start(self):
        Watched.heard = self.radio.on_air = Listener(self.cell, [1, 2])
        super().start()

    def wait(self):
        def slots(port):
            return sum((rows[port] != 0).sum() for _, rows in self.heard.pieces[:]) / self.cell.slot_samples

        while min(slots(0), slots(1)) < 3:
            time.sleep(0.02)
        self.stop()
        super().wait()

example.main(Watched)
assert Watched.heard.pieces[0][0] % Watched.heard.cell.slot_samples == 0
got = Watched.heard.decode()
assert {ue_id: set(data) for ue_id, data in got.items()} == {1: {b"from UE 1"}, 2: {b"from UE 2"}}, got
"""
# The mock's two directions are not joined, so each end is heard, or spoken to, by the other's modem.
DUPLEX_STATION = """
import numpy as np
from PyQt5 import Qt
from gnuradio.cpscm.modem.downlink.receiver import DownlinkReceiver
pieces, heard = [], []

class Watched(Example):
    def start(self):
        Watched.top = self
        self.sink.on_air = lambda sample, rows: pieces.append((sample, rows[0]))
        self.timer = Qt.QTimer(timeout=self.look)
        self.timer.start(20)
        super().start()

    def look(self):
        sent = sum(len(row) for _, row in pieces[:]) / self.cell.slot_samples
        if (sent >= 20 and self.dashboard.widget.view.stats) or self.station.error or self.dashboard.error:
            self.close()

example.main(Watched)
top = Watched.top
assert not top.station.error and not top.dashboard.error
assert (top.source.freqs[0], top.sink.freqs[0]) == (top.freq, top.downlink_freq)
size, shift = top.cell.slot_samples, round(top.sink.offset * top.sink.rate)
receiver = DownlinkReceiver(top.cell, heard.append)
receiver.begin(pieces[0][0] + shift)
end = pieces[0][0]
for sample, row in pieces:
    if len(heard) < 10:
        if sample > end:
            receiver.skip(sample - end)
        receiver.feed([row.astype(np.complex64)])
        end = sample + len(row)
receiver.finish()
assert len(heard) >= 10 and all(abs(h.start_sample - h.slot * size) < 32 and h.control for h in heard), heard
"""
DUPLEX_UE = """
from gnuradio import cpscm
from gnuradio.cpscm.mac.air.station import AirStation
from gnuradio.cpscm.mac.scheduler import Scheduler
from gnuradio.cpscm.modem.downlink.transmitter import downlink_samples
sent, real_time_ue = [], cpscm.duplex_ue
cpscm.duplex_ue = lambda *args, **options: real_time_ue(*args, **options | {"live": False})

class Watched(Example):
    def start(self):
        Watched.top, cell, slots = self, self.cell, {}
        # The lead outlasts all that the source can buffer, so that a slow host still answers in time.
        station, noise = AirStation(cell, Scheduler(cell), 100, seed=0), example.uhd.air.hear

        def hear(sample):
            slot, at = divmod(sample, cell.slot_samples)
            if not slots:
                Watched.first = slot
            if slot not in slots:
                slots[slot] = downlink_samples(cell, station.plan(slot - Watched.first)[1])
            return noise(sample)[:1] + slots[slot][at:]

        example.uhd.air.hear = hear
        self.sink.on_air = lambda sample, rows: sent.append(rows.any())
        super().start()

    def wait(self):
        while not (any(sent) or self.ue.error):
            time.sleep(0.02)
        self.stop()
        super().wait()

example.main(Watched)
top = Watched.top
assert not top.ue.error and top.ue.report()["calls"] and top.ue.report()["slots_heard"]
assert (top.source.freqs[0], top.sink.freqs[0]) == (top.downlink_freq, top.freq)
"""
EMPTY = """
from gnuradio.cpscm import InputError
try:
    Example(address="")
except InputError as error:
    sys.exit("would broadcast" not in str(error))
sys.exit("an empty address was taken")
"""


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("usrp")
    env = {
        **os.environ,
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
        "HOME": str(folder),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),  # compiled kernels
        # Under ctest the package itself is found through PYTHONPATH.
        "PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), *filter(None, [os.getenv("PYTHONPATH")])]),
    }

    def run(*arguments):
        subprocess.run([sys.executable, *arguments], cwd=folder, env=env, check=True, timeout=300)

    run(shutil.which("grcc"), "-o", ".", *(ROOT / f"examples/{name}.grc" for name in NAMES + DUPLEX))
    return run


@pytest.mark.parametrize("name", NAMES)
def test_packets_get_through(python, name):
    python("-c", PRELUDE + (UE if name == "usrp_ue" else STATION), name)


def test_the_duplex_base_station_sends_its_beacon_on_the_slot_grid(python):
    python("-c", PRELUDE + DUPLEX_STATION, "usrp_duplex_base_station")


def test_the_duplex_ue_answers_a_beacon(python):
    python("-c", PRELUDE + DUPLEX_UE, "usrp_duplex_ue")


def test_an_empty_address_is_refused_before_the_radio_is_opened(python):
    python("-c", PRELUDE + EMPTY, "usrp_ue")
