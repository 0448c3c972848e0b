"""Checking the arrays that callers hand in."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError


def as_complex(name: str, value: ArrayLike) -> np.ndarray:
    """A C-ordered complex64 view or copy."""
    if type(value) is np.ndarray and value.dtype == np.complex64 and value.flags.carray:
        return value
    try:
        with np.errstate(over="ignore"):
            # A read-only array is copied too: kernels would be compiled a second time for it.
            return np.require(np.ascontiguousarray(value, np.complex64), requirements=["C", "A", "W"])
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of complex numbers: {error}") from None
