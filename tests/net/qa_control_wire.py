"""The control plane's two ends, its guards and its keys, in one process."""

import contextlib
import io
import json
import threading

import numpy as np
import pytest
import zmq
from gnuradio.cpscm import Cell, InputError, Ue
from gnuradio.cpscm.cli.live_view import render
from gnuradio.cpscm.mac import control
from gnuradio.cpscm.mac.scheduler import Scheduler
from gnuradio.cpscm.mac.ues import ScheduledUes
from gnuradio.cpscm.modem.traffic import MessageQueue
from gnuradio.cpscm.net import control_client, control_keys, control_sockets
from gnuradio.cpscm.net.control_server import ControlServer
from gnuradio.cpscm.net.control_sockets import ClientKeys, ServerKeys, connected, listening
from gnuradio.cpscm.net.sockets import offer
from gnuradio.cpscm.nodes.running import Stop
from gnuradio.cpscm.nodes.scheduled_station import ScheduledStation
from hypothesis import example, given, seed, settings
from hypothesis import strategies as st
from processes import PATIENCE, free_endpoints, until
from rich.console import Console

CELL = Cell(4, 256, 32, 4, [Ue(k, 2) for k in range(256)], chip_rate=3.84e6, oversampling=2, live=True)
FEW = CELL.replace(ues=CELL.ues[:3])


def join(ue_id, session="s"):
    return control.encode(
        control.message("join", ue_id=ue_id, session=session, cell=control.fingerprint(CELL))
    )


class Wire:
    def __init__(self, stack, keys=None):
        self.stack, (self.endpoint,), self.now = stack, free_endpoints(1), 0.0
        self.scheduler, listener = Scheduler(CELL), stack.enter_context(listening(self.endpoint, keys))
        self.server = ControlServer(self.scheduler, listener, 5, lambda: self.now)

    def client(self, keys=None):
        return self.stack.enter_context(connected(self.endpoint, keys))

    def until(self, condition):
        until(lambda: self.server.serve() or condition())

    def ask(self, socket, *messages):
        for data in messages or [control.encode(control.message("status"))]:
            self.until(lambda data=data: offer(socket, data))
        self.until(lambda: socket.poll(0))
        return socket.recv_json()

    def joined(self, *ue_ids):
        socket = self.client()
        self.ask(socket, *map(join, ue_ids), control.encode(control.message("status")))
        return socket


@pytest.fixture
def wire():
    with contextlib.ExitStack() as stack:
        yield Wire(stack)


VALUES = (
    st.integers(-1, 4)
    | st.sampled_from(["s", "qpsk", "round-robin", "os:getpid"])
    | st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
        max_leaves=4,
    )
)
SHAPED = st.builds(
    lambda kind, ue_id, changes: control.encode(
        json.loads(join(ue_id)) | {"type": kind, "first": 0, "sizes": [9], "streams": 1} | changes
    ),
    st.sampled_from(["join", "queue", "leave", "set", "policy", "status", "report", "schedule"]),
    st.integers(0, 3),
    st.dictionaries(
        st.sampled_from(
            [
                "version",
                "type",
                "ue_id",
                "session",
                "cell",
                "first",
                "sizes",
                "streams",
                "modulation",
                "code_rate",
                "policy",
            ]
        ),
        VALUES,
        max_size=2,
    ),
)


@seed(7)
@settings(max_examples=200, deadline=None, database=None)
@given(st.lists(st.tuples(st.sampled_from([b"a", b"b"]), SHAPED | st.binary(max_size=40)), max_size=6))
@example(
    [(b"a", b'{"version":1,"type":"set","ue_id":%s%s}' % (b"[" * n, b"]" * n)) for n in range(800, 3200, 3)]
)
def test_no_message_raises_and_a_refused_one_changes_nothing(messages):
    scheduler = Scheduler(FEW)
    server = ControlServer(scheduler, None)
    assert server.answer(b"a", [join(1)]) is None
    for address, data in messages:
        before = control.encode(scheduler.status())
        reply = json.loads(control.encode(server.answer(address, [data])))
        if reply and reply["type"] == "error":
            assert control.encode(scheduler.status()) == before


def test_bad_messages_get_their_codes_and_a_huge_one_is_cut_off(wire):
    socket, before = wire.client(), wire.scheduler.status()
    for code, data in [
        ("malformed", b"\xff{"),
        ("version", b'{"version":2,"type":"status"}'),
        ("too_large", join(1) + b" " * control.MAX_BYTES),
        ("invalid", b'{"version":1,"type":"policy","policy":"os:getpid"}'),
        ("wrong_cell", b'{"version":1,"type":"join","ue_id":1,"session":"s"}'),
        ("not_joined", b'{"version":1,"type":"queue","ue_id":1,"session":"s"}'),
    ]:
        assert wire.ask(socket, data)["code"] == code
    assert wire.server.answer(b"a", [join(1), b""])["code"] == "malformed"
    with socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
        socket.send(bytes(control_sockets.REQUEST_LIMIT + 1))
        wire.until(lambda: monitor.poll(0))
        socket.disable_monitor()
    assert wire.scheduler.status() == before and wire.server.report()["refused"] == 7


