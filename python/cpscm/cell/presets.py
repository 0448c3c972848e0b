"""The named cells, each as the tables that a cell file would hold."""

from typing import Any


def _tables(streams: list[int], **cell: Any) -> dict[str, Any]:
    """A UE for each entry of `streams`, numbered from 1."""
    return {"cell": cell, "ue": [{"id": ue_id, "streams": count} for ue_id, count in enumerate(streams, 1)]}


_PAPER = dict(
    antennas=64, fft_size=2048, cp_length=144, max_streams=8, chip_rate=30.72e6, spreading="zadoff-chu"
)

PRESET_TABLES = {
    "small": _tables(
        [2, 2, 1, 1, 1, 1],
        antennas=4,
        fft_size=256,
        cp_length=32,
        max_streams=4,
        chip_rate=3.84e6,
        oversampling=2,
    ),
    "lab": _tables([2] * 4 + [1] * 8, antennas=8, fft_size=1024, cp_length=72, max_streams=4),
    "paper": _tables([4] * 32, **_PAPER),
    "paper-128": _tables([1] * 128, **_PAPER),
    "mmtc": _tables([2] * 256, antennas=8, fft_size=1024, cp_length=32, max_streams=8, live=True),
    "field": _tables(
        [2] * 16,
        antennas=4,
        fft_size=256,
        cp_length=32,
        max_streams=4,
        chip_rate=960e3,
        oversampling=2,
        live=True,
        code="ldpc",
        downlink=True,
    ),
}
