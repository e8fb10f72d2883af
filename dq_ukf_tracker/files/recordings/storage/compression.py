"""Decompression within a limit. A stream that is cut short gives what it holds."""

from __future__ import annotations

import bz2
import sys
from pathlib import Path
from typing import Any

import lz4.frame

from ....errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    try:
        from backports import zstd
    except ImportError:  # Python would name `backports`, which is another package
        raise ModuleNotFoundError(name="backports.zstd") from None

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_BLOCK_BYTES = 2**30  # of one chunk or message; recorders write chunks of about a megabyte

_STEP_BYTES = 2**23
_PACKED_FILES: dict[bytes, Any] = {ZSTD_MAGIC: zstd.open, b"BZh": bz2.open}
_DECOMPRESSORS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


class DamageError(Exception):
    """The bytes of a bag are not what its format prescribes."""


def decompress(data: memoryview, method: str) -> memoryview:
    if method in ("", "none"):
        return data
    if method not in _DECOMPRESSORS:
        raise DamageError
    stream = _DECOMPRESSORS[method]()
    try:
        parts = [stream.decompress(bytes(data), _STEP_BYTES)]
        while len(parts[-1]) == _STEP_BYTES and not stream.eof:
            if len(parts) * _STEP_BYTES >= MAX_BLOCK_BYTES:
                raise InputError(f"a chunk unpacks to over the limit of {MAX_BLOCK_BYTES:,} bytes")
            parts.append(stream.decompress(b"", _STEP_BYTES))
    except (zstd.ZstdError, RuntimeError, OSError):
        raise DamageError from None
    return memoryview(b"".join(parts))


def is_packed(head: bytes) -> bool:
    """Whether a file that begins so is compressed as a whole, with zstd or bz2."""
    return head.startswith(tuple(_PACKED_FILES))


def unpack_file(packed: Path, head: bytes, copy: Path) -> None:
    """Write out such a file as far as it goes. The copy's reader notices if that is not all."""
    (opener,) = (opener for magic, opener in _PACKED_FILES.items() if head.startswith(magic))
    with opener(packed, "rb") as source, copy.open("wb") as sink:
        while True:
            try:
                block = source.read1(_STEP_BYTES)
            except (zstd.ZstdError, EOFError, OSError):  # bz2 reports damage as an OSError
                return
            if not block:
                return
            sink.write(block)
