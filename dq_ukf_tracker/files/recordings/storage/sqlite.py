"""SQLite, the storage of ROS 2 up to Humble."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from .base import Record, Storage
from .sqlite_pages import SqlitePages

MAGIC = b"SQLite format 3\0"

_DAMAGE = (sqlite3.DatabaseError, UnicodeDecodeError)


def open_sqlite(path: Path, label: Path) -> Storage:
    try:
        return SqliteStorage(path, label)
    except _DAMAGE:
        channels = {}
    with contextlib.suppress(*_DAMAGE), _connect(path) as database:
        # Despite its name this writes nothing: it lets a file shorter than its header says be read.
        database.execute("PRAGMA writable_schema = ON")
        channels = _channels(database)
    return SqlitePages(path, label, channels)


class SqliteStorage(Storage):
    def __init__(self, path: Path, label: Path) -> None:
        super().__init__(path, label)
        with _connect(path) as database:
            self.channels = _channels(database)
            self.counts.update(row[0] for row in database.execute("SELECT topic_id FROM messages"))

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        with _connect(self.path) as database:
            for row, channel, time in self._rows(database):
                if channel not in channels:
                    continue
                try:
                    found = database.execute("SELECT data FROM messages WHERE id = ?", (row,))
                    yield int(time), channel, memoryview(found.fetchone()[0])
                except (*_DAMAGE, TypeError, ValueError):
                    self.report_damage()

    def _rows(self, database: sqlite3.Connection) -> Iterator[tuple[int, int, int]]:
        """Without their data, which sorting would otherwise carry along."""
        try:
            yield from database.execute("SELECT id, topic_id, timestamp FROM messages ORDER BY 3")
        except _DAMAGE:
            self.report_damage()


def _channels(database: sqlite3.Connection) -> dict[int, tuple[str, str]]:
    rows = database.execute("SELECT id, name, type FROM topics")
    return {channel: (str(name), str(kind)) for channel, name, kind in rows}


def _connect(path: Path) -> contextlib.closing[sqlite3.Connection]:
    # A recorder that died leaves its last messages in a write-ahead log, which `immutable` would
    # ignore. Without one, `immutable` keeps SQLite from creating files beside the bag.
    options = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    return contextlib.closing(sqlite3.connect(f"{path.resolve().as_uri()}?{options}", uri=True))
