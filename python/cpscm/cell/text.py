"""Reading a text file however an editor saved it."""

import codecs
import os
import re

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Strings come first, so that a path inside one is not touched.
_PASTED = re.compile(r"""("(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?)|[\u00a0\u2007\u2009\u202f\u201c\u201d]""")


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    try:
        with open(path, "rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes} bytes; check that it is the right file")
    return mend_pasted(decode(raw))


def decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Keys and values are ASCII, so the choice of code page affects only comments.
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def mend_pasted(text: str) -> str:
    """Mend what pasting from a web page or a PDF leaves: no-break spaces, and curly quotes."""
    return _PASTED.sub(lambda match: match[1] or (" " if match[0].isspace() else '"'), text)
