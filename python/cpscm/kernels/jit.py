"""How kernels are compiled and where the result is cached."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# No "nnan" or "ninf": kernels have to see non-finite samples in order to remove them.
_OPTIONS: Any = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}

# Numba notices a change to a kernel's own file only. Kernels call into these files too.
_SHARED = ("jit.py", "simd.py", "products.py", "matched.py", "cholesky.py")


def _cache_directory() -> str | None:
    """A writable place outside the installation, which may be read-only."""
    digest = hashlib.sha256(b"".join((Path(__file__).parent / name).read_bytes() for name in _SHARED))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), user_cache):
        if root:
            directory = Path(root, "gr-cpscm", digest.hexdigest()[:16])
            try:
                directory.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=directory).close()
            except OSError:
                continue
            return str(directory)
    return None


CACHE_DIRECTORY = _cache_directory()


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
