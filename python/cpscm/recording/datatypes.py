"""How a sample is stored, and turning it into what the receiver takes."""

import math
import re

import numpy as np

from ..errors import InputError

_KINDS = {
    "f32": "f4",
    "f64": "f8",
    "i32": "i4",
    "i16": "i2",
    "i8": "i1",
    "u32": "u4",
    "u16": "u2",
    "u8": "u1",
}
# The names that UHD, GNU Radio and NumPy use.
_ALIASES = {
    "fc32": "cf32",
    "fc64": "cf64",
    "sc32": "ci32",
    "sc16": "ci16",
    "sc8": "ci8",
    "complex": "cf32",
    "complex64": "cf32",
    "complex128": "cf64",
}


def component_type(name: str, value: object) -> np.dtype:
    """The type of I and of Q under a datatype such as "ci16_le". Little-endian unless it says so."""
    text = re.sub(r"[\s_-]", "", str(value)).lower()
    order = ">" if text.endswith("be") else "<"
    text = re.sub("[lb]e$", "", text)
    text = _ALIASES.get(text, text)
    if text[:1] == "r" and text[1:] in _KINDS:
        raise InputError(f"{name} is {value!r}, which is real; record complex (I/Q) samples")
    if text[:1] != "c" or text[1:] not in _KINDS:
        raise InputError(
            f"{name} is {value!r}; "
            f"it must be one of {', '.join('c' + kind for kind in _KINDS)}, with _le or _be"
        )
    return np.dtype(order + _KINDS[text[1:]])


def signed(values: np.ndarray) -> np.ndarray:
    """The values in native byte order, with unsigned ones centred on zero. Works in place."""
    if not values.dtype.isnative:
        values = values.byteswap(inplace=True).view(values.dtype.newbyteorder())
    if values.dtype.kind == "u":
        values ^= values.dtype.type(1 << 8 * values.itemsize - 1)
        values = values.view(f"i{values.itemsize}")
    return values


def full_scale(component: np.dtype) -> int:
    """The power of two that is full scale."""
    return 0 if component.kind == "f" else 8 * component.itemsize - 1


def convert(values: np.ndarray, shift: int, spare: np.ndarray) -> np.ndarray:
    """Stored values as the type of `spare` (int16 or float32), which is used only if they change.

    Full scale maps to full scale, and floats come out 2**shift times larger. `values` is spoilt.
    """
    values, out = signed(values), spare[: len(values)]
    exponent = shift + full_scale(out.dtype) - full_scale(values.dtype)
    if values.dtype == out.dtype and not exponent:
        return values
    if out.dtype == np.int16:
        return np.left_shift(values, exponent, out=out, dtype=np.int16)
    # What overflows becomes infinite, and the receiver counts it.
    with np.errstate(all="ignore"):
        factor = math.ldexp(1, exponent)
        return np.multiply(values, factor, out=out, dtype=np.float64, casting="same_kind")
