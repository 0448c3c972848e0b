"""Arrays as PMT vectors, the `taps` message, and the tags' keys."""

import math
import struct
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ..errors import InputError

SLOT_TAG = pmt.intern("slot")
SINR_TAG = pmt.intern("sinr")
NOISE_TAG = pmt.intern("noise_var")

# A serialised uniform vector: 0x0a, the type's code, the count, one byte of padding, big-endian values.
_HEADER = struct.Struct(">BBIBx")
_KINDS = {"u8": (0, np.uint8), "f32": (8, np.float32), "f64": (9, np.float64), "c32": (10, np.complex64)}


def to_vector(values: ArrayLike, kind: str) -> Any:
    """A PMT uniform vector ("u8", "f32", "f64" or "c32") of the values, in C order."""
    flat = np.asarray(values, _KINDS[kind][1]).reshape(-1)
    if _layout_is_known(kind):
        return pmt.deserialize_str(_serialised(flat, kind))
    return getattr(pmt, f"init_{kind}vector")(len(flat), flat.tolist())


def from_vector(vector: Any) -> np.ndarray:
    """The values of a u8, f32, f64 or c32 vector."""
    for kind, (_, dtype) in _KINDS.items():
        if getattr(pmt, f"is_{kind}vector")(vector):
            if not _layout_is_known(kind):
                return np.array(getattr(pmt, f"{kind}vector_elements")(vector), dtype)
            wire = np.dtype(dtype).newbyteorder(">")
            return np.frombuffer(pmt.serialize_str(vector), wire, offset=_HEADER.size).astype(dtype)
    raise InputError(f"expected a PMT uniform vector of type {', '.join(_KINDS)}")


def _serialised(flat: np.ndarray, kind: str) -> bytes:
    return (
        _HEADER.pack(10, _KINDS[kind][0], len(flat), 1) + flat.astype(flat.dtype.newbyteorder(">")).tobytes()
    )


@cache
def _layout_is_known(kind: str) -> bool:
    """The layout is no promise of GNU Radio's, so it is checked before it is relied on."""
    probe = np.array([1, 2, 3], _KINDS[kind][1])
    return pmt.serialize_str(getattr(pmt, f"init_{kind}vector")(3, probe.tolist())) == _serialised(
        probe, kind
    )


class SlotTaps(NamedTuple):
    """A slot's channel [M, K, T] and its noise variance: one number, or [M]."""

    slot: int
    taps: np.ndarray
    noise_var: float | np.ndarray


def taps_message(slot: int, taps: np.ndarray, noise_var: ArrayLike) -> Any:
    """A PDU: a dict of `slot`, `shape` and `noise_var`, and the taps as a c32 vector."""
    noise = np.asarray(noise_var, float)
    fields = {
        "slot": pmt.from_uint64(slot),
        "shape": pmt.to_pmt(tuple(taps.shape)),
        "noise_var": to_vector(noise, "f64") if noise.ndim else pmt.from_double(float(noise)),
    }
    meta = pmt.make_dict()
    for key, value in fields.items():
        meta = pmt.dict_add(meta, pmt.intern(key), value)
    return pmt.cons(meta, to_vector(taps, "c32"))


def parse_taps(message: Any) -> SlotTaps:
    """The inverse of `taps_message`."""
    form = "send a PDU: a dict of slot, shape (M, K, T) and noise_var, and a c32 vector"
    if not (pmt.is_pair(message) and pmt.is_dict(pmt.car(message)) and pmt.is_c32vector(pmt.cdr(message))):
        raise InputError(f"the taps message has the wrong form; {form}")
    values = from_vector(pmt.cdr(message))
    try:
        meta = pmt.to_python(pmt.car(message))
        slot, shape = meta["slot"], [int(size) for size in meta["shape"]]
        noise = np.asarray(meta["noise_var"]).astype(float, casting="same_kind")
    except KeyError as error:
        raise InputError(f"the taps message has no {error}; {form}") from None
    except (TypeError, ValueError, OverflowError, IndexError, RuntimeError) as error:
        raise InputError(f"the taps message has unusable metadata ({error}); {form}") from None
    if not isinstance(slot, int) or slot < 0:
        raise InputError(f"the taps message has slot {slot!r}; slots are whole numbers from 0")
    if len(shape) != 3 or min(shape) < 1 or math.prod(shape) != len(values):
        raise InputError(f"the taps message has shape {shape} but {len(values)} values; {form}")
    if not np.isfinite(values).all():
        raise InputError("the taps message holds NaN or infinity; send a finite channel")
    if noise.shape not in ((), (shape[0],)) or not (noise >= 0).all():
        raise InputError(
            f"the taps message has noise_var {noise}; send a power of 0 or more, or {shape[0]} of them"
        )
    return SlotTaps(slot, values.reshape(shape), noise if noise.ndim else float(noise))
