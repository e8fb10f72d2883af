"""The messages of a damaged SQLite file, read from its pages.

SQLite finds rows through a tree whose inner pages move towards the end of the file as it grows, so
a cut can hide rows that are all still there. Its leaf pages need no tree to be understood.
"""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator
from pathlib import Path

from .base import ChunkedStorage, Record
from .compression import MAX_BLOCK_BYTES, DamageError

_TABLE_LEAF = b"\x0d"
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by type; 8 and 9 are 0 and 1
_FIRST_BLOB_TYPE = 12  # even types from here on are blobs, odd ones text


class SqlitePages(ChunkedStorage):
    """Each leaf page is a chunk."""

    def __init__(self, path: Path, label: Path, channels: dict[int, tuple[str, str]]) -> None:
        super().__init__(path, label)
        self.channels = channels

    def _read_index(self, fd: int) -> bool:
        (size,) = struct.unpack(">H", os.pread(fd, 2, 16))
        self._page = 65536 if size == 1 else size
        if self._page < 512:
            raise DamageError
        for offset in range(self._page, self.size, self._page):
            if os.pread(fd, 1, offset) == _TABLE_LEAF:
                self._add_chunk(0, offset)
        return False

    def _read_chunk(self, fd: int, offset: int) -> Iterator[Record]:
        page = self._block(fd, offset, self._page)
        (count,) = struct.unpack_from(">H", page, 3)
        for cell in struct.unpack_from(f">{count}H", page, 8):
            if record := _message(self._row(fd, page, cell)):
                yield record

    def _row(self, fd: int, page: memoryview, cell: int) -> memoryview:
        length, start = _varint(page, cell)
        _, start = _varint(page, start)  # the row's id
        if length > min(self.size, MAX_BLOCK_BYTES):
            raise DamageError
        # The file format's rule for how much of a row stays on its page.
        most, least = self._page - 35, (self._page - 12) * 32 // 255 - 23
        if length <= most:
            return page[start : start + length]
        kept = least + (length - least) % (self._page - 4)
        end = start + (kept if kept <= most else least)
        row, link = bytearray(page[start:end]), page[end : end + 4]
        while len(row) < length:
            (number,) = struct.unpack_from(">I", link)
            link = self._block(fd, max(number - 1, 0) * self._page, self._page)
            if not number or len(link) < self._page:
                raise DamageError
            row += link[4:]
        return memoryview(row)[:length]


def _message(row: memoryview) -> Record | None:
    """None for a row of another table: a message's columns are id, topic, time and a blob."""
    start, offset = _varint(row, 0)
    types: list[int] = []
    while offset < start and len(types) <= 4:
        kind, offset = _varint(row, offset)
        types.append(kind)
    if len(types) != 4 or types[0] or types[3] < _FIRST_BLOB_TYPE or types[3] % 2:
        return None
    numbers = []
    for kind in types[1:3]:
        end = start + _INTEGER_BYTES[kind]
        numbers.append(int.from_bytes(row[start:end], "big") if end > start else kind - 8)
        start = end
    channel, time = numbers
    return time, channel, row[start:]


def _varint(data: memoryview, offset: int) -> tuple[int, int]:
    """A number in seven bits a byte, and the offset after it. Ours never need a ninth byte."""
    value = 0
    for index, byte in enumerate(data[offset : offset + 8]):
        value = value << 7 | byte & 0x7F
        if byte < 0x80:
            return value, offset + index + 1
    raise DamageError
