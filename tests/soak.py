"""A long run of `mmtc` with overflows. Not part of CI: .venv/bin/python tests/soak.py [MINUTES]"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from gnuradio.cpscm import Cell
from gnuradio.cpscm.flowgraphs.run import run
from gnuradio.cpscm.flowgraphs.scheduled_loopback import ScheduledLoopback


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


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
    # The first quarter fills the caches.
    _, early, _, late = (np.median(part) for part in np.array_split(memory, 4))
    print({key: report[key] for key in ("packets_offered", "packets_ok", "packets_wrong")})
    print({key: receiver[key] for key in ("slots", "gaps", "slots_lost")})
    print(f"{early:.0f} MB in the second quarter, {late:.0f} MB in the last")
    moving = report["packets_ok"] > 0.98 * report["packets_offered"]
    return moving and receiver["gaps"] > 0 and report["packets_wrong"] == 0 and late < 1.03 * early


if __name__ == "__main__":
    sys.exit(0 if soak(float(sys.argv[1]) if sys.argv[1:] else 20) else "The soak failed.")
