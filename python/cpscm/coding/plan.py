"""The working memory of the packet decoder."""

from collections.abc import Sequence

import numpy as np

from ..kernels.coding import viterbi
from ..kernels.coding.base_graphs import LARGEST_LIFTING, MOST_COLUMNS, MOST_EDGES
from ..kernels.coding.ldpc_decoder import BUFFERS, PITCH, TABLES
from ..kernels.coding.ldpc_input import SAMPLE_ROOM
from ..kernels.coding.plan import LDPC, USER, Coding, Plan
from ..kernels.runtime.buffers import Workspace
from .ldpc import soft_size

MOST_LDPC_ITERATIONS = 25
_SPARE = 128  # vector loads and stores run past the end of their data


def options(least: int = 1, most: int = MOST_LDPC_ITERATIONS, keep_posterior: bool = False) -> np.ndarray:
    """Plan.options, for between `least` and `most` LDPC iterations."""
    return np.array([least, most, keep_posterior], np.int64)


def _fixed_arrays(memory: Workspace) -> dict[str, np.ndarray]:
    shapes: dict[str, tuple[tuple[int, ...], type]] = {
        "metrics": ((8, 2, 8), np.int16),
        "offsets": ((64,), np.int64),
        "sample": ((SAMPLE_ROOM,), np.float32),
        "posterior": ((BUFFERS, PITCH), np.int8),
        "messages": ((MOST_EDGES * LARGEST_LIFTING,), np.int8),
        "block": ((MOST_COLUMNS * LARGEST_LIFTING + _SPARE,), np.int8),
        "packed": ((22 * LARGEST_LIFTING // 8 + _SPARE,), np.uint8),
        "indices": ((TABLES, MOST_EDGES), np.int64),
    }
    arrays = {name: memory.array(f"packets {name}", *shape) for name, shape in shapes.items()}
    return {**arrays, "options": options()}


def build_plan(memory: Workspace, codings: Sequence[Coding], ids: Sequence[int]) -> Plan:
    """A plan for these packets, whose LLRs follow one another. It replaces any other plan in `memory`."""
    rows, llrs, soft = [], 0, 0
    ldpc_bits = other_bits = steps = 0
    for coding, ue_id in zip(codings, ids, strict=True):
        rows.append((*coding, ue_id, llrs, soft))
        llrs += coding.coded_bits
        if coding.kind == LDPC:
            soft, ldpc_bits = soft + soft_size(coding), max(ldpc_bits, coding.coded_bits)
        else:
            steps, other_bits = max(steps, 8 * coding.size + viterbi.TAIL), max(other_bits, coding.coded_bits)
    keys = [(coding.graph, coding.lifting, -coding.size) for coding in codings]
    return Plan(
        users=np.array(rows, np.int64).reshape(-1).view(USER),
        order=np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64),
        words=memory.array("packets words", (5, max(2 * steps, other_bits) + _SPARE), np.int16),
        decisions=memory.array("packets decisions", (steps + 1, 2), np.int64),
        gains=memory.array("packets gains", (len(rows),), np.float32),
        staging=memory.array("packets staging", (3, ldpc_bits + _SPARE), np.int8),
        soft=memory.array("packets soft", (soft + _SPARE,), np.int8),
        **memory.bundle(_fixed_arrays),
    )
