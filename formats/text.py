"""Reads text files in the encodings and line ends that editors and spreadsheets use."""

import codecs
import logging
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from earstream.schemas.errors import InputError

log = logging.getLogger(__name__)

NOT_UTF_8 = "it is not UTF-8, and is read as Windows-1252. Check names beyond plain English."

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """The encoding of a file that starts with `head`."""
    for mark, encoding in _BYTE_ORDER_MARKS:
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


def decode_text(raw: bytes) -> str:
    """A marker's or a label's text: UTF-8 if it is valid as that, and otherwise Windows-1252."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def unreadable(path: Path, error: OSError) -> InputError:
    """The error to raise when `path` cannot be opened or read."""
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


MAX_FILE_BYTES = 2**20
_MAX_KEY_PARTS = 32
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_MAX_KEY_PARTS}}}"""
)
"""tomllib's memory grows with the square of the number of parts in a dotted key."""


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Parse TOML. Raises `InputError`, which names `origin` and the usual mistakes."""
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(
            f"{origin}, line {line}: a key has over {_MAX_KEY_PARTS} parts. Is it the right file?"
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin}: its brackets are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{origin}: not valid TOML: {error}. {_hint(text, str(error))}") from None


def _hint(text: str, message: str) -> str:
    """Name a repeated key or an invisible character, or else the usual mistakes."""
    if message.startswith(("Cannot overwrite", "Cannot declare")):
        return "That key or table is in the file twice. Keep one of them."
    if place := re.search(r"line (\d+), column (\d+)", message):
        line = "".join(text.split("\n")[int(place[1]) - 1 :][:1])
        for character in line[int(place[2]) - 1 :][:1]:
            if not character.isascii() and unicodedata.category(character) in ("Zs", "Cf"):
                return (
                    f"That is an invisible {unicodedata.name(character, 'character').lower()} "
                    f"(U+{ord(character):04X}), as web pages and word processors insert. Replace "
                    "it with an ordinary space."
                )
    return (
        'Text needs straight "quotes", numbers a decimal point, and a Windows path '
        "'single quotes'."
    )
