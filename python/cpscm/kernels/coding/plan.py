"""What the packet kernels know of a cell: how each UE's packet is coded, and their working memory."""

from typing import Any, NamedTuple

import numpy as np

UNCODED, CONVOLUTIONAL, LDPC = 0, 1, 2


class Coding(NamedTuple):
    """How one packet is coded. The letters are those of 3GPP TS 38.212."""

    kind: int
    size: int  # bytes, with header and CRC-32
    coded_bits: int  # G
    stride: int  # of the interleaver: over bits, or for LDPC over symbols
    pattern: int = 0  # convolutional: bit n is set if bit n of A0 B0 A1 B1 ... is sent
    bits_per_symbol: int = 0  # Qm. This field and the rest are for LDPC.
    graph: int = 0  # the base graph's number less one
    lifting: int = 0  # Z
    lifting_set: int = 0
    blocks: int = 0  # C
    block_bits: int = 0  # K': a block's bits with its CRC, without filler
    data_columns: int = 0  # K / Z
    columns: int = 0  # N / Z + 2: a block in a soft buffer includes the two columns that are never sent


# A Coding, then the UE's id, the place of its first LLR in the slot, and that of its soft buffer.
USER = np.dtype([(name, np.int64) for name in (*Coding._fields, "id", "first_llr", "first_soft")])
User = Any  # one record of that type

# The entries of Plan.options. With KEEP_POSTERIOR, decoding leaves its final LLRs in the soft buffers.
LEAST_ITERATIONS, MOST_ITERATIONS, KEEP_POSTERIOR = range(3)


class Plan(NamedTuple):
    """The same Numba type for every cell. Arrays that the cell's code does not use are short."""

    users: np.ndarray  # [K] of USER
    order: np.ndarray  # [K]: longest packet first, with equal LDPC graphs and lifting sizes together
    options: np.ndarray
    offsets: np.ndarray  # int64 [64]: the interleaver's first places
    # The convolutional code
    words: np.ndarray  # int16 [5, ...]: two codewords, one still punctured, and LLRs in air order twice
    metrics: np.ndarray  # int16 [8, 2, 8]
    decisions: np.ndarray  # int64 [steps, 2]
    # LDPC
    gains: np.ndarray  # float32 [K]: steps of the soft buffer for each unit of the given LLRs
    sample: np.ndarray  # float32: the LLRs from which a gain is found
    staging: np.ndarray  # int8 [3, ...]: one UE's LLRs on their way to its soft buffer
    soft: np.ndarray  # int8: every UE's soft buffer, [blocks, columns, Z]
    posterior: np.ndarray  # int8 [BUFFERS, PITCH]: three buffers for each column
    messages: np.ndarray  # int8: check to variable, [row][vector][edge]
    block: np.ndarray  # int8: one block's final LLRs
    packed: np.ndarray  # uint8: one block's bytes
    indices: np.ndarray  # int64 [TABLES, MOST_EDGES]: the decoder's small tables
