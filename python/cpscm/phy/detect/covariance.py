"""A noise covariance that a caller gives, as a mixing of the antennas that makes the noise white."""

import numpy as np

from ...errors import InputError

# Both are relative to unit noise on each antenna, and allow for a matrix made in single precision.
_TOLERANCE, _LEAST_EIGENVALUE = 1e-5, 1e-7


def whitening_mixture(covariance: np.ndarray, heard: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """A mixing [M, M] and the noise [M] after it. None if the antennas' noise is independent already.

    Args:
        heard: [M], false for an antenna whose taps are all zero.
    """
    antennas = len(heard)
    if covariance.shape != (antennas, antennas) or covariance.dtype.kind not in "iufc":
        raise InputError(
            f"noise_var has shape {covariance.shape} and type {covariance.dtype}; a covariance must be "
            f"[{antennas}, {antennas}] numbers"
        )
    if not np.isfinite(covariance).all():
        raise InputError("noise_var holds NaN or infinity; give a finite covariance")
    matrix = covariance.astype(complex)
    power = matrix.diagonal().real
    noisy = power > 0
    # An antenna without noise counts as the quietest of the others.
    scale = np.where(noisy, power, power[noisy].min() if noisy.any() else 1.0) ** -0.5
    matrix = matrix * scale * scale[:, None]
    remedy = "give E[n n^H], such as n @ n.conj().T / count for noise n [M, count]"
    if abs(matrix - matrix.conj().T).max() > _TOLERANCE:
        raise InputError(f"noise_var is not Hermitian; {remedy}")
    values = np.linalg.eigvalsh(matrix)
    if power.min() < 0 or values[0] < -_TOLERANCE * values[-1]:
        raise InputError(f"noise_var is not positive semi-definite; {remedy}")
    if not (matrix - np.diag(matrix.diagonal())).any():
        return None, power
    values, vectors = np.linalg.eigh(matrix + np.diag(~noisy))
    weights = np.maximum(values, _LEAST_EIGENVALUE * values[-1]) ** -0.5
    # One that hears no UE still helps to cancel an interferer, unless it hears nothing at all.
    mixing = (vectors * weights) @ vectors.conj().T * scale * (heard | noisy)
    size = abs(mixing).max()
    return mixing / size, np.full(antennas, size**-2)
