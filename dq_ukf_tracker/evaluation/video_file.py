"""Video files, as far as the installed OpenCV can write them."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import cv2

# Browsers play only WebM of these: OpenCV's wheels have no H.264 encoder.
CODECS = {".mp4": "mp4v", ".mov": "mp4v", ".mkv": "mp4v", ".avi": "MJPG", ".webm": "VP80"}
_STDERR = 2


def open_video(path: Path, rate: float, size: tuple[int, int]) -> cv2.VideoWriter | None:
    """A writer of colour images (width, height). None if this OpenCV lacks the encoder."""
    codec = int.from_bytes(CODECS[path.suffix.lower()].encode(), "little")
    with _quietly():
        writer = cv2.VideoWriter(str(path), codec, rate, size)
    return writer if writer.isOpened() else None


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """OpenCV prints that WebM does not support VP8, past its own logger, and then writes it."""
    saved = os.dup(_STDERR)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), _STDERR)
        yield
    finally:
        os.dup2(saved, _STDERR)
        os.close(saved)
