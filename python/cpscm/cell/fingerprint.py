"""A checksum of what both ends of a cell must agree on."""

import json
import zlib

from .model import Cell
from .ue import DEFAULT_CODE


def fingerprint(cell: Cell) -> str:
    """What both ends must agree on, whoever else is registered."""
    sizes = (
        cell.fft_size,
        cell.cp_length,
        cell.max_streams,
        cell.data_frames,
        cell.pilot_frames,
        cell.oversampling,
    )
    # The default code is not named, so that such a cell's fingerprint is the same in every release.
    code = [] if cell.code == DEFAULT_CODE else [cell.code]
    described = {"cell": [*sizes, f"{cell.chip_rate:.9g}", cell.spreading, cell.zc_root, *code]}
    return f"{zlib.crc32(json.dumps(described, separators=(',', ':')).encode()):08x}"
