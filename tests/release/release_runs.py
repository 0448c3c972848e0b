"""Runs of the commands, reached only through `main` and the wire. capture.py and the tests share them."""

import contextlib
import io
import json
import shutil
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import zmq
from gnuradio.cpscm import Cell
from gnuradio.cpscm.cli.main import main

STORED = Path(__file__).parent / "stored"
FILES = STORED / "files"
FIXED, LIVE, PLAIN, PAPER = (FILES / f"{name}.toml" for name in ("fixed", "live", "plain", "paper"))
COMMAND_FAILED = threading.Event()  # so that its peer stops waiting
PATIENCE = 180  # seconds; only a hang takes this long
AIR_HEADER = struct.Struct("<4sHHqq")
HELLO, REFUSE, ASK, BURST, SAMPLES, TAKEN, PING, BYE, END = range(1, 10)
# Between them: every modulation, code rate, spreading, oversampling and sample format.
TRANSMISSIONS = [(FIXED, 1, "cf32"), (FIXED, 2, "ci16"), (PLAIN, 1, "cf32"), (PLAIN, 2, "cf32")]
TRANSMISSIONS += [(PAPER, 7, "cf32")]


def stored(name):
    return json.loads((STORED / name).read_text())


def cpscm(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main([*map(str, arguments), "--json"])
    assert status == 0 or arguments[0] == "doctor", out.getvalue()
    return json.loads(out.getvalue())


def json_keys(value, path=""):
    """The path of every key, such as /ues/id."""
    if isinstance(value, list):
        return {found for item in value for found in json_keys(item, path)}
    if isinstance(value, dict):
        below = {found for key, item in value.items() for found in json_keys(item, f"{path}/{key}")}
        return below | {f"{path}/{key}" for key in value}
    return set()


def describe_cell(source):
    cell = Cell.load(str(source))
    keys = "antennas fft_size cp_length max_streams chip_rate oversampling spreading zc_root data_frames"
    keys += " pilot_frames iterations live sample_rate slot_samples"
    ues = " ".join(f"{ue.id},{ue.streams},{ue.modulation},{ue.code_rate},{ue.pilot}" for ue in cell.ues)
    return {key: getattr(cell, key) for key in keys.split()} | {"ues": ues}


def transmit(cell, ue_id, sample_format, folder):
    output = folder / f"tx-{cell.stem}-{ue_id}.sigmf-meta"
    options = ("--input", FILES / "message.txt", "--output", output, "--format", sample_format)
    return cpscm("tx", cell, "--ue", ue_id, *options)


def study(folder):
    return cpscm("study", FILES / "study.toml", "--output-dir", folder, "--workers", 1)


def reports(folder):
    """The commands that need no peer, each as a function that gives its report."""
    air, out = STORED / "wire/antennas.sigmf-meta", ("--output-dir", folder / "out")
    ue, mock = ("--ue", 1, "--input", FILES / "message.txt"), ("--radio", "uhd", "--args", "type=mock")
    return {
        "loopback": lambda: cpscm("loopback", FIXED, "--slots", 3),
        "loopback perfect": lambda: cpscm("loopback", FIXED, "--slots", 3, "--csi", "perfect"),
        "loopback stages": lambda: cpscm("loopback", FIXED, "--slots", 3, "--stages"),
        "loopback live": lambda: cpscm("loopback", LIVE, "--slots", 30),
        "tx": lambda: transmit(FIXED, 1, "cf32", folder),
        "rx": lambda: cpscm("rx", FIXED, "--input", air, *out),
        "bs recording": lambda: cpscm("bs", FIXED, "--radio", air, *out),
        "ue recording": lambda: cpscm("ue", FIXED, "--radio", folder / "ue.sigmf-meta", *ue),
        "bs mock": lambda: cpscm("bs", LIVE, *mock, "--freq", 2.4e9, "--slots", 2, "--control", ipc(folder)),
        "bench cell": lambda: cpscm("bench", FIXED, "--scale", 0.001),
        "keygen": lambda: cpscm("keygen", folder / "new"),
        "doctor": lambda: cpscm("doctor"),
    }


def ipc(folder, name="control"):
    return f"ipc://{folder}/{name}"


def air_frame(kind, slot=0, value=0, body=b""):
    return AIR_HEADER.pack(b"CPSA", 1, kind, slot, value) + body


def kind_of(frame):
    return AIR_HEADER.unpack_from(frame)[2]


class Socket:
    """Our end of a command's socket. A ROUTER answers the peer that spoke last."""

    def __init__(self, stack, kind, endpoint, **options):
        self._socket, self._peer = stack.enter_context(zmq.Context.instance().socket(kind)), []
        for name, value in {"linger": 1000, "sndtimeo": 1000 * PATIENCE, **options}.items():
            setattr(self._socket, name, value)
        (self._socket.bind if kind == zmq.ROUTER else self._socket.connect)(endpoint)

    def send(self, data):
        self._socket.send_multipart([*self._peer, data if type(data) is bytes else json.dumps(data).encode()])

    def receive(self, wanted=lambda data: True):
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline and not COMMAND_FAILED.is_set():
            if not self._socket.poll(50):
                continue
            *self._peer, data = self._socket.recv_multipart()
            if wanted(data):
                return data
        raise TimeoutError

    def frame(self, kind):
        return self.receive(lambda data: kind_of(data) == kind)

    def message(self, kind):
        return json.loads(self.receive(lambda data: json.loads(data)["type"] == kind))


def with_peer(peer, *arguments):
    """Run a command here, since it handles signals, and its peer in a thread. Gives both results."""
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        COMMAND_FAILED.clear()
        seen = pool.submit(peer, stack)
        try:
            report = cpscm(*arguments)
        except BaseException:
            COMMAND_FAILED.set()
            raise
        return report, seen.result()


def ue_on_air(folder):
    """We are the channel. Gives the frames of UEs 1 and 2: hello, bursts and bye."""

    def channel(stack):
        air = Socket(stack, zmq.ROUTER, ipc(folder, "air"))
        frames = [air.frame(HELLO)]
        while kind_of(frames[-1]) != BYE:
            air.send(air_frame(ASK, len(frames)))
            frames.append(air.receive(lambda data: kind_of(data) != HELLO))
        air.send(air_frame(END))
        return frames

    inputs = ("--ue", 1, 2, "--input", FILES / "message.txt", FILES / "message.txt")
    return with_peer(channel, "ue", FIXED, "--air", ipc(folder, "air"), *inputs, "--seconds", PATIENCE)


def channel_on_air(folder, ue_frames):
    """We are the UEs, replaying their frames, and the base station. Gives the frames of samples."""
    hello, *bursts, bye = ue_frames
    station_hello = json.dumps(json.loads(hello[AIR_HEADER.size :]) | {"ues": []}).encode()

    def peers(stack):
        ue, station = (Socket(stack, zmq.DEALER, ipc(folder, "air")) for _ in range(2))
        ue.send(hello)
        station.send(air_frame(HELLO, body=station_hello))
        for burst in bursts:
            slot = AIR_HEADER.unpack_from(ue.frame(ASK))[3]
            ue.send(air_frame(BURST, slot, body=burst[AIR_HEADER.size :]))
        ue.send(bye)
        frames = []
        while kind_of(frame := station.receive()) != END:
            if kind_of(frame) == SAMPLES:
                frames.append(frame)
                station.send(air_frame(TAKEN, AIR_HEADER.unpack_from(frame)[3]))
        station.send(air_frame(BYE))
        return frames[: len(bursts) + 2]  # how much silence follows depends on when the bye arrives

    options = ("--ues", 2, "--until-done", "--esn0", 35, "--seed", 1, "--window", 16, "--timeout", PATIENCE)
    return with_peer(peers, "channel", FIXED, "--air", ipc(folder, "air"), *options)


def station_on_air(folder, sample_frames):
    """We are the channel and every reader. Gives the frames, live figures and messages of `bs`."""

    def others(stack):
        air = Socket(stack, zmq.ROUTER, ipc(folder, "air"))
        stats = Socket(stack, zmq.SUB, ipc(folder, "stats"), subscribe=b"")
        frames = [air.frame(HELLO)]
        stats.receive()  # so we are subscribed
        for frame in sample_frames:
            air.send(frame)
            frames.append(air.frame(TAKEN))
        figures = stats.receive(lambda data: json.loads(data)["slots"] >= 2)
        air.send(air_frame(END))
        return [*frames, air.frame(BYE)], json.loads(figures)

    outputs = ("--stats", ipc(folder, "stats"), "--output-dir", folder / "out")
    record = ("--record", folder / "antennas.sigmf-meta", "--record-format", "ci16", "--seconds", PATIENCE)
    return with_peer(others, "bs", FIXED, "--air", ipc(folder, "air"), *outputs, *record)


def write_framed_messages():
    return main(["bs", str(FIXED), "--radio", str(STORED / "wire/antennas.sigmf-meta"), "--stdout", "framed"])


def live_ue(folder, schedule=None):
    """We are the channel and the base station. Gives a UE's requests, and its burst for a schedule."""

    def others(stack):
        air, control = Socket(stack, zmq.ROUTER, ipc(folder, "air")), Socket(stack, zmq.ROUTER, ipc(folder))
        seen = {"join": control.message("join")}
        air.frame(HELLO)
        if schedule:
            acks = [ack | {"session": seen["join"]["session"], "known": 0} for ack in schedule["acks"]]
            control.send(schedule | {"acks": acks})
            seen["queue"] = json.loads(control.receive(lambda data: json.loads(data).get("sizes")))
            # A burst waits for the next slot's schedule. The queue moves on once the UE has read that.
            acks = [ack | {"known": 1} for ack in acks]
            control.send(schedule | {"slot": schedule["slot"] + 1, "grants": [], "acks": acks})
            control.receive(lambda data: json.loads(data).get("first") == 1)
            air.send(air_frame(ASK, schedule["slot"]))
            seen["burst"] = air.frame(BURST)
        air.send(air_frame(END))
        return seen | {"leave": control.message("leave")}

    options = ("--air", ipc(folder, "air"), "--control", ipc(folder), "--seconds", PATIENCE)
    return with_peer(others, "ue", LIVE, "--ue", 1, "--input", FILES / "message.txt", *options)


def live_station(folder, join):
    """We are a UE and an operator with the stored keys, and a silent channel. Gives the replies of `bs`."""
    secret = Path(shutil.copy(FILES / "example.key", folder))
    secret.chmod(0o600)  # git keeps no such mode
    private, public = ((FILES / name).read_bytes().split()[1] for name in ("example.key", "example.pub"))
    curve = {"curve_secretkey": private, "curve_publickey": public, "curve_serverkey": public}
    cell = Cell.load(str(LIVE))

    def others(stack):
        air, seen = Socket(stack, zmq.ROUTER, ipc(folder, "air")), {}
        control = Socket(stack, zmq.DEALER, ipc(folder), **curve)
        air.frame(HELLO)
        control.send(join)
        requests = {
            "not_joined": join | {"type": "queue", "ue_id": 2, "first": 0, "sizes": [9]},
            "wrong_cell": join | {"ue_id": 2, "cell": "00000000"},
            "invalid": join | {"ue_id": 99},
            "version": join | {"version": 0},
            "malformed": b"[]",
        }
        for code, request in requests.items():
            control.send(request)
            seen[code] = control.message("error") | {"text": ""}
        control.send({"version": 1, "type": "policy", "policy": "round-robin"})
        control.message("status")
        control.send({"version": 1, "type": "set", "ue_id": 2, "streams": 1, "code_rate": "2/3"})
        seen["status"] = control.message("status")
        for slot in range(12):
            silence = bytes(8 * cell.antennas * cell.slot_samples)
            air.send(air_frame(SAMPLES, slot, slot * cell.slot_samples, silence))
            air.frame(TAKEN)
        seen["schedule"] = json.loads(control.receive(lambda data: json.loads(data).get("grants")))
        air.send(air_frame(END))
        return seen

    keys = ("--key", secret, "--authorised", FILES / "example.pub", "--peer-timeout", PATIENCE)
    options = ("--air", ipc(folder, "air"), "--control", ipc(folder), "--seconds", PATIENCE)
    return with_peer(others, "bs", LIVE, *options, *keys)


def ctl(folder, action, status):
    """We are the base station. Gives the request that an action of `ctl` makes."""

    def station(stack):
        control = Socket(stack, zmq.ROUTER, ipc(folder))
        request = json.loads(control.receive())
        control.send(status)
        return request

    return with_peer(station, "ctl", *action.split(), "--control", ipc(folder), "--timeout", PATIENCE)


def write_frames(path, frames):
    path.write_bytes(b"".join(struct.pack("<I", len(frame)) + frame for frame in frames))


def read_frames(name):
    """Stored ZeroMQ frames, each of which follows its length."""
    file, frames = io.BytesIO((STORED / "wire" / name).read_bytes()), []
    while length := file.read(4):
        frames.append(file.read(*struct.unpack("<I", length)))
    return frames
