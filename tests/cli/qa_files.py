"""Files through `cpscm tx`, air that shares no code with the module, and `cpscm rx`."""

import contextlib
import io
import json
import subprocess
import sys
from pathlib import Path

import air
import numpy as np
import pytest
import sigmf
from gnuradio.cpscm import Cell
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.coding.packet import payload_size
from reference import gaussian

RENEW = Path(__file__).resolve().parents[3] / "shared/channels/renew-8x10.npz"
OFFSETS = {"common": 0.3, "own": 0.02, "spread": 0.25, "dc": 0.02, "ppm": 5}
SMALL = Cell.load("small")
# Clustered paths in the manner of TR 38.901: delays in delay spreads, and powers in dB.
PROFILES = {
    False: (
        [0, 0.4, 0.55, 0.6, 0.75, 1.5, 1.9, 2.2, 2.5, 3.1, 4.1, 4.8],
        [-13, 0, -4, -3, -8, -16, -7, -11, -11, -11, -13, -17],
    ),
    True: ([0, 0.03, 0.6, 1.4, 1.8, 2.6, 4.0, 7.9], [0, -13, -18, -17, -18, -20, -28, -24]),
}


def cpscm(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main([*map(str, arguments), "--json"])
    return status, json.loads(out.getvalue() or "null")


def transmit(folder, name, rng, slots):
    """Each UE's bytes and signal. UE k sends slots[k] packets, the last of them part full."""
    cell, sent, signals = Cell.load(name), {}, []
    for ue, count in zip(cell.ues, slots, strict=True):
        room = payload_size(cell, ue)
        sent[ue.id] = rng.bytes(count * room - rng.integers(room))
        (folder / "in.bin").write_bytes(sent[ue.id])
        status, _ = cpscm(
            "tx", name, "--ue", ue.id, "--input", folder / "in.bin", "--output", folder / "tx.sigmf-meta"
        )
        signals.append(np.fromfile(folder / "tx.sigmf-data", "<c8"))
        assert status == 0 and len(signals[-1]) == count * cell.slot_samples
    return sent, signals


def receive(folder, name, pairs, datatype="ci16_le", captures=()):
    """Decode pairs [M, n, 2]. Returns the exit status, the report and each UE's bytes."""
    cell = Cell.load(name)
    fields = {
        "core:datatype": datatype,
        "core:num_channels": len(pairs),
        "core:sample_rate": cell.sample_rate,
    }
    (folder / "rx.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    (folder / "rx.sigmf-data").write_bytes(pairs.transpose(1, 0, 2).tobytes())
    status, report = cpscm("rx", name, "--input", folder / "rx.sigmf-meta", "--output-dir", folder / "out")
    return status, report, {ue.id: (folder / f"out/ue{ue.id}.bin").read_bytes() for ue in cell.ues}


def cell_file(folder, streams, oversampling):
    head = (
        "[cell]\nantennas = 8\nfft_size = 1024\ncp_length = 72\nmax_streams = 4\n"
        f"oversampling = {oversampling}\n"
    )
    ues = "".join(f"[[ue]]\nid = {k}\nstreams = {count}\n" for k, count in enumerate(streams, 1))
    (folder / "cell.toml").write_text(head + ues)
    return str(folder / "cell.toml")


def check_whole_link(folder, name, rng, taps):
    cell = Cell.load(name)
    slots = rng.integers(1, 6, len(cell.ues))
    sent, signals = transmit(folder, name, rng, slots)
    offsets = OFFSETS | {key: OFFSETS[key] * rng.choice([-1, 1]) for key in ("common", "ppm")}
    start = int(rng.integers(2 * cell.slot_samples))
    samples, cfo_hz, _ = air.mix(rng, cell, signals, taps, start=start, tail=500, **offsets)
    status, report, got = receive(folder, name, air.to_sc16(samples))
    assert [(ue["packets_ok"], ue["packets_lost"]) for ue in report["ues"]] == [(n, 0) for n in slots]
    assert got == sent
    assert (status, report["notes"], report["samples"]) == (0, [], samples.shape[1])
    assert [ue["cfo_hz"] for ue in report["ues"]] == pytest.approx(
        cfo_hz, abs=0.005 * cell.chip_rate / cell.fft_size
    )


@pytest.mark.skipif(not RENEW.exists(), reason="the measured channels are not in ../shared/channels")
@pytest.mark.parametrize("seed", range(2))
def test_measured_channels(tmp_path, seed):
    name = cell_file(tmp_path, [2] * 6 + [1] * 4, 1)
    check_whole_link(tmp_path, name, np.random.default_rng(seed), np.load(RENEW)["taps"])


@pytest.mark.parametrize("line_of_sight", [False, True])
@pytest.mark.parametrize("preset", ["small", None])
def test_oversampled_multipath(tmp_path, preset, line_of_sight, seed=0):
    name, rng = preset or cell_file(tmp_path, [2] * 4 + [1] * 8, 2), np.random.default_rng(seed)
    cell, (delays, powers) = Cell.load(name), PROFILES[line_of_sight]
    delays = np.array(delays) * 300e-9 * cell.sample_rate
    check_whole_link(
        tmp_path, name, rng, air.path_taps(rng, cell.antennas, len(cell.ues), delays, powers, line_of_sight)
    )


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    """Six slots from every UE of `small`, the first at sample 0: the bytes and the pairs [M, n, 2]."""
    rng = np.random.default_rng(7)
    sent, signals = transmit(tmp_path_factory.mktemp("tx"), "small", rng, [6] * 6)
    taps = air.path_taps(rng, 4, 6, [0, 1.5, 4], [0, -2, -5])
    return sent, air.to_sc16(air.mix(rng, SMALL, signals, taps, 20, common=0.1, tail=300)[0])


def without(sent, packets):
    rooms = {ue.id: payload_size(SMALL, ue) for ue in SMALL.ues}
    return {k: data[: packets.start * rooms[k]] + data[packets.stop * rooms[k] :] for k, data in sent.items()}


@pytest.mark.parametrize("slot", [0, 3, 5])
def test_a_damaged_slot_is_counted_and_located(tmp_path, heard, slot, capsys):
    sent, pairs = heard[0], heard[1].copy()
    spoilt = pairs[:, slot * SMALL.slot_samples + 100 : (slot + 1) * SMALL.slot_samples - 100]
    spoilt[:] = air.to_sc16(0.1 * gaussian(np.random.default_rng(0), *spoilt.shape[:2]))
    status, report, got = receive(tmp_path, "small", pairs)
    assert status == 1 and got == without(sent, range(slot, slot + 1))
    for ue, grant in zip(report["ues"], SMALL.ues, strict=True):
        located = [(x["packets"], x["first_sequence"], x["byte_offset"]) for x in ue["losses"]]
        assert located == [(1, slot, slot * payload_size(SMALL, grant))]
    assert main(["rx", "small", "--input", str(tmp_path / "rx"), "--output-dir", str(tmp_path)]) == 1
    printed = capsys.readouterr()
    assert "SINR" in printed.out and f"UE 6: 1 packet lost at byte {located[0][2]}" in printed.out
    assert "6 packets lost" in printed.err


def test_a_marked_gap(tmp_path, heard):
    low, high = 2 * SMALL.slot_samples + 3001, 3 * SMALL.slot_samples + 4000
    captures = [{"core:sample_start": 0}, {"core:sample_start": low, "core:global_index": high}]
    status, report, got = receive(
        tmp_path, "small", np.delete(heard[1], range(low, high), 1), captures=captures
    )
    assert (status, report["samples_missing"], report["packets_lost"]) == (1, high - low, 12)
    assert got == without(heard[0], range(2, 4))


def test_a_cut_start_or_end_is_noted_but_no_error(tmp_path, heard):
    status, report, got = receive(tmp_path, "small", heard[1][:, : int(5.3 * SMALL.slot_samples)])
    assert status == 1 and got == without(heard[0], range(5, 6)) and "more to send" in report["notes"][0]
    status, report, got = receive(tmp_path, "small", heard[1][:, int(1.7 * SMALL.slot_samples) :])
    assert status == 1 and got == without(heard[0], range(2)) and "starts at packet 2" in report["notes"][0]


@pytest.mark.parametrize(
    ("datatype", "stored", "scale"),
    [
        *(("cf32_le", "<f4", scale) for scale in (1e-30, 4e-4, 32768, 9e5, 1e30)),
        ("cf64_be", ">f8", 1e-200),
        ("ci32_le", "<i4", 2**-24),
        ("ci16_le", "<i2", 2**-10),
        ("ci8", "i1", 1),
    ],
)
def test_any_level_decodes_and_its_power_is_true(tmp_path, heard, datatype, stored, scale):
    usual = receive(tmp_path, "small", heard[1])[1]["ues"][0]["power_dbfs"]
    values = heard[1] / 32768 * scale
    if datatype[1] == "i":
        values = np.rint(values * (np.iinfo(stored).max + 1))
    status, report, got = receive(tmp_path, "small", values.astype(stored), datatype)
    assert status == 0 and got == heard[0]
    assert report["ues"][0]["power_dbfs"] == pytest.approx(usual + 20 * np.log10(scale), abs=0.2)


def test_raw_files_with_non_finite_samples(tmp_path, heard):
    paths, values = [tmp_path / f"antenna {m}.dat" for m in range(4)], (heard[1] / 32768).astype("f")
    values[1, 9000] = np.nan, np.inf
    for path, row in zip(paths, values, strict=True):
        row.tofile(path)
    status, report = cpscm("rx", "small", "--input", *paths, "--output-dir", tmp_path)
    assert status == 0 and "2 I or Q values" in report["notes"][0]
    assert (tmp_path / "ue1.bin").read_bytes() == heard[0][1]


@pytest.mark.parametrize("count", [0, 40_000])
def test_no_signal(tmp_path, count):
    status, report, got = receive(
        tmp_path, "small", air.to_sc16(0.1 * gaussian(np.random.default_rng(0), 4, count))
    )
    assert status == 1 and "no signal" in report["failure"] and set(got.values()) == {b""}


def test_an_empty_pipe_is_one_empty_packet(tmp_path):
    command = [sys.executable, "-m", "gnuradio.cpscm.cli.main", "tx", "small", "--ue", "3", "--input", "-"]
    subprocess.run([*command, "--output", tmp_path / "tx", "--format", "ci16"], input=b"", check=True)
    sigmf.sigmffile.fromfile(str(tmp_path / "tx.sigmf-meta")).validate()
    pairs = np.fromfile(tmp_path / "tx.sigmf-data", "<i2").reshape(1, -1, 2)
    status, report, got = receive(tmp_path, "small", pairs.repeat(4, 0))
    assert (status, report["packets_ok"], report["ues"][2]["packets_ok"], got[3]) == (0, 1, 1, b"")


def test_no_input_is_overwritten(tmp_path, capsys):
    paths = [tmp_path / name for name in ("a.sigmf-data", "b", "c", "ue6.bin")]
    for path in paths:
        path.write_bytes(b"precious")
    (tmp_path / "link.sigmf-meta").symlink_to(paths[0])
    for output in ("a.sigmf-meta", "link"):
        assert cpscm("tx", "small", "--ue", 1, "--input", paths[0], "--output", tmp_path / output)[0] == 2
    assert cpscm("rx", "small", "--input", *paths, "--format", "cf32", "--output-dir", tmp_path)[0] == 2
    assert capsys.readouterr().err.count("would be overwritten") == 3
    assert {path.read_bytes() for path in paths} == {b"precious"}
