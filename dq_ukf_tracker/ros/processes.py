"""Our nodes as child processes, where there may be no `ros2 launch`."""

from __future__ import annotations

import contextlib
import json
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import Any

_EXIT_S = 20.0  # ample even while the node is still starting on a busy computer


def command(executable: str, remaps: Mapping[str, str], **parameters: Any) -> list[str]:
    words = [sys.executable, "-m", f"{__package__}.main", executable, "--ros-args"]
    for name, topic in remaps.items():
        words += ["-r", f"{name}:={topic}"]
    for name, value in parameters.items():
        words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    return words


@contextlib.contextmanager
def running(words: list[str], **options: Any) -> Iterator[subprocess.Popen]:
    """A process that gets Ctrl-C when the block ends, and is killed if that is not enough."""
    process = subprocess.Popen(words, stdin=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(_EXIT_S)
        finally:
            process.kill()
