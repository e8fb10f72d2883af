"""The compiled inner loops, each for one marker or one filter.

Each module is plain Python, and the .pxd file beside it gives Cython its C types. Indices are not
checked once compiled, so whatever Python can call checks its arguments' shapes first.
"""

from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from ..errors import InputError


class NotCompiledError(ImportError, InputError):
    """An `InputError` too, so that the commands and the nodes report it in one line."""


def _require_compiled() -> None:
    """Python would import a kernel's source instead, which runs hundreds of times too slowly."""
    missing = [
        source.stem
        for source in sorted(Path(__file__).parent.rglob("*.py"))
        if source.with_suffix(".pxd").exists()
        and not any(source.with_suffix(suffix).exists() for suffix in EXTENSION_SUFFIXES)
    ]
    if missing:
        raise NotCompiledError(
            f"dq_ukf_tracker's kernels ({', '.join(missing)}) are not compiled for this Python;"
            " install the package with pip or colcon, or run `make setup` in its checkout"
        )


_require_compiled()
