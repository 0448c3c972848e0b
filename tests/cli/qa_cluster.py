"""`cpscm rx --cluster`, on a real Dask scheduler with two worker processes, all on loopback."""

import json
import os
import signal

import air
import numpy as np
import pytest
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.recording.outputs import UeFiles
from gnuradio.cpscm.recording.writer import Writer
from link import OFFSETS, SMALL, rayleigh, send

distributed = pytest.importorskip("distributed")


def test_same_results_on_threads_on_dask_and_with_a_worker_killed(tmp_path, capsys, monkeypatch):
    rng = np.random.default_rng(0)
    sent, signals = send(rng, SMALL, 60)
    with Writer(tmp_path / "air.sigmf-meta", SMALL.sample_rate, 4) as writer:
        writer.write(list(air.mix(rng, SMALL, signals, rayleigh(rng, SMALL), tail=99, **OFFSETS)[0]))

    def receive(*options):
        assert (
            main(
                [
                    "rx",
                    "small",
                    "--input",
                    str(writer.meta_path),
                    "--output-dir",
                    str(tmp_path),
                    "--json",
                    *options,
                ]
            )
            == 0
        )
        for ue, packets in zip(SMALL.ues, sent, strict=True):
            assert (tmp_path / f"ue{ue.id}.bin").read_bytes() == b"".join(p.payload for p in packets)
        return json.loads(capsys.readouterr().out)["ues"]

    alone = receive("--workers", "1")
    assert receive("--workers", "3") == alone
    # This process may have compiled the kernels that the workers load, and that rounds otherwise.
    alone = [
        {key: pytest.approx(x, 1e-6, 1e-4) if isinstance(x, float) else x for key, x in ue.items()}
        for ue in alone
    ]
    assert receive("--cluster", "local", "--workers", "1") == alone
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        assert receive("--cluster", cluster.scheduler_address) == alone
        options = ["--radio", str(writer.meta_path), "--cluster", cluster.scheduler_address, "--json"]
        assert (
            main(["bs", "small", *options]) == 0 and json.loads(capsys.readouterr().out)["packets_ok"] == 360
        )
        write, writes, victim = UeFiles.write, [], cluster.workers[0].pid

        def write_and_kill(*arguments):
            writes.append(write(*arguments))
            if len(writes) == 60:
                os.kill(victim, signal.SIGKILL)

        monkeypatch.setattr(UeFiles, "write", write_and_kill)
        assert receive("--cluster", cluster.scheduler_address) == alone and len(writes) == 360
