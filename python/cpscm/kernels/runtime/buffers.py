"""Aligned working memory that is reused: fresh pages cost as much as the arithmetic on them."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .simd import LANES

_Bundle = TypeVar("_Bundle")


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array on a 128-byte boundary."""
    raw = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + 128, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % 128)


def block_count(bins: int) -> int:
    return -(-bins // LANES)


class Workspace:
    """Named buffers that grow to the largest size asked for. Contents are undefined."""

    def __init__(self) -> None:
        self._memory: dict[str, np.ndarray] = {}
        self._views: dict[str, np.ndarray] = {}
        self._bundles: dict[Callable[..., Any], tuple[tuple, Any]] = {}

    def bundle(self, build: Callable[..., _Bundle], *arguments: Any) -> _Bundle:
        """build(self, *arguments), which is called again only when the arguments change."""
        kept = self._bundles.get(build)
        if kept is None or kept[0] != arguments:
            kept = self._bundles[build] = arguments, build(self, *arguments)
        return kept[1]

    def array(self, name: str, shape: tuple[int, ...], dtype: DTypeLike = np.complex64) -> np.ndarray:
        view = self._views.get(name)
        if view is None or view.shape != shape or view.dtype != dtype:
            size = math.prod(shape) * np.dtype(dtype).itemsize
            if name not in self._memory or self._memory[name].size < size:
                self._memory[name] = aligned((size,), np.uint8)
            view = self._views[name] = np.ndarray(shape, dtype, self._memory[name])
        return view

    def vectors(self, name: str, *shape: int) -> np.ndarray:
        """An array of `simd` vectors."""
        return self.array(name, (*shape, 2, LANES), np.float32)


class _Scratch(threading.local, Workspace):
    def __init__(self) -> None:
        Workspace.__init__(self)


scratch = _Scratch()  # each thread's own, for values that do not outlive a call


_idle: list[Workspace] = []  # never more than were in use at once


@contextmanager
def borrowed() -> Iterator[Workspace]:
    """The most recently used free workspace, which is likely still in cache.

    GNU Radio's threads lose their `scratch` between calls, so large buffers come from here.
    """
    try:
        memory = _idle.pop()
    except IndexError:
        memory = Workspace()
    try:
        yield memory
    finally:
        _idle.append(memory)
