"""A slot of the downlink as a message, which may close a loop where a stream may not."""

from typing import Any

import numpy as np
import pmt

from ...cell import Cell
from ...errors import InputError
from ..messages import SLOT_TAG, from_vector, to_vector


def downlink_message(slot: int, samples: np.ndarray) -> Any:
    """A PDU: a dict of `slot`, and the samples as a c32 vector."""
    return pmt.cons(pmt.dict_add(pmt.make_dict(), SLOT_TAG, pmt.from_long(slot)), to_vector(samples, "c32"))


def parse_downlink(cell: Cell, message: Any) -> np.ndarray:
    """The samples of a `downlink_message`."""
    remedy = "connect the downlink port of a duplex_base_station with the same cell"
    if not (pmt.is_pair(message) and pmt.is_c32vector(pmt.cdr(message))):
        raise InputError(f"the downlink message is not a PDU of complex samples; {remedy}")
    samples = from_vector(pmt.cdr(message))
    if len(samples) != cell.slot_samples:
        raise InputError(
            f"the downlink message has {len(samples)} samples, not {cell.slot_samples}; {remedy}"
        )
    if not np.isfinite(samples).all():
        raise InputError(f"the downlink message holds NaN or infinity; {remedy}")
    return samples
