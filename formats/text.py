"""Text files as editors and spreadsheets really save them."""

import codecs
import logging
from pathlib import Path

from earstream.schemas.errors import InputError

log = logging.getLogger(__name__)

NOT_UTF_8 = "it is not UTF-8, and is read as Windows-1252. Check names beyond plain English."

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """The encoding of a file that starts with `head`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:256]
    if start[1::2].count(0) > len(start) / 4 > start[::2].count(0):
        return "utf-16-le"
    if start[::2].count(0) > len(start) / 4 > start[1::2].count(0):
        return "utf-16-be"
    # One stray byte does not make it another encoding.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return "cp1252" if 2 * text.count("\ufffd") > beyond_ascii else "utf-8-sig"


def unreadable(path: Path, error: OSError) -> InputError:
    """What to tell the user when `path` does not open."""
    return InputError(f"{path}: cannot be read ({error.strerror}). Check the name and the folder.")


def read_text(path: Path, limit_bytes: int) -> str:
    """A small file's text, with LF line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(raw) > limit_bytes:
        raise InputError(f"{path}: over {limit_bytes} bytes is too long. Is it the right file?")
    encoding = encoding_of(raw)
    if encoding == "cp1252":
        log.warning("%s: %s", path, NOT_UTF_8)
    text = raw.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
