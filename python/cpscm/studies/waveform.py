"""Peaks and spectrum of the transmitted waveform."""

from typing import Any

import numpy as np
import scipy.signal

from ..cell import PRESETS, SPREADINGS, Ue
from ..coding.packet import FIRST, LAST, payload_size
from ..modem.transmitter import numbered, slot_samples
from ..phy.waveform.shaping import ROLL_OFF


def waveform_figures(slots: int = 200, seed: int = 0) -> list[dict[str, Any]]:
    """For `small` with QPSK, each spreading and 1 or L streams, pilots included. In dB."""
    rows, rng = [], np.random.default_rng(seed)
    for spreading in SPREADINGS:
        for streams in (1, 4):
            cell = PRESETS["small"].replace(spreading=spreading, ues=[Ue(1, streams)])
            packets = (
                numbered(n, rng.bytes(payload_size(cell, cell.ues[0])), FIRST | LAST) for n in range(slots)
            )
            samples = np.concatenate([slot_samples(cell, 1, packet) for packet in packets])
            power = abs(samples) ** 2
            frequency, density = scipy.signal.welch(
                samples, nperseg=2048, detrend=False, return_onesided=False
            )
            figures = {
                "papr_99_db": np.percentile(power, 99) / power.mean(),
                "papr_99_99_db": np.percentile(power, 99.99) / power.mean(),
                "peak_dbfs": power.max(),
                "out_of_band_db": density[2 * abs(frequency) > (1 + ROLL_OFF) / 2].sum() / density.sum(),
            }
            rows.append(
                {
                    "spreading": spreading,
                    "streams": streams,
                    **{k: 10 * float(np.log10(v)) for k, v in figures.items()},
                }
            )
    return rows
