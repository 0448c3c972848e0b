"""Prints the kernel signatures that are first needed too late. qa_cold_start.py runs it in a new process."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.modem.receiver import Receiver
from gnuradio.cpscm.modem.warm_up import warm_up_transmitter
from numba.core.dispatcher import Dispatcher

SMALL = Cell.load("small")
COMMANDS = """
loopback small --slots 4 --channel tdl-c --cfo-hz 900 --dc-offset 0.1 --clip --start-samples 77
loopback small --slots 2 --stages --iterations 2 --esn0 0 --drift-ppm 10
loopback small --slots 2 --csi perfect --code ldpc --iterations 2 --esn0 0
loopback lab --slots 4 --code ldpc --iterations 4 --esn0 -3 --doppler-hz 100 --correlation 0.5
loopback lab --slots 2 --esn0 inf
loopback mmtc --slots 12 --esn0 3 --code ldpc --iterations 2 --ue-delay-chips 5 --policy proportional-fair
tx small --ue 1 --input {0}/text --output {0}/a.sigmf-meta --code ldpc
tx lab --ue 1 --input {0}/text --output {0}/b.sigmf-meta --format ci16
ue small --ue 1 2 3 4 --input {0}/text {0}/text {0}/text {0}/text --radio {0}/c.sigmf-meta
rx small --input {0}/c.sigmf-meta --output-dir {0}/c --iterations 2
rx small --input {0}/c.sigmf-meta --output-dir {0}/d --swap-iq --offset-hz 1000
bs small --radio {0}/c.sigmf-meta --output-dir {0}/e --record {0}/e.sigmf-meta --record-format ci16
rx small --input {0}/e.sigmf-meta --output-dir {0}/f
"""


def loaded():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("gnuradio.cpscm.")]
    kernels = {each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)}
    return {
        f"{each.py_func.__module__}.{each.__name__}{signature}"
        for each in kernels
        for signature in each.signatures
    }


def commands():
    from gnuradio.cpscm.bench import detector, kernels, receiver
    from gnuradio.cpscm.cli.compiling.workloads import AFTER_THE_SLOT, FIRST

    for workload in (FIRST | AFTER_THE_SLOT).values():
        workload()
    ready = loaded()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "text").write_bytes(bytes(range(256)) * 8)
        for line in COMMANDS.strip().splitlines():
            status = main([word.format(folder) for word in line.split()])
            assert status == 0 or "--swap-iq" in line, line

    def once(jobs, make_input, seconds):
        for job in jobs:
            job(make_input())
        return [{"p10": 1.0, "p50": 1.0, "p90": 1.0}] * len(jobs)

    kernels.race = detector.race = once
    kernels.kernel_rates(SMALL, 0, 0)
    kernels.kernel_pass_costs(SMALL, 0, 0)
    kernels.decoder_rate("ldpc", 0, 0)
    detector.against_numpy(SMALL, 0, 0)
    receiver.recording(SMALL, 0)
    return ready


def receiver(path):
    """`path` holds int16 samples. The receiver meets weak slots, gaps, silence and each kind of buffer."""
    words = np.load(path)
    receiver = Receiver(weak_cell(Path(path).stem), lambda *_: None, detail=True, workers=1)
    ready = loaded()
    floats = (words / np.float32(2**15)).view(np.complex64)[..., 0]
    for samples in (words, floats, np.full_like(floats, np.nan), np.zeros_like(words), words):
        for writeable in (True, False):
            samples.flags.writeable = writeable
            receiver.feed(list(samples))
            receiver.stats()
        receiver.skip(1001)
    receiver.finish()
    receiver.close()
    assert any(ue["packets_ok"] for ue in receiver.report()["ues"])
    return ready


def scheduled(code):
    """UEs join, range and send to a live base station, at an Es/N0 that calls for retries."""
    from gnuradio.cpscm.flowgraphs.run import run
    from gnuradio.cpscm.flowgraphs.scheduled_loopback import ScheduledLoopback

    cell = SMALL.replace(live=True, code=code, iterations=2, ues=SMALL.ues[:3])
    top = ScheduledLoopback(cell, 0.0, 100)
    warm_up_transmitter(cell)
    ready = loaded()
    run(top)
    assert top.report()["packets_ok"]
    # The simulated air and the scorer are no part of either end.
    outside = (".propagation.", ".multipath.", ".noise.", ".scoring.", ".hard_bits")
    return ready | {name for name in loaded() if any(part in name for part in outside)}


def weak_cell(code):
    """Its last UE is too dense to decode, so every further pass is made."""
    ues = (*SMALL.ues[:-1], Ue(SMALL.ues[-1].id, 1, "256qam", "3/4"))
    return SMALL.replace(ues=ues, code=code, iterations=3, oversampling=1 if code == "ldpc" else 2)


if __name__ == "__main__":
    ready = {"commands": commands, "receiver": receiver, "scheduled": scheduled}[sys.argv[1]](*sys.argv[2:])
    print(json.dumps({"ready": len(ready), "late": sorted(loaded() - ready)}))
