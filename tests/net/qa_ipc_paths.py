"""Binding an ipc:// endpoint never deletes a file or takes over a socket in use."""

import socket
from pathlib import Path

import pytest
import zmq
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.net.control_sockets import listening
from gnuradio.cpscm.net.sockets import opened

BINDERS = [lambda at: opened(zmq.PULL, at, "--air", True), lambda at: listening(at, None)]


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("bind", BINDERS)
@pytest.mark.parametrize("name", ["notes.txt", "link"])
def test_a_file_is_refused_and_kept(bind, name):
    Path("notes.txt").write_text("mine")
    Path("link").symlink_to("notes.txt")
    with pytest.raises(InputError, match="not a socket"), bind(f"ipc://{name}"):
        pass
    assert Path(name).read_text() == "mine"


@pytest.mark.parametrize("bind", BINDERS)
def test_a_socket_in_use_is_refused_and_goes_on_working(bind):
    with opened(zmq.PULL, "ipc://air", "--air", True) as first:
        with pytest.raises(InputError, match="in use"), bind("ipc://air"):
            pass
        with opened(zmq.PUSH, "ipc://air", "--air", False) as sender:
            sender.send(b"hello")
            assert first.poll(60_000) and first.recv() == b"hello"


def test_a_stale_socket_is_reused():
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind("air")
    with opened(zmq.PULL, "ipc://air", "--air", True), socket.socket(socket.AF_UNIX) as client:
        assert client.connect_ex("air") == 0


def test_the_channel_command_takes_neither_a_file_nor_a_socket_in_use(capfd):
    Path("notes.txt").write_text("mine")
    with socket.socket(socket.AF_UNIX) as holder:
        holder.bind("air")
        holder.listen()
        for name, reason in (("notes.txt", "not a socket"), ("air", "in use")):
            assert main(["channel", "small", "--seconds", "0", "--air", f"ipc://{name}"]) == 2
            assert reason in capfd.readouterr().err
    assert Path("notes.txt").read_text() == "mine"
