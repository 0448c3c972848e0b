"""An LDPC cell from its file to its packets: settings, marks, the rate table and the decoder's feedback."""

import json

import numpy as np
import pytest
from gnuradio.cpscm import Cell, InputError, Ue
from gnuradio.cpscm.cell.file import to_document
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.coding.rates import needed_db
from gnuradio.cpscm.kernels.detect import coded
from gnuradio.cpscm.mac.control import fingerprint
from gnuradio.cpscm.modem.grants import parse_grant
from gnuradio.cpscm.phy.detect.priors import Feedback
from gnuradio.cpscm.phy.waveform.constellation import points
from gnuradio.cpscm.recording.stored_cell import KEY, cell_fields, differences
from gnuradio.cpscm.studies.coding import white_noise, white_noise_cell
from gnuradio.cpscm.studies.model import Scenario, equal_ues
from gnuradio.cpscm.studies.trials import pilots

SMALL = Cell.load("small")
LDPC = SMALL.replace(code="LDPC")


@pytest.mark.parametrize("rate", ["1/5", "1/3", "5/6", "8/9"])
def test_only_ldpc_has_the_further_rates(rate):
    ues, grant = [Ue(1, 1, code_rate=rate)], {"ue_id": 1, "first_slot": 0, "code_rate": rate}
    assert LDPC.replace(ues=ues).code == LDPC.granted(ues).code == "ldpc"
    assert parse_grant(LDPC, grant).code_rate == rate
    for attempt in (
        lambda: SMALL.replace(ues=ues),
        lambda: SMALL.granted(ues),
        lambda: parse_grant(SMALL, grant),
    ):
        with pytest.raises(InputError, match='code = "ldpc"'):
            attempt()


def test_only_an_ldpc_cell_is_marked():
    assert LDPC != SMALL and fingerprint(LDPC) != fingerprint(SMALL)
    assert "code" not in to_document(SMALL)["cell"] and to_document(LDPC)["cell"]["code"] == "ldpc"
    assert list(cell_fields(SMALL)) == [KEY] and cell_fields(LDPC)["cpscm:air_format"] == 2
    assert '"ldpc" there and "convolutional" here' in differences(cell_fields(LDPC)[KEY], SMALL)
    assert '"convolutional" there and "ldpc" here' in differences(cell_fields(SMALL)[KEY], LDPC)


def test_a_file_crosses_tx_and_rx_and_the_wrong_code_is_named(tmp_path, capsys):
    cell, sent, signal = tmp_path / "cell.toml", tmp_path / "sent", str(tmp_path / "signal")
    cell.write_text(
        "[cell]\nantennas=1\nfft_size=256\ncp_length=32\nmax_streams=2\n[[ue]]\nid=1\nstreams=1\n"
    )
    sent.write_bytes(np.random.default_rng(0).bytes(2000))
    assert (
        main(["tx", str(cell), "--code", "ldpc", "--ue", "1", "--input", str(sent), "--output", signal]) == 0
    )
    receive = ["rx", str(cell), "--input", signal, "--json", "--output-dir"]
    assert main([*receive, str(tmp_path / "right"), "--code", "ldpc"]) == 0
    assert sent.read_bytes() in [path.read_bytes() for path in (tmp_path / "right").iterdir()]
    capsys.readouterr()
    assert main([*receive, str(tmp_path / "wrong")]) != 0
    assert "ldpc" in json.dumps(capsys.readouterr())


@pytest.mark.parametrize("stages", [[], ["--stages"]])
def test_blocks_carry_ldpc_where_the_other_code_cannot(stages, capsys):
    lost = {}
    for code in ("convolutional", "ldpc"):
        main(["loopback", "small", "--code", code, "--esn0", "0", "--slots", "12", "--json", *stages])
        lost[code] = sum(12 - ue["packets_ok"] for ue in json.loads(capsys.readouterr().out)["ues"])
    assert 2 * lost["ldpc"] < lost["convolutional"]


@pytest.mark.parametrize("scheme", needed_db("ldpc"), ids="-".join)
def test_needed_sinr_is_where_ldpc_loss_sets_in(scheme):
    needed = needed_db("ldpc")[scheme]
    grid = (needed + 0.5, needed - (2 if scheme[1] == "none" else 1))
    above, below = (
        found["packet_loss"][0]
        for _, found in white_noise(Scenario(white_noise_cell("ldpc", *scheme), grid), 2)
    )
    assert above <= 1 and below >= 4


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam", "256qam"])
def test_posteriors_equal_a_sum_over_the_constellation(modulation):
    rng, constellation, count, noise_var = np.random.default_rng(1), points(modulation), 37, 0.3
    bits = Ue(0, 1, modulation).bits_per_symbol
    heard = rng.standard_normal(2 * count, np.float32).view(np.complex64)
    llrs = 3 * rng.standard_normal((count, bits), np.float32)
    labels = np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1
    weights = np.exp(
        -(abs(heard[:, None].astype(complex) - constellation) ** 2) / noise_var - llrs @ labels.T
    )
    weights /= weights.sum(axis=1, keepdims=True)
    expected = weights @ constellation
    priors = (llrs.repeat(2, axis=1) if bits == 1 else llrs).view(np.complex64).T.copy()
    means, variances = np.empty((2, count), np.complex64)
    coded.posteriors(heard, bits, noise_var, priors, means, variances)
    assert means == pytest.approx(expected, abs=2e-3)
    assert variances.real + variances.imag == pytest.approx(
        weights @ abs(constellation) ** 2 - abs(expected) ** 2, abs=2e-3
    )


def test_the_decoders_soft_output_saves_packets(monkeypatch):
    cell = Cell(4, 256, 16, 2, equal_ues(8, 1, "64qam"), iterations=6, code="ldpc")

    def lost():
        return sum(
            pilots(Scenario(cell, (10.5,), slots=8), seed)[0][1]["packet_loss"][0] for seed in range(2)
        )

    helped = lost()
    monkeypatch.setattr(Feedback, "hint", lambda *_: None)
    assert helped < 0.5 * lost()
