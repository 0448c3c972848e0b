"""How kernels are compiled and where the result is cached."""

from collections.abc import Callable
from typing import Any

import numba

from .disk_cache import keep_compiled
from .first_start import announce_compiling, cache_directory

# No "nnan" or "ninf": kernels have to see non-finite samples in order to remove them.
_OPTIONS: Any = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}

CACHE_DIRECTORY = cache_directory("kernels")
announce_compiling(CACHE_DIRECTORY)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    if CACHE_DIRECTORY is not None:
        keep_compiled(dispatcher, CACHE_DIRECTORY)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """A cached entry point that releases the GIL."""
    return _cached(function, nogil=True, _nrt=True)


def stage(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array of its own. It counts no references, so bundles cost little to pass."""
    return _cached(function, nogil=True, _nrt=False)


def routine(function: Callable[..., Any]) -> Any:
    """Like a stage, but only kernels can call it. That spares compiling an entry from Python."""
    return _cached(function, _nrt=False, no_cpython_wrapper=True)


def brief(function: Callable[..., Any]) -> Any:
    """A kernel of a few microseconds. It keeps the GIL: waiting to get it back would take longer."""
    return _cached(function, _nrt=True)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into the kernels that call it."""
    options: Any = {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options, **_OPTIONS)(function)
