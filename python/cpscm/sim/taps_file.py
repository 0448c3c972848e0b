"""Channels kept in `.npz` files."""

import os
import zipfile
import zlib

import numpy as np

from ..cell import Cell
from ..errors import InputError


def load_taps(cell: Cell, path: str | os.PathLike[str]) -> np.ndarray:
    """The file's array `taps`, as complex64 [M, K, at most CP + 1]."""
    taps = _read(path)
    if taps.dtype.kind not in "iufc":
        raise InputError(f"{path}: taps has type {taps.dtype}; save it as complex numbers")
    longest = cell.cp_length + 1
    if taps.ndim != 3 or taps.shape[:2] != (cell.antennas, len(cell.ues)) or not taps.size:
        raise InputError(
            f"{path}: taps has shape {taps.shape}; this cell needs "
            f"[{cell.antennas} antennas, {len(cell.ues)} UEs, 1 to {longest} taps]"
        )
    if taps.shape[2] > longest:
        raise InputError(
            f"{path}: the channel has {taps.shape[2]} taps but a prefix of {cell.cp_length} covers "
            f"{longest}; shorten the channel or raise cp_length"
        )
    if not (abs(taps) < 1e12).all():
        raise InputError(f"{path}: taps holds NaN, infinity or values beyond 1e12; give a finite channel")
    return np.ascontiguousarray(taps, np.complex64)


def _read(path: str | os.PathLike[str]) -> np.ndarray:
    remedy = "write it with numpy.savez(path, taps=array), from an array of numbers"
    try:
        with open(path, "rb") as file:
            # Checked first, or NumPy would advise unpickling whatever this is.
            if file.read(2) != b"PK":
                raise ValueError("not a zip archive")
            file.seek(0)
            archive = np.load(file, allow_pickle=False)
            names = archive.files
            taps = np.asarray(archive["taps"]) if "taps" in names else None
    except OSError as error:
        raise InputError(f"cannot read the channel file {path}: {error.strerror or error}") from None
    except (ValueError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a usable .npz file ({error}); {remedy}") from None
    if taps is None:
        raise InputError(f"{path} has no array 'taps', only {names}; {remedy}")
    return taps
