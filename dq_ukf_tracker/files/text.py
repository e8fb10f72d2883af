"""Text as people save it: any Unicode encoding, any line ending, named in every error."""

from __future__ import annotations

import codecs
import contextlib
import difflib
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from ..errors import InputError

MAX_TEXT_CHARACTERS = 4_000_000  # a map of 10,000 markers takes a third of this
UNREADABLE = "\ufffd"  # stands for a byte that is not UTF-8: harmless in a comment, not in a name

_SNIFFED_CHARACTERS = 64  # every video container has a zero byte by then
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of plain characters.
_PLAIN = str.maketrans("\xa0\u202f\u2212\u2018\u2019\u201c\u201d", "  -''\"\"", "\ufeff\u200b\x1a")


@contextlib.contextmanager
def located(where: str | Path) -> Iterator[None]:
    """Put `where` before the message of an `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def shown(value: object) -> str:
    """A user's value, short enough for a one-line message."""
    text = "empty" if value is None or value == "" else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    known = list(known)
    close = difflib.get_close_matches(word, known, 1)
    return f"did you mean {close[0]}?" if close else f"expected one of {', '.join(known)}"


def natural_key(path: Path) -> list[str | int]:
    """Sorts frame_2 before frame_10."""
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def plain(text: str) -> str:
    return text if text.isascii() and "\x1a" not in text else text.translate(_PLAIN)


def open_text(path: str | Path) -> TextIO:
    """Open a file in the encoding that its first bytes show. Lines end in a bare newline."""
    try:
        file = open(path, "rb")  # noqa: SIM115 - the wrapper closes it
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return io.TextIOWrapper(file, _encoding(file.peek(64)[:64]), errors="replace")


def is_text(path: str | Path) -> bool:
    with open_text(path) as file:
        return "\0" not in file.read(_SNIFFED_CHARACTERS)


def read_text(path: str | Path) -> str:
    with open_text(path) as file:
        text = file.read(MAX_TEXT_CHARACTERS + 1)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    if len(text) > MAX_TEXT_CHARACTERS:
        raise InputError(f"{path}: longer than the limit of {MAX_TEXT_CHARACTERS:,} characters")
    return plain(text)


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero half of every ASCII character.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"
