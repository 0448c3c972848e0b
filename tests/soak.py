"""Long runs, with flat memory. Not part of CI: .venv/bin/python tests/soak.py [MINUTES] [--downlink]

Without --downlink: `mmtc` with overflows. With it: `field`, with fades, overflows and restarts at both ends.
"""

import argparse
import gc
import os
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
from gnuradio.cpscm import Cell
from gnuradio.cpscm.flowgraphs.run import run
from gnuradio.cpscm.flowgraphs.scheduled_loopback import ScheduledLoopback
from gnuradio.cpscm.sim.air_cell import AirCell
from gnuradio.cpscm.sim.air_link import AirLink


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def is_flat(memory):
    # The first quarter fills the caches.
    _, early, _, late = (np.median(part) for part in np.array_split(memory, 4))
    print(f"{early:.0f} MB in the second quarter, {late:.0f} MB in the last")
    return late < 1.03 * early


def soak(minutes):
    cell, rng = Cell.load("mmtc"), np.random.default_rng(0)
    top, memory, started = ScheduledLoopback(cell, 12, 2**40), [], time.monotonic()

    def tick():
        memory.append(resident_mb())
        if rng.random() < 0.2:
            top.source.overflow(int(np.exp(rng.uniform(0, np.log(50 * cell.slot_samples)))))
        if len(memory) % 60 == 0:
            print(f"{len(memory) // 60} min: {top.slots_done()} slots, {memory[-1]:.0f} MB", flush=True)
        if time.monotonic() - started > 60 * minutes:
            top.stop()

    run(top, tick, 1.0)
    report, receiver = top.report(), top.receiver.report()
    print({key: report[key] for key in ("packets_offered", "packets_ok", "packets_wrong")})
    print({key: receiver[key] for key in ("slots", "gaps", "slots_lost")})
    moving = report["packets_ok"] > 0.98 * report["packets_offered"]
    return is_flat(memory) and moving and receiver["gaps"] > 0 and report["packets_wrong"] == 0


# The mean number of slots between two troubles of each kind.
TROUBLES = {
    "fade": 300,
    "UE overflow": 300,
    "station overflow": 500,
    "UE restart": 1000,
    "station restart": 2500,
}


def make_trouble(link, kind, rng):
    ue_id = int(rng.choice([ue.id for ue in link.cell.ues]))
    samples = int(np.exp(rng.uniform(0, np.log(50 * link.cell.slot_samples))))
    if kind == "fade":
        link.air.fade(ue_id, int(np.exp(rng.uniform(0, np.log(500)))))
    elif kind == "UE overflow":
        link.air.overflow(ue_id, samples)
    elif kind == "station overflow":
        link.overflow(samples)
    elif kind == "UE restart":
        link.restart_ue(ue_id)
    else:
        link.restart_station(int(rng.integers(6, 100)))
    if kind.endswith("restart"):
        gc.collect()  # a real restart ends the process; here the old receiver would wait in a reference cycle


def soak_downlink(minutes):
    cell, rng = Cell.load("field"), np.random.default_rng(0)
    cell = cell.replace(ues=cell.ues[:6])
    air = AirCell(cell, esn0_db=15, load=0.15, distance_km=20, downlink_loss=0.1, real_ues=4)
    link, troubles, memory, started = AirLink(air), Counter(), [], time.monotonic()
    while (seconds := time.monotonic() - started) < 60 * minutes:
        link.step()
        for kind, period in TROUBLES.items():
            if rng.random() < 1 / period:
                make_trouble(link, kind, rng)
                troubles[kind] += 1
        if seconds > len(memory):
            memory.append(resident_mb())
            if len(memory) % 60 == 0:
                counts = f"{link.uplink.report({})['ok']} up, {link.downlink.report({})['ok']} down"
                print(
                    f"{len(memory) // 60} min: {air.channel.slot} slots, {counts}, {memory[-1]:.0f} MB",
                    flush=True,
                )
    for kind in sorted(TROUBLES.keys() - troubles.keys()):  # in a short run
        make_trouble(link, kind, rng)
        troubles[kind] += 1
    for _ in range(800):  # the longest fade ends, and everyone rejoins
        link.step()
    air.end_traffic()
    link.run()
    report = link.report()
    checks = {"flat memory": is_flat(memory)}
    print(f"{air.channel.slot} slots, {dict(troubles)}")
    for name, score in (("uplink", report), ("downlink", report["downlink"])):
        counts = {
            key: score[f"packets_{key}"] for key in ("offered", "ok", "wrong", "doubled", "lost_uncounted")
        }
        print(name, counts)
        checks[f"{name} moving"] = counts["ok"] > 0.9 * counts["offered"]
        checks[f"{name} right"] = not (counts["wrong"] or counts["doubled"] or counts["lost_uncounted"])
    checks["queues drained"] = not air.out_of_time
    checks["all UEs active"] = all(ue["state"] == "active" for ue in report["ues"])
    print(checks)
    return all(checks.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minutes", type=float, nargs="?", default=20)
    parser.add_argument("--downlink", action="store_true")
    args = parser.parse_args()
    sys.exit(0 if (soak_downlink if args.downlink else soak)(args.minutes) else "The soak failed.")
