"""`cpscm study` gives the same files however it is run, interrupted or spread over workers."""

import contextlib
import itertools
import json
import os
import signal
from concurrent.futures import Executor, Future

import pytest
from gnuradio.cpscm import InputError
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.studies import engine, file
from gnuradio.cpscm.studies.journal import Journal

STUDY = """
[study]
cell = "small"
trials = 10
slots = 1
[sweep]
esn0_db = [-4, 6]
csi = ["perfect", "pilots"]
"""
FILES = {"sweep.csv", "gain_db.png", "ber.png", "packet_loss.png", "results.json"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != engine.JOURNAL}


def command(path, folder, *options):
    return main(["study", str(path), "--output-dir", str(folder), *options])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "sweep.toml"
    path.write_text(STUDY)
    return path


@pytest.fixture(scope="module")
def alone(path):
    # The process that compiles a kernel rounds its last digit otherwise than those that load it.
    assert command(path, path.parent / "warm", "--workers", "1", "--trials", "2") == 0
    assert command(path, path.parent / "alone", "--workers", "1") == 0
    assert contents(path.parent / "alone").keys() == FILES
    return path.parent / "alone"


def after_trials(monkeypatch, count, action):
    add = Journal.add

    def add_then_act(journal, *arguments):
        add(journal, *arguments)
        if len(journal.done) == count:
            action()

    monkeypatch.setattr(Journal, "add", add_then_act)


def test_two_workers_give_the_same_files(path, alone, tmp_path):
    assert command(path, tmp_path, "--workers", "2") == 0
    assert contents(tmp_path) == contents(alone)


def test_dask_gives_the_same_files_even_when_a_worker_is_killed(path, alone, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        assert command(path, tmp_path / "whole", "--cluster", cluster.scheduler_address) == 0
        victims = [cluster.workers[0].pid]
        after_trials(monkeypatch, 5, lambda: os.kill(victims.pop(), signal.SIGKILL))
        assert command(path, tmp_path / "killed", "--cluster", cluster.scheduler_address) == 0
    assert not victims
    assert contents(tmp_path / "whole") == contents(tmp_path / "killed") == contents(alone)


def test_an_interrupted_run_resumes_past_a_torn_line(path, alone, tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        # What Ctrl-C does. The signal itself is ignored where the tests run as a background job.
        after_trials(patch, 6, lambda: signal.default_int_handler(signal.SIGINT, None))
        assert command(path, tmp_path, "--workers", "1") == 130
    journal = tmp_path / engine.JOURNAL
    journal.write_bytes(journal.read_bytes()[:-9])
    for resumed in (5, 20):
        capsys.readouterr()
        assert command(path, tmp_path, "--workers", "1", "--json") == 0
        assert json.loads(capsys.readouterr().out)["resumed"] == resumed
    assert contents(tmp_path) == contents(alone)


def test_other_settings_are_refused_and_nothing_is_lost(path, alone, capsys):
    before = contents(alone), (alone / engine.JOURNAL).read_bytes()
    assert command(path, alone, "--seed", "1") == 2 and "--output-dir" in capsys.readouterr().err
    assert before == (contents(alone), (alone / engine.JOURNAL).read_bytes())


def test_a_journal_has_one_writer_and_survives_a_torn_header(tmp_path):
    with contextlib.closing(Journal(tmp_path / "j", 1)), pytest.raises(InputError, match="another study is"):
        Journal(tmp_path / "j", 1)
    header = (tmp_path / "j").read_bytes()
    (tmp_path / "j").write_bytes(header[:20])
    Journal(tmp_path / "j", 1).close()
    assert (tmp_path / "j").read_bytes() == header


def test_trials_in_flight_are_bounded_and_each_has_its_own_seed(path, tmp_path):
    seeds, flying = [], []

    class Instant(Executor):
        def submit(self, function, measure, scenario, seed):
            seeds.append(seed)
            future = Future()
            future.set_result(([({}, {"seed_mean": seed})], 0))
            return future

    engine.run(file.load(path), tmp_path, Instant(), 2, lambda done, _: flying.append((done, len(seeds))))
    ahead = [sent - done for (done, _), (_, sent) in itertools.pairwise(flying)]
    assert max(ahead) == 2 * engine.IN_FLIGHT
    assert len(set(seeds)) == 10 and seeds[:10] == seeds[10:]
