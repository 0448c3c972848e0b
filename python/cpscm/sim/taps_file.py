"""Channels kept in NumPy or MATLAB files. Shapes are checked from the headers, before any data is read."""

import os
import zipfile
import zlib
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..cell import Cell
from ..errors import InputError

SUFFIXES = (".npz", ".npy", ".mat")
_REMEDY = "write an array of numbers with numpy.savez(path, taps=array), or save(path, 'taps', '-v7')"
_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def load_taps(cell: Cell, path: str | os.PathLike[str]) -> np.ndarray:
    """The file's array `taps`, as complex64 [M, K, at most CP + 1]. [M, K] is one tap."""
    try:
        with open(path, "rb") as file:
            taps = _read(cell, file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read the channel file {path}: {error.strerror or error}") from None
    except (
        ValueError,
        TypeError,
        EOFError,
        MemoryError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path} is not a usable taps file ({error}); {_REMEDY}") from None
    if not (abs(taps) < 1e12).all():
        raise InputError(f"{path}: taps holds NaN, infinity or values beyond 1e12; give a finite channel")
    return np.ascontiguousarray(np.atleast_3d(taps), np.complex64)


def _read(cell: Cell, file: IO[bytes]) -> np.ndarray:
    magic = file.read(128)
    file.seek(0)
    if magic.startswith(npy.MAGIC_PREFIX):
        return _read_npy(cell, file)
    if magic.startswith(b"PK"):
        with zipfile.ZipFile(file) as archive:
            _check_names([name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")])
            with archive.open("taps.npy") as member:
                return _read_npy(cell, member)
    if magic.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's 7.3 format is not read; use save(path, 'taps', '-v7')")
    if magic[126:] in (b"IM", b"MI"):
        return _read_mat(cell, file)
    raise ValueError("neither NumPy's format nor MATLAB's")


def _read_npy(cell: Cell, file: IO[bytes]) -> np.ndarray:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.kind not in "iufc":
        raise InputError(f"taps has type {dtype}; save it as complex numbers")
    _check_shape(cell, shape)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _read_mat(cell: Cell, file: IO[bytes]) -> np.ndarray:
    import scipy.io  # slow to import, and seldom needed

    try:
        variables = scipy.io.whosmat(file)
        _check_names([name for name, _, _ in variables])
        for name, shape, kind in variables:
            if name == "taps":
                if not kind.startswith(_MATLAB_NUMBERS):
                    raise InputError(f"taps has type {kind}; save it as complex numbers")
                _check_shape(cell, shape)
        file.seek(0)
        return scipy.io.loadmat(file, variable_names=["taps"])["taps"]
    except scipy.io.matlab.MatReadError as error:
        raise ValueError(error) from None


def _check_names(names: list[str]) -> None:
    if "taps" not in names:
        raise InputError(f"there is no array 'taps', only {names}; {_REMEDY}")


def _check_shape(cell: Cell, shape: tuple[int, ...]) -> None:
    longest = cell.cp_length + 1
    if len(shape) not in (2, 3) or tuple(shape[:2]) != (cell.antennas, len(cell.ues)) or min(shape) < 1:
        raise InputError(
            f"taps has shape {shape}; this cell needs "
            f"[{cell.antennas} antennas, {len(cell.ues)} UEs, 1 to {longest} taps]"
        )
    if len(shape) == 3 and shape[2] > longest:
        raise InputError(
            f"the channel has {shape[2]} taps but a prefix of {cell.cp_length} covers "
            f"{longest}; shorten the channel or raise cp_length"
        )
