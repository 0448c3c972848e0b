"""The named cells."""

from .model import Cell, Ue


def _ues(*streams: int) -> tuple[Ue, ...]:
    return tuple(Ue(index + 1, count) for index, count in enumerate(streams))


PRESETS = {
    "small": Cell(4, 256, 32, 4, _ues(2, 2, 1, 1, 1, 1), chip_rate=3.84e6, oversampling=2),
    "lab": Cell(8, 1024, 72, 4, _ues(*[2] * 4, *[1] * 8)),
    "paper": Cell(64, 2048, 144, 8, _ues(*[4] * 32), chip_rate=30.72e6, spreading="zadoff-chu"),
    "paper-128": Cell(64, 2048, 144, 8, _ues(*[1] * 128), chip_rate=30.72e6, spreading="zadoff-chu"),
    "mmtc": Cell(8, 1024, 32, 8, _ues(*[2] * 256), live=True),
}
