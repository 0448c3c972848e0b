"""What a downlink slot holds, and how much."""

from typing import NamedTuple

from ...cell import Cell
from ...coding.rates import needed_db


class DataBlock(NamedTuple):
    ue_id: int
    mcs: int  # an index into MCS
    payload: bytes


class DownlinkSlot(NamedTuple):
    slot: int  # from 0 to 2^48 - 1
    control: bytes
    data: tuple[DataBlock, ...] = ()


class Mcs(NamedTuple):
    modulation: str
    code_rate: str
    needed_db: float  # the SINR for 1% loss


MAX_BLOCKS = 8
MCS = tuple(
    Mcs(m, r, needed_db("ldpc")[m, r] + 1)
    for m, r in [
        ("qpsk", "1/3"),
        ("qpsk", "1/2"),
        ("qpsk", "3/4"),
        ("16qam", "1/2"),
        ("16qam", "3/4"),
        ("64qam", "2/3"),
        ("64qam", "5/6"),
    ]
)


def max_control_bytes(cell: Cell) -> int:
    """The most control bytes in one slot. So many leave no room for data."""
    return (cell.data_frames * cell.fft_size - 512) // 12


def data_room(
    cell: Cell, control_bytes: int, earlier_blocks: "tuple[DataBlock, ...] | list[DataBlock]", mcs: int
) -> int:
    """The payload bytes that one more block can hold, after `control_bytes` and `earlier_blocks`. May be 0."""
    raise NotImplementedError
