"""ROS 1's bag format, version 2.0."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator

from ....errors import InputError
from .base import DAMAGE, ChunkedStorage, Record, prefixed
from .compression import DamageError, decompress

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\2", b"\5", b"\6", b"\7"
_LENGTH, _TIME = struct.Struct("<I"), struct.Struct("<II")

Header = dict[bytes, bytes]


class Ros1Storage(ChunkedStorage):
    is_ros1 = True

    def _read_index(self, fd: int) -> bool:
        header, start, length = self._record(fd, len(MAGIC))
        if header.get(b"encryptor"):
            raise InputError("the bag is encrypted; run `rosbag decrypt` first")
        (index,) = struct.unpack("<Q", header[b"index_pos"])
        if 0 < index <= self.size and self._read_summary(fd, index, header):
            return True
        del self._starts[:], self._offsets[:]
        offset = start + length
        while offset < self.size:
            header, start, length = self._record(fd, offset)
            if header[b"op"] == _CHUNK:
                self._add_chunk(0, offset)
                if not length:  # the recorder never closed it
                    break
            offset = start + length
        return False

    def _read_summary(self, fd: int, offset: int, bag_header: Header) -> bool:
        (chunks,) = _LENGTH.unpack(bag_header[b"chunk_count"])
        try:
            while offset < self.size:
                header, start, length = self._record(fd, offset)
                body, offset = self._block(fd, start, length), start + length
                if header[b"op"] == _CONNECTION:
                    self._connect(header, body)
                elif header[b"op"] == _CHUNK_INFO:
                    (position,) = struct.unpack("<Q", header[b"chunk_pos"])
                    self._add_chunk(_nanoseconds(header[b"start_time"]), position)
                    self.counts.update(dict(struct.iter_unpack("<II", body)))
        except DAMAGE:
            return False
        return len(self._offsets) == chunks

    def _record(self, fd: int, offset: int) -> tuple[Header, int, int]:
        """The header of the record at `offset`, and where its data start and how long they are."""
        (size,) = _LENGTH.unpack(self._block(fd, offset, 4))
        header = _header(self._block(fd, offset + 4, size))
        return header, offset + size + 8, _LENGTH.unpack(os.pread(fd, 4, offset + size + 4))[0]

    def _connect(self, header: Header, body: memoryview) -> None:
        package, _, name = _header(body)[b"type"].decode(errors="replace").partition("/")
        topic = "/" + header[b"topic"].decode(errors="replace").lstrip("/")
        self.channels[_LENGTH.unpack(header[b"conn"])[0]] = topic, f"{package}/msg/{name}"

    def _read_chunk(self, fd: int, offset: int) -> Iterator[Record]:
        header, start, length = self._record(fd, offset)
        packed = self._block(fd, start, length or self.size)
        data, end = decompress(packed, header[b"compression"].decode(errors="replace")), 0
        while end < len(data):
            fields, end = prefixed(data, end)
            body, end = prefixed(data, end)
            header = _header(fields)
            if header[b"op"] == _MESSAGE:
                yield _nanoseconds(header[b"time"]), _LENGTH.unpack(header[b"conn"])[0], body
            elif header[b"op"] == _CONNECTION:
                self._connect(header, body)


def _header(data: memoryview) -> Header:
    header, end = {}, 0
    while end < len(data):
        field, end = prefixed(data, end)
        name, equals, value = bytes(field).partition(b"=")
        if not equals:
            raise DamageError
        header[name] = value
    return header


def _nanoseconds(time: bytes) -> int:
    seconds, nanoseconds = _TIME.unpack(time)
    return seconds * 10**9 + nanoseconds
