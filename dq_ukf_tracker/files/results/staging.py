"""Output that appears whole or not at all, so that earlier output is never half overwritten."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError


@contextlib.contextmanager
def staged(folder: str | Path) -> Iterator[Path]:
    """A scratch folder whose entries replace their namesakes in `folder` if the block succeeds."""
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; the output needs a folder")
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        # On the same file system as `folder`, so that moving is renaming.
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            new.mkdir()
            old.mkdir()
            yield new
            _move_in(sorted(new.iterdir()), folder, old)
    finally:
        with contextlib.suppress(OSError):  # only an empty folder can go
            for path in created:
                path.rmdir()


@contextlib.contextmanager
def staged_file(path: str | Path) -> Iterator[Path]:
    """A scratch file of the same name that replaces `path` if the block succeeds."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; the output needs a file's name")
    with staged(path.parent) as scratch:
        yield scratch / path.name


def _move_in(entries: list[Path], folder: Path, old: Path) -> None:
    for entry in entries:
        if (folder / entry.name).is_dir() and not entry.is_dir():
            raise InputError(f"{folder / entry.name} is a folder; move it, or write elsewhere")
    try:
        for entry in entries:
            with contextlib.suppress(FileNotFoundError):
                (folder / entry.name).rename(old / entry.name)
            entry.rename(folder / entry.name)
    except BaseException:
        for entry in entries:
            if not entry.exists():
                (folder / entry.name).rename(entry)
            with contextlib.suppress(FileNotFoundError):
                (old / entry.name).rename(folder / entry.name)
        raise
