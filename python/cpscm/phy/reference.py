"""The paper in plain NumPy: one function for each equation, written to be read.

The paper is Kenney, Majid, Moradi and Farhang-Boroujeny, "Resource Allocation for Single Carrier
Massive MIMO Systems". Equations have the numbers that it prints, and all indices count from 0.

    M    antennas                    N    chips in a frame, without its cyclic prefix
    K    UEs                         L    streams that fit in a frame
    L_k  streams of UE k             P    symbols in a stream, N / L
    Kv   streams of all UEs          T    taps of a channel

The functions handle one frame, and DFTs are unitary. `detect_frame` joins them into a receiver.
`dense_detect`, at the end, is that receiver in batches: the baseline of `cpscm bench`.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..cell import Cell
from . import tables
from .waveform.sequences import spreading_spectrum

# The system model


def expander(fft_size: int, max_streams: int, shift: int = 0) -> np.ndarray:
    """E_L [N, P], shifted down by `shift`: it puts symbol i on chip i L + shift."""
    return np.eye(fft_size)[:, shift::max_streams]


def tiling(fft_size: int, max_streams: int) -> np.ndarray:
    """T [N, P]: L identity matrices, one above the other. It repeats a spectrum L times."""
    return np.tile(np.eye(fft_size // max_streams), (max_streams, 1))


def spreading_matrix(spectrum: np.ndarray) -> np.ndarray:
    """Z [N, N], the circulant matrix whose eigenvalues are `spectrum` [N], the diagonal of Omega."""
    return circulant(np.fft.ifft(spectrum), len(spectrum))


def single_stream_chips(spreading: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """Equation 1: x = Z E_L s. Z [N, N] and symbols [P] -> chips [N]."""
    fft_size = len(spreading)
    return spreading @ expander(fft_size, fft_size // len(symbols)) @ symbols


def received_chips(taps: np.ndarray, chips: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Equation 2: y_m = sum_k H_mk x_k + w_m. Taps [M, K, T], chips [K, N] and noise [M, N] -> [M, N]."""
    antennas, fft_size = noise.shape
    received = noise.astype(complex)
    for m in range(antennas):
        for k in range(len(chips)):
            received[m] += circulant(taps[m, k], fft_size) @ chips[k]
    return received


def circulant(taps: np.ndarray, fft_size: int) -> np.ndarray:
    """Equation 3: H [N, N], whose column i is the taps [T], padded with zeros and rotated down by i."""
    padded = np.pad(taps, (0, fft_size - len(taps)))
    return np.column_stack([np.roll(padded, shift) for shift in range(fft_size)])


def channel_response(taps: np.ndarray, fft_size: int) -> np.ndarray:
    """The eigenvalues lambda [M, K, N] of each H_mk: the unscaled DFT of its taps [M, K, T]."""
    return np.fft.fft(taps, fft_size)