def test_a_ue_belongs_to_its_peer_until_that_is_silent(wire):
    first, second = wire.joined(1), wire.joined(2)
    wire.server.publish(wire.scheduler.plan(0)[1])
    for socket, grants, acks in ((first, [1], [1]), (second, [], [2])):
        assert socket.poll(1000 * PATIENCE)
        schedule = socket.recv_json()
        assert [[entry["ue_id"] for entry in schedule[key]] for key in ("grants", "acks")] == [grants, acks]
    leave = control.encode(control.message("leave", ue_id=1, session="other"))
    assert wire.ask(second, leave, join(1, "other"))["code"] == "in_use"
    wire.now += 1000  # the base station was held up, which is nobody's silence
    wire.server.serve()
    assert wire.scheduler.roster.members.keys() == {1, 2}
    for _ in range(24):
        wire.now += 0.25
        wire.ask(second, join(2), b"")
    assert wire.scheduler.roster.members.keys() == {2} and wire.server.report()["timed_out"] == 1


def test_the_station_plans_ahead_jumps_gaps_and_shows_256_members(wire):
    station, size = (
        ScheduledStation(wire.scheduler, wire.server, 8, Stop(), None, workers=1),
        CELL.slot_samples,
    )
    socket, silence = wire.joined(*range(256)), list(np.zeros((4, 2 * size), np.complex64))
    station.begin(100 * size), station.feed(silence), station.skip(1000 * size), station.begin(0)
    assert [socket.poll(1000 * PATIENCE) and socket.recv_json()["slot"] for _ in range(5)] == [
        108,
        109,
        110,
        1110,
        8,
    ]
    console = Console(file=io.StringIO(), width=80)
    console.print(render("cell", station.figures(station.receiver.stats()), 12))
    station.receiver.close()
    assert all(words in console.file.getvalue() for words in ("256 of 256 UEs", "and 246 more UEs"))


def test_in_lock_step_a_burst_waits_for_its_schedule(wire, monkeypatch):
    monkeypatch.setattr(control_client, "_PATIENCE_S", PATIENCE)
    ues, asked = ScheduledUes(CELL, {1: MessageQueue()}), threading.Event()
    wired = control_client.WiredUes(ues, wire.client(), True, lambda: asked.set() or True, print)
    wire.until(lambda: wired.poll() and wire.scheduler.roster.members)
    grants, schedule = wire.scheduler.plan(10)
    wire.server.publish(schedule | {"slot": 9, "grants": []})
    until(lambda: wired.poll() and ues.scheduled == 9)
    asked.clear()

    def late():
        asked.wait(PATIENCE)
        wire.server.publish(schedule | {"slot": 11})

    (thread := threading.Thread(target=late)).start()
    burst = wired.burst(10)
    asked.set(), thread.join()
    assert grants[0].ranging and burst is not None


def test_curve_admits_only_authorised_keys(tmp_path):
    files = {name: control_keys.generate(str(tmp_path / name)) for name in ("bs", "friend", "stranger")}
    secret = {name: control_keys.read(pair[0], "secret") for name, pair in files.items()}
    public = control_keys.read(files["bs"][1], "public")
    with contextlib.ExitStack() as stack:
        wire = Wire(stack, ServerKeys(secret["bs"], control_keys.authorised([files["friend"][1]])))
        plain, stranger = wire.client(), wire.client(ClientKeys(secret["stranger"], public))

        def tried():
            offer(plain, join(1)), offer(stranger, join(2))
            return wire.server.report()["unauthorised"]

        wire.until(tried)
        assert wire.ask(wire.client(ClientKeys(secret["friend"], public)))["type"] == "status"
        assert not wire.scheduler.roster.members


def test_key_files_are_private_and_never_overwritten(tmp_path):
    secret, public = control_keys.generate(str(tmp_path / "a"))
    before = secret.read_bytes()
    (tmp_path / "b.pub").symlink_to(tmp_path / "elsewhere")
    for name in "ab":
        with pytest.raises(InputError, match="exists"):
            control_keys.generate(str(tmp_path / name))
    assert secret.read_bytes() == before and secret.stat().st_mode & 0o077 == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.key", "a.pub", "b.pub"]
    secret.chmod(0o640), public.write_text("public " + "#" * 40)
    for words, path, kind in [
        ("chmod", secret, "secret"),
        ("no public", secret, "public"),
        ("no public", public, "public"),
    ]:
        with pytest.raises(InputError, match=words):
            control_keys.read(path, kind)


@pytest.mark.parametrize(
    "host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "127.0.0.1.invalid", "127.0.0.1:0;192.0.2.1"]
)
@pytest.mark.parametrize("opener", [listening, connected])
def test_off_loopback_needs_keys(host, opener, monkeypatch):
    # With no context to be had, not even a broken guard could bind or connect.
    monkeypatch.setattr(zmq, "Context", None)
    with pytest.raises(InputError, match="CURVE keys"), opener(f"tcp://{host}:5701", None):
        pass
