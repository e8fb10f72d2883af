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
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_BLOCK_BYTES = 2**30  # of one chunk or message; recorders write chunks of about a megabyte

_STEP_BYTES = 2**23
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


def unpack_file(packed: Path, copy: Path) -> None:
    """Write out a zstd file as far as it goes. The copy's reader notices if that is not all."""
    with zstd.open(packed, "rb") as source, copy.open("wb") as sink:
        try:
            while block := source.read1(_STEP_BYTES):
                sink.write(block)
        except (zstd.ZstdError, EOFError):
            return
