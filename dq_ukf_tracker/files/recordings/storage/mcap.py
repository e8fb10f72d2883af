"""MCAP, ROS 2's storage since Iron. Checksums are not verified: that would read every pixel."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator
from pathlib import Path

from .base import ChunkedStorage, Record, prefixed, text_of
from .compression import DamageError, decompress

MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS = 2, 3, 4, 5, 6, 8, 11
_RECORD = struct.Struct("<BQ")  # kind, length
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, time of recording
_TAIL = struct.Struct("<9xQ12x8s")  # the footer with the summary's offset, then the magic
_CHUNK_METHOD_AT, _STATISTICS_COUNTS_AT = 28, 42


class McapStorage(ChunkedStorage):
    def __init__(self, path: Path, label: Path) -> None:
        self._schemas: dict[int, str] = {}
        super().__init__(path, label)

    def _read_index(self, fd: int) -> bool:
        summary, magic = _TAIL.unpack(os.pread(fd, _TAIL.size, max(0, self.size - _TAIL.size)))
        if magic == MAGIC and 0 < summary < self.size:
            self._walk(fd, summary, by_index=True)
        return bool(self._offsets) or self._walk(fd, len(MAGIC), by_index=False)

    def _walk(self, fd: int, offset: int, by_index: bool) -> bool:
        """Visit the records up to the footer. Chunks are known by their index, or as they come."""
        while offset + _RECORD.size <= self.size:
            kind, length = _RECORD.unpack(os.pread(fd, _RECORD.size, offset))
            body = offset + _RECORD.size
            if kind in (0, _FOOTER):  # a file system can leave zeros where a write was lost
                return kind == _FOOTER
            if kind == _CHUNK:
                self._add_chunk(struct.unpack("<Q", os.pread(fd, 8, body))[0], offset)
            elif kind == _MESSAGE:  # outside any chunk, so a chunk of its own
                head = os.pread(fd, _MESSAGE_HEAD.size, body)
                self._add_chunk(_MESSAGE_HEAD.unpack(head)[1], offset)
            elif kind == _CHUNK_INDEX and by_index:
                self._add_chunk(*struct.unpack("<Q8xQ", os.pread(fd, 24, body)))
            elif kind in (_SCHEMA, _CHANNEL, _STATISTICS):
                self._note(kind, self._block(fd, body, length))
            offset = body + length
        return False

    def _note(self, kind: int, body: memoryview) -> None:
        if kind == _SCHEMA:
            self._schemas[struct.unpack_from("<H", body)[0]] = text_of(prefixed(body, 2)[0])
        elif kind == _CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            if schema in self._schemas:
                self.channels[channel] = text_of(prefixed(body, 4)[0]), self._schemas[schema]
        elif kind == _STATISTICS:
            for channel, count in struct.iter_unpack(
                "<HQ", prefixed(body, _STATISTICS_COUNTS_AT)[0]
            ):
                self.counts[channel] = count

    def _read_chunk(self, fd: int, offset: int) -> Iterator[Record]:
        kind, length = _RECORD.unpack(self._block(fd, offset, _RECORD.size))
        data = self._block(fd, offset, _RECORD.size + length)
        if kind == _CHUNK:
            method, end = prefixed(data, _RECORD.size + _CHUNK_METHOD_AT)
            packed = struct.unpack_from("<Q", data, end)[0]
            data = decompress(data[end + 8 : end + 8 + packed], text_of(method))
        end = 0
        while end < len(data):
            kind, length = _RECORD.unpack_from(data, end)
            start, end = end + _RECORD.size, end + _RECORD.size + length
            if end > len(data) or not kind:
                raise DamageError
            if kind == _MESSAGE:
                channel, time = _MESSAGE_HEAD.unpack_from(data, start)
                yield time, channel, data[start + _MESSAGE_HEAD.size : end]
            else:
                self._note(kind, data[start:end])
