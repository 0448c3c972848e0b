"""The search for a joining UE's pilots, by overlap-save."""

import numpy as np

from ..runtime.jit import kernel
from ..runtime.simd import at, scalars, vectors
from ..waveform.fft_plan import FftPlan
from ..waveform.layout import inverse_to_rows, transform_rows


@kernel
def correlation_power(
    plan: FftPlan,
    pieces: np.ndarray,
    filters: np.ndarray,
    responses: np.ndarray,
    spectra: np.ndarray,
    products: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to out [filter, piece, hop] the power, over all antennas, of pieces [piece, M, size] filtered.

    Only the last `hop` of each piece's outputs are kept, as the others wrap round.
    `responses`, `spectra` and `products` are blocked working arrays, of a row for each filter or antenna.
    """
    antennas, size, hop = pieces.shape[1], plan.size, out.shape[2]
    results, gain = np.empty((antennas, size), np.complex64), np.full(1, 1 / size, np.float32)
    h, x, y = vectors(responses), vectors(spectra), vectors(products)
    transform_rows(plan, filters, responses)
    for piece in range(len(pieces)):
        transform_rows(plan, pieces[piece], spectra)
        for which in range(len(filters)):
            for block in range(len(spectra)):
                response = h[block * len(filters) + which]
                for row in range(block * antennas, (block + 1) * antennas):
                    y[row] = x[row] * response
            inverse_to_rows(plan, products, gain, results)
            power = scalars(out[which, piece])
            for m in range(antennas):
                kept = at(scalars(results), (m + 1) * size - hop)
                for n in range(hop):
                    power[n] += kept[n].real * kept[n].real + kept[n].imag * kept[n].imag
