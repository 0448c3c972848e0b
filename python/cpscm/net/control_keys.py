"""CURVE key files: one line, `public` or `secret` and then the key in Z85."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import zmq
from zmq.utils import z85

from ..errors import InputError

_LINE = re.compile(rb"(public|secret) ([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40})\s*")


def generate(name: str) -> tuple[Path, Path]:
    """Write NAME.key and NAME.pub, and never over or through anything that is there."""
    _require_curve()
    public, secret = zmq.curve_keypair()
    paths, made = (Path(f"{name}.key"), Path(f"{name}.pub")), []
    for path, line, mode in zip(
        paths, (b"secret " + secret, b"public " + public), (0o600, 0o644), strict=True
    ):
        try:
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                made.append(path)
                file.write(line + b"\n")
        except OSError as error:
            for each in made:
                each.unlink()
            raise InputError(f"cannot create {path}: {error.strerror}; choose another name") from None
    return paths


def read(path: Path, kind: str) -> bytes:
    """The Z85 key of a file of this kind."""
    _require_curve()
    try:
        with open(path, "rb") as file:
            match, mode = _LINE.fullmatch(file.read(256)), os.fstat(file.fileno()).st_mode
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if not match or match[1] != kind.encode() or not _decodes(match[2]):
        suffix = ".key" if kind == "secret" else ".pub"
        raise InputError(f"{path} holds no {kind} key; give a {suffix} file from cpscm keygen")
    if kind == "secret" and mode & 0o077:
        raise InputError(f"other users have access to {path}; run chmod 600 on it")
    return match[2]


def authorised(paths: Iterable[Path]) -> frozenset[bytes]:
    """The 32-byte public keys of files, and of the .pub files in folders."""
    files = [file for path in paths for file in (sorted(path.glob("*.pub")) if path.is_dir() else [path])]
    if not files:
        raise InputError("--authorised names no key, so nobody could connect; add the clients' .pub files")
    return frozenset(z85.decode(read(file, "public")) for file in files)


def _decodes(key: bytes) -> bool:
    # Five Z85 digits can spell more than four bytes hold.
    return all(
        sum(z85.Z85MAP[digit] * 85**place for place, digit in enumerate(key[start : start + 5][::-1])) < 2**32
        for start in range(0, len(key), 5)
    )


def _require_curve() -> None:
    if not zmq.has("curve"):
        raise InputError("this ZeroMQ library has no CURVE; install one built with libsodium")
