"""`Detector` with a noise covariance, against the dense estimator."""

import numpy as np
import pytest
from gnuradio.cpscm import Cell, Detector, InputError, Ue
from reference import gaussian, rayleigh, system_matrix

CELL = Cell(4, 16, 4, 2, [Ue(1, 2), Ue(2, 1)])


def link(seed=0, frames=35):
    rng = np.random.default_rng(seed)
    paths = gaussian(rng, 4, 2)
    covariance = paths @ paths.conj().T + np.diag([0.01, 0.02, 0.1, 0.01])
    return rayleigh(rng, CELL, 3), covariance, gaussian(rng, 4, frames * CELL.frame_length)


def dense(taps, covariance, samples):
    h = system_matrix(CELL, taps)
    y = samples.reshape(4, -1, CELL.frame_length)[:, :, CELL.cp_length :].transpose(0, 2, 1)
    w = h.conj().T @ np.linalg.inv(h @ h.conj().T + np.kron(covariance, np.eye(CELL.fft_size)))
    gain = np.diag(w @ h).real
    estimates = (w @ y.reshape(len(h), -1) / gain[:, None]).T
    return estimates.reshape(-1, 3, CELL.stream_length), (gain / (1 - gain))[:: CELL.stream_length]


@pytest.mark.parametrize("kind", ["full", "real", "diagonal", "deaf antenna", "tiny"])
def test_matches_the_dense_estimator(kind):
    taps, covariance, samples = link()
    covariance = {"real": covariance.real, "diagonal": np.diag(np.diag(covariance))}.get(kind, covariance)
    taps[1] *= kind != "deaf antenna"
    scale = 1e-6 if kind == "tiny" else 1
    expected, sinr = dense(taps, covariance, samples)
    detector = Detector(CELL, taps * scale, covariance * scale**2)
    np.testing.assert_allclose(detector.detect(samples * scale), expected, atol=2e-3)
    np.testing.assert_allclose(detector.sinr, sinr, rtol=1e-3)


def test_a_singular_covariance_nulls_its_interferer():
    taps, _, samples = link(1)
    path = np.c_[[1, 1j, -2, 0.5]]
    estimates = Detector(CELL, taps, path @ path.conj().T).detect(path * samples[0])
    assert abs(estimates).max() < 1e-3


def test_a_bad_sample_counts_as_zero_on_its_own_antenna():
    taps, covariance, samples = link(2, 2)
    samples[2, 9] = 0
    expected = dense(taps, covariance, samples)[0]
    samples[2, 9] = np.nan
    np.testing.assert_allclose(Detector(CELL, taps, covariance).detect(samples), expected, atol=2e-3)


@pytest.mark.parametrize(
    ("covariance", "words"),
    [
        (np.eye(3), "shape"),
        (np.triu(np.ones((4, 4))), "Hermitian"),
        (np.eye(4) * (1 + 1j), "Hermitian"),
        (np.ones((4, 4)) - 0.5 * np.eye(4), "semi-definite"),
        (-np.eye(4), "semi-definite"),
        (np.full((4, 4), np.nan), "finite"),
    ],
)
def test_refuses_what_is_no_covariance(covariance, words):
    with pytest.raises(InputError, match=f"noise_var.*{words}"):
        Detector(CELL, link()[0], covariance)
