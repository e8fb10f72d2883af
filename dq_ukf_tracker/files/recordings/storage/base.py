"""What every storage file offers, and the reading that MCAP and ROS 1 share."""

from __future__ import annotations

import heapq
import itertools
import logging
import mmap
import os
import struct
from abc import ABC, abstractmethod
from array import array
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import numpy as np

from .compression import MAX_BLOCK_BYTES, DamageError

Record = tuple[int, int, memoryview]  # time of recording in ns, channel, serialised message
DAMAGE = (DamageError, struct.error, KeyError, OverflowError)  # what parsing bad bytes raises

# Mapping spares a copy of an image of which the tracker reads one window. Small blocks are quicker
# to read, and each mapping holds a file descriptor.
_MAP_FROM_BYTES = 256 * 1024

log = logging.getLogger(__name__)


class Storage(ABC):
    """One file of a bag."""

    is_ros1 = False

    def __init__(self, path: Path, label: Path) -> None:
        self.path = path
        self.label = label  # as the user knows it; `path` may be an unpacked copy
        self.channels: dict[int, tuple[str, str]] = {}  # topic and message type
        self.counts: Counter[int] = Counter()

    @abstractmethod
    def records(self, channels: Collection[int]) -> Iterator[Record]:
        """The messages of these channels in the order of their recording."""

    def report_damage(self) -> None:
        log.warning(f"{self.label} is cut short or damaged; using what can be read")


class ChunkedStorage(Storage):
    """A file of chunks, each a run of messages. Chunks may overlap in time."""

    def __init__(self, path: Path, label: Path) -> None:
        super().__init__(path, label)
        self.size = path.stat().st_size
        self._starts, self._offsets = array("Q"), array("Q")
        with path.open("rb", buffering=0) as file:
            try:
                is_whole = self._read_index(file.fileno())
            except DAMAGE:
                is_whole = False
            if not is_whole:
                self.report_damage()
            if not (is_whole and self.counts and self.counts.keys() <= self.channels.keys()):
                self._take_stock(file.fileno())

    @abstractmethod
    def _read_index(self, fd: int) -> bool:
        """Find the chunks, and the channels and counts if they are listed. False if cut short."""

    @abstractmethod
    def _read_chunk(self, fd: int, offset: int) -> Iterable[Record]:
        """The chunk's messages. Channels that it defines are noted on the way."""

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        waiting: list[tuple[int, int, int, memoryview]] = []
        arrival = itertools.count()
        with self.path.open("rb", buffering=0) as file:
            for index in np.argsort(self._starts, kind="stable"):
                while waiting and waiting[0][0] <= self._starts[index]:
                    time, _, channel, data = heapq.heappop(waiting)
                    yield time, channel, data
                for time, channel, data in self._salvage(file.fileno(), self._offsets[index]):
                    if channel in channels:
                        heapq.heappush(waiting, (time, next(arrival), channel, data))
        for time, _, channel, data in sorted(waiting):
            yield time, channel, data

    def _add_chunk(self, start_time: int, offset: int) -> None:
        self._starts.append(start_time)
        self._offsets.append(offset)

    def _block(self, fd: int, offset: int, length: int) -> memoryview:
        """These bytes of the file, or as many of them as it has."""
        length = min(length, self.size - offset)
        if not 0 <= length <= MAX_BLOCK_BYTES:
            raise DamageError
        if length >= _MAP_FROM_BYTES:
            skip = offset % mmap.ALLOCATIONGRANULARITY
            try:
                mapped = mmap.mmap(fd, skip + length, access=mmap.ACCESS_READ, offset=offset - skip)
                return memoryview(mapped)[skip:]
            except OSError:  # some network file systems cannot map
                pass
        return memoryview(os.pread(fd, length, offset))

    def _salvage(self, fd: int, offset: int) -> Iterator[Record]:
        try:
            yield from self._read_chunk(fd, offset)
        except DAMAGE:
            self.report_damage()

    def _take_stock(self, fd: int) -> None:
        """With no index to trust, only the chunks themselves tell what the file holds."""
        self.counts.clear()
        for index, offset in enumerate(self._offsets):
            seen = [(time, channel) for time, channel, _ in self._salvage(fd, offset)]
            self.counts.update(channel for _, channel in seen)
            if seen:
                self._starts[index] = min(seen)[0]


def prefixed(data: memoryview, offset: int) -> tuple[memoryview, int]:
    """The bytes that follow their own 32-bit length, and the offset after them."""
    end = offset + 4 + struct.unpack_from("<I", data, offset)[0]
    if end > len(data):
        raise DamageError
    return data[offset + 4 : end], end


def text_of(data: memoryview) -> str:
    return str(data, "utf-8", "replace")
