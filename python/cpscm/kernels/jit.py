"""How kernels are compiled and where the result is cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from .first_start import announce_compiling, cache_directory

# No "nnan" or "ninf": kernels have to see non-finite samples in order to remove them.
_OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}

# Numba notices a change to a kernel's own file only. Kernels call into these files too.
_SHARED = ("jit.py", "simd.py", "products.py", "matched.py", "cholesky.py")


_DIGEST = hashlib.sha256(b"".join((Path(__file__).parent / name).read_bytes() for name in _SHARED))
CACHE_DIRECTORY = cache_directory(_DIGEST.hexdigest()[:16])
announce_compiling(CACHE_DIRECTORY)


def kernel(function: Callable[..., Any], nogil: bool = True) -> Any:
    """A cached entry point that releases the GIL."""
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, CACHE_DIRECTORY or ""
    try:
        return numba.njit(cache=CACHE_DIRECTORY is not None, nogil=nogil, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = before


def brief(function: Callable[..., Any]) -> Any:
    """A kernel of a few microseconds. It keeps the GIL: waiting to get it back would take longer."""
    return kernel(function, nogil=False)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into the kernels that call it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)
