"""Reading single values as people type them."""

import difflib
import math
import numbers
import re
from collections.abc import Collection, Iterable

from ..errors import InputError

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*([kKMG]?)(?i:hz|s/s|sps|cps)?")


def integer(name: str, value: object, low: int, high: int) -> int:
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, str) and re.fullmatch(r"\s*\d{1,18}\s*", value):
        value = int(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}; it must be a whole number from {low} to {high}")
    return int(value)


def quantity(name: str, value: object) -> float:
    """A finite number, or text such as "15.36M" or "3.5 GHz"."""
    number = math.nan
    try:
        if isinstance(value, str) and (match := _QUANTITY.fullmatch(value.strip())):
            # Through the decimal text, so that 15.36M and 15.36e6 are the same float.
            number = float(f"{float(match[1]) * _PREFIXES[match[2]]:.15g}")
        elif isinstance(value, numbers.Real) and not isinstance(value, bool):
            number = float(value)
    except (ValueError, OverflowError):
        pass
    if not math.isfinite(number):
        raise InputError(f'{name} is {value!r}; it must be a number, such as 15.36e6 or "15.36M"')
    return number


def number(name: str, value: object, low: float, high: float) -> float:
    if not low <= (found := quantity(name, value)) <= high:
        raise InputError(f"{name} is {value!r}; it must be from {low:g} to {high:g}")
    return found


def choice(name: str, value: object, options: Collection[str]) -> str:
    """The option that `value` spells, whatever its case, spaces, hyphens and underscores."""

    if isinstance(value, str) and value in options:
        return value

    def bare(text: object) -> str:
        return re.sub(r"[\s_-]", "", str(text)).lower()

    for option in options:
        if bare(option) == bare(value):
            return option
    raise InputError(f"{name} is {value!r}; it must be one of {', '.join(options)}")


def refuse_unknown(where: str, keys: Iterable[str], valid: Collection[str]) -> None:
    for key in keys:
        if key not in valid:
            nearest = difflib.get_close_matches(key.lower(), valid, n=1, cutoff=0)[0]
            raise InputError(
                f"unknown key {key!r} in {where}; did you mean {nearest!r}? Valid keys: {', '.join(valid)}"
            )
