"""Checks on what tags and messages carry. Kernels trust their arguments, and do not check bounds."""

from typing import Any, NamedTuple

import numpy as np
import pmt

from ..cell import Cell
from ..errors import InputError
from .messages import from_vector

LARGEST = float(np.finfo(np.float32).max)  # kernels work in single precision
LARGEST_COUNT = 2**53  # a double holds every whole number up to here


class Field(NamedTuple):
    """A run of `size` values in a vector, each from `low` to `high`."""

    name: str
    size: int
    low: float = 0.0
    high: float = LARGEST
    whole: bool = False


def refuse_downlink(cell: Cell, user: str, instead: str) -> None:
    """For the blocks that exchange grants as messages, which the UEs of such a cell never see."""
    if cell.downlink:
        raise InputError(
            f"this cell sends its grants on a downlink, and {user} has none; use {instead}, "
            "or set downlink = false in the cell file"
        )


def check_values(what: str, values: Any, fields: list[Field], remedy: str) -> np.ndarray:
    """`values` as doubles, if they are exactly the fields, one after another."""
    values, size = np.asarray(values, float).reshape(-1), sum(field.size for field in fields)
    if len(values) != size:
        layout = ", ".join(f"{field.size} of {field.name}" for field in fields)
        raise InputError(f"{what} has {len(values)} values but needs {size} ({layout}); {remedy}")
    start = 0
    for field in fields:
        part, start = values[start : start + field.size], start + field.size
        good = (part >= field.low) & (part <= field.high)  # false for NaN
        if field.whole:
            good &= part == np.floor(part)
        if not good.all():
            raise InputError(
                f"{what} has {field.name} {part[~good][0]:g}, which must be a "
                f"{'whole ' * field.whole}number from {field.low:g} to {field.high:g}; {remedy}"
            )
    return values


def real_vector(what: str, value: Any, fields: list[Field], remedy: str) -> np.ndarray:
    """The checked values of a PMT vector."""
    if not (pmt.is_f64vector(value) or pmt.is_f32vector(value)):
        raise InputError(f"{what} is not an f32 or f64 vector; {remedy}")
    return check_values(what, from_vector(value), fields, remedy)


def real_number(what: str, value: Any, field: Field, remedy: str) -> float:
    """The checked value of a PMT number."""
    if not (pmt.is_real(value) or pmt.is_integer(value) or pmt.is_uint64(value)):
        raise InputError(f"{what} is not a real number; {remedy}")
    return float(check_values(what, pmt.to_python(value), [field], remedy)[0])
