"""How kernels are compiled and where the result is cached."""

from collections.abc import Callable
from typing import Any

import numba

from .disk_cache import keep_compiled
from .first_start import announce_compiling, cache_directory

# No "nnan" or "ninf": kernels have to see non-finite samples in order to remove them.
_OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}

CACHE_DIRECTORY = cache_directory("kernels")
announce_compiling(CACHE_DIRECTORY)


def kernel(function: Callable[..., Any], nogil: bool = True) -> Any:
    """A cached entry point that releases the GIL."""
    dispatcher = numba.njit(nogil=nogil, **_OPTIONS)(function)
    if CACHE_DIRECTORY is not None:
        keep_compiled(dispatcher, CACHE_DIRECTORY)
    return dispatcher


def brief(function: Callable[..., Any]) -> Any:
    """A kernel of a few microseconds. It keeps the GIL: waiting to get it back would take longer."""
    return kernel(function, nogil=False)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into the kernels that call it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