def received_spectrum(
    response: np.ndarray, spreading: np.ndarray, spectra: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Equation 4: y_m = sum_k Lambda_mk Omega T s_k / sqrt(L) + w_m, all in the frequency domain.

    Response [M, K, N], Omega's diagonal [N], symbol spectra [K, P] and noise [M, N] -> [M, N].
    """
    fft_size = response.shape[2]
    max_streams = fft_size // spectra.shape[1]
    repeated = spectra @ tiling(fft_size, max_streams).T / np.sqrt(max_streams)
    return (response * spreading * repeated).sum(axis=1) + noise


# One stream for each UE


def bin_channel(response: np.ndarray, n: int) -> np.ndarray:
    """Equation 5: A_n [M, K], the channel in bin n, from the response [M, K, N]."""
    return response[:, :, n]


def alias_bins(fft_size: int, max_streams: int, n: int) -> range:
    """The L bins that carry copies of a stream's bin n: n, n + P, ..., n + (L - 1) P."""
    return range(n, fft_size, fft_size // max_streams)


def virtual_antennas(spectrum: np.ndarray, max_streams: int, n: int) -> np.ndarray:
    """The composite vector y_n [M L] of a spectrum [M, N]. Each copy of bin n acts as M more antennas."""
    return np.concatenate([spectrum[:, alias] for alias in alias_bins(spectrum.shape[1], max_streams, n)])


def single_stream_channel(response: np.ndarray, max_streams: int, n: int) -> np.ndarray:
    """The composite A_n [M L, K]: equation 5 at each copy of bin n, stacked."""
    aliases = alias_bins(response.shape[2], max_streams, n)
    return np.vstack([bin_channel(response, alias) for alias in aliases])


def single_stream_received(
    channel: np.ndarray, spectra: np.ndarray, noise: np.ndarray, max_streams: int
) -> np.ndarray:
    """Equation 6: y_n = A_n s_n / sqrt(L) + w_n. A_n [M L, K], s_n [K] and noise [M L] -> [M L]."""
    return channel @ spectra / np.sqrt(max_streams) + noise


def single_stream_mmse(
    channel: np.ndarray, received: np.ndarray, noise_var: float, max_streams: int, alpha: np.ndarray | float
) -> np.ndarray:
    """Equation 7: s_n = alpha sqrt(L) (A^H A + L noise_var I)^-1 A^H y_n.

    A_n [M L, K] and y_n [M L] -> [K]. `unbiasing` gives alpha.
    """
    regularised = gram(channel) + max_streams * noise_var * np.eye(channel.shape[1])
    return alpha * np.sqrt(max_streams) * np.linalg.solve(regularised, matched_filter(channel, received))


def noise_scaling(channels: np.ndarray, max_streams: int) -> float:
    """Equation 8: (L / K) E[tr (A^H A)^-1], the noise power out over the noise power in, at high Es/N0.

    The mean is over `channels` [draws, M L, K].
    """
    traces = [np.trace(np.linalg.inv(gram(channel))).real for channel in channels]
    return float(max_streams / channels.shape[2] * np.mean(traces))


def single_stream_gain(antennas: int, ues: int, max_streams: int) -> float:
    """Equation 9: G = M - K / L, as a power ratio. In Rayleigh fading it is 1 over equation 8."""
    return antennas - ues / max_streams


# Several streams for each UE


def multi_stream_chips(spreading: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """Equation 10: x = Z sum_l E_L(l) s_l. Z [N, N] and symbols [L_k, P] -> chips [N]."""
    fft_size = len(spreading)
    max_streams = fft_size // symbols.shape[1]
    interleaved = np.zeros(fft_size, complex)
    for stream, stream_symbols in enumerate(symbols):
        interleaved += expander(fft_size, max_streams, stream) @ stream_symbols
    return spreading @ interleaved


def expander_spectrum(fft_size: int, max_streams: int, stream: int) -> np.ndarray:
    """Equation 11: F_N E_L(l) = Psi^l T F_P / sqrt(L), as [N, P].

    A stream's spectrum is repeated L times, and its delay of l chips is a phase ramp across the band.
    """
    psi = np.exp(-2j * np.pi * np.arange(fft_size) / fft_size)
    dft = np.fft.fft(np.eye(fft_size // max_streams), norm="ortho")
    return np.diag(psi**stream) @ tiling(fft_size, max_streams) @ dft / np.sqrt(max_streams)


def ue_channel(response: np.ndarray, streams: int, max_streams: int, n: int) -> np.ndarray:
    """Equation 12: B_kn [M L, L_k], from one UE's response [M, N].

    The block for bin i and stream l is omega^(l i) lambda_i, with omega = exp(-2 pi j / N).
    """
    fft_size = response.shape[1]
    omega = np.exp(-2j * np.pi / fft_size)
    blocks = [
        np.outer(response[:, alias], omega ** (alias * np.arange(streams)))
        for alias in alias_bins(fft_size, max_streams, n)
    ]
    return np.vstack(blocks)


def multi_stream_channel(
    response: np.ndarray, streams: Sequence[int], max_streams: int, n: int
) -> np.ndarray:
    """The composite B_n = [B_1n ... B_Kn] / sqrt(L), as [M L, Kv]. Response [M, K, N]; each UE's L_k."""
    blocks = [ue_channel(response[:, k], count, max_streams, n) for k, count in enumerate(streams)]
    return np.hstack(blocks) / np.sqrt(max_streams)


def multi_stream_mmse(
    channel: np.ndarray, received: np.ndarray, noise_var: float, alpha: np.ndarray | float
) -> np.ndarray:
    """Equation 13: s_n = alpha (B^H B + noise_var I)^-1 B^H y_n. B_n [M L, Kv] and y_n [M L] -> [Kv]."""
    return alpha * (mmse_inverse(channel, noise_var) @ matched_filter(channel, received))


def multi_stream_gain(antennas: int, total_streams: int, max_streams: int) -> float:
    """Equation 14: G = M - Kv / L, the processing gain at high Es/N0, as a power ratio."""
    return antennas - total_streams / max_streams


# The parts of equation 13, and the whole receiver


def gram(channel: np.ndarray) -> np.ndarray:
    """B^H B [Kv, Kv], from B [M L, Kv]."""
    return channel.conj().T @ channel


def matched_filter(channel: np.ndarray, received: np.ndarray) -> np.ndarray:
    """B^H y [Kv], maximum-ratio combining of y [M L]."""
    return channel.conj().T @ received


def mmse_inverse(channel: np.ndarray, noise_var: float) -> np.ndarray:
    """(B^H B + noise_var I)^-1 [Kv, Kv], from B [M L, Kv]."""
    return np.linalg.inv(gram(channel) + noise_var * np.eye(channel.shape[1]))


def mean_square_error(channels: Sequence[np.ndarray], noise_var: float) -> np.ndarray:
    """Each stream's error e [Kv] before unbiasing, from B_n [M L, Kv] of all P bins.

    A symbol is spread over every bin, so its error is the mean of theirs.
    """
    diagonals = [np.diag(mmse_inverse(channel, noise_var)).real for channel in channels]
    return noise_var * np.mean(diagonals, axis=0)


def unbiasing(error: np.ndarray) -> np.ndarray:
    """alpha [Kv] of equations 7 and 13. The MMSE filter shrinks a symbol by 1 - e, and this undoes it.

    The paper has one alpha for all streams. Here each has its own, exact for the channel at hand.
    """
    return 1 / (1 - error)


class Detection(NamedTuple):
    symbols: np.ndarray  # [Kv, P], unbiased
    sinr: np.ndarray  # [Kv], predicted, as a power ratio


def detect_frame(cell: Cell, taps: np.ndarray, noise_var: float, received: np.ndarray) -> Detection:
    """Equation 13 in every bin. Taps [M, K, T], and one frame [M, N] without its prefix."""
    # The paper despreads first. Counting Omega as part of the channel is the same, and lets UEs differ in it.
    spreading = np.array([spreading_spectrum(cell, ue.id) for ue in cell.ues])
    response = channel_response(taps, cell.fft_size) * spreading
    streams = [ue.streams for ue in cell.ues]
    channels = [
        multi_stream_channel(response, streams, cell.max_streams, n) for n in range(cell.stream_length)
    ]
    error = mean_square_error(channels, noise_var)

    spectrum = np.fft.fft(received, norm="ortho")
    estimates = np.empty((cell.total_streams, cell.stream_length), complex)
    for n, channel in enumerate(channels):
        composite = virtual_antennas(spectrum, cell.max_streams, n)
        estimates[:, n] = multi_stream_mmse(channel, composite, noise_var, unbiasing(error))
    return Detection(symbols=np.fft.ifft(estimates, norm="ortho"), sinr=(1 - error) / error)


# The benchmark's baseline: the same receiver, as fast as batched NumPy makes it

# Bins go through in batches whose B stays in cache; that is faster than all at once.
_BATCH_BYTES = 2**21


@lru_cache(4)
def _stream_factors(cell: Cell) -> np.ndarray:
    """Spreading and stream delay, as [P, L, 1, Kv]."""
    spectra = np.stack([spreading_spectrum(cell, ue.id) for ue in cell.ues])[tables.stream_owners(cell)]
    turns = np.outer(tables.stream_offsets(cell), np.arange(cell.fft_size)) / cell.fft_size
    factors = (spectra * np.exp(-2j * np.pi * turns) / np.sqrt(cell.max_streams)).astype(np.complex64)
    return np.ascontiguousarray(factors.reshape(-1, 1, cell.max_streams, cell.stream_length).T)


def dense_detect(cell: Cell, taps: np.ndarray, noise_var: float, samples: np.ndarray) -> np.ndarray:
    """What `Detector(cell, taps, noise_var).detect(samples)` returns, by building B.

    Equations 12 and 13 for many bins at once. Samples [M, frames * (CP + N)] -> symbols [frames, Kv, P].
    """
    aliases, period, streams = cell.max_streams, cell.stream_length, cell.total_streams
    frames = samples.reshape(cell.antennas, -1, cell.frame_length)[:, :, cell.cp_length :]
    count = frames.shape[1]
    bins = scipy.fft.fft(frames, norm="ortho").reshape(cell.antennas, count, aliases, period)
    received = bins.transpose(3, 2, 0, 1).reshape(period, -1, count)
    response = scipy.fft.fft(taps.transpose(2, 0, 1), cell.fft_size, axis=0)
    response = response.reshape(aliases, period, cell.antennas, -1).swapaxes(0, 1)
    factors, owners = _stream_factors(cell), tables.stream_owners(cell)

    step = max(1, _BATCH_BYTES // (8 * cell.antennas * aliases * streams))
    identity = np.eye(streams, dtype=np.complex64)
    spectra = np.empty((period, streams, count), np.complex64)
    error = np.zeros(streams)
    for part in (slice(first, first + step) for first in range(0, period, step)):
        channel = response[part] if len(cell.ues) == streams else response[part].take(owners, axis=3)
        b = (channel * factors[part]).reshape(len(channel), -1, streams)
        adjoint = b.conj().swapaxes(1, 2)
        # Unbiasing needs the inverse's diagonal, so one solve against I and a product is cheapest.
        inverse = np.linalg.solve(adjoint @ b + np.float32(noise_var) * identity, identity[None])
        spectra[part] = inverse @ (adjoint @ received[part])
        error += np.einsum("njj->j", inverse).real * (noise_var / period)
    spectra *= (1 / (1 - error)).astype(np.float32)[:, None]
    return scipy.fft.ifft(spectra.T, norm="ortho")
