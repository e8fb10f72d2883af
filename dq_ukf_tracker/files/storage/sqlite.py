"""SQLite, the storage of ROS 2 up to Humble."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from .base import Record, Storage

MAGIC = b"SQLite format 3\0"

_ROWS = "SELECT id, topic_id, timestamp FROM messages"
_DAMAGE = (sqlite3.DatabaseError, UnicodeDecodeError)


class SqliteStorage(Storage):
    def __init__(self, path: Path, label: Path) -> None:
        super().__init__(path, label)
        self._is_whole = True
        try:
            with contextlib.closing(self._connect()) as database:
                for channel, name, kind in database.execute("SELECT id, name, type FROM topics"):
                    self.channels[channel] = str(name), str(kind)
                self.counts.update(channel for _, channel, _ in database.execute(_ROWS))
                # The index of times is written in step with the rows, and can be cut off too.
                database.execute(f"SELECT count(*) FROM ({_ROWS} ORDER BY timestamp LIMIT -1)")
        except _DAMAGE:
            self._is_whole = False
            self.report_damage()

    def records(self, channels: Collection[int]) -> Iterator[Record]:
        with contextlib.closing(self._connect()) as database:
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
            yield from database.execute(_ROWS + " ORDER BY timestamp" * self._is_whole)
        except _DAMAGE:
            self.report_damage()

    def _connect(self) -> sqlite3.Connection:
        # A recorder that died leaves its last messages in a write-ahead log, which `immutable`
        # would ignore. Without one, `immutable` keeps SQLite from creating files beside the bag.
        has_log = Path(f"{self.path}-wal").exists()
        options = "mode=ro" if has_log else "immutable=1"
        database = sqlite3.connect(f"{self.path.resolve().as_uri()}?{options}", uri=True)
        # Despite its name this writes nothing: it lets a file shorter than its header says be read.
        database.execute("PRAGMA writable_schema = ON")
        return database
