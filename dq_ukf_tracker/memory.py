"""How a process that handles a stream of images should treat its heap."""

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_IMAGE_BYTES = 2**25  # the most that a 64-bit glibc takes: a 4K image in colour
_IMAGES_KEPT = 4  # a message, its copy and its conversion are freed together


def keep_freed_memory() -> None:
    """glibc would give each image's memory back, and then fault in each page of the next."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    # Either setting ends glibc's own adapting, so the second alone would do harm.
    if mallopt and mallopt(_M_MMAP_THRESHOLD, _IMAGE_BYTES):
        mallopt(_M_TRIM_THRESHOLD, _IMAGES_KEPT * _IMAGE_BYTES)
