"""`dq-ukf`. Each command is a module with `add_arguments(parser)` and `run(args)`."""

from __future__ import annotations

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn
from xml.etree import ElementTree

from ..errors import InputError

COMMANDS = {
    "track": "track targets in a bag, a video, a folder of images or a table of observations",
    "calibrate": "fit the lens, the marker layout and the mount to a recording",
    "demo": "run the tracker, the PnP baseline and a simulated camera as ROS 2 nodes",
    "simulate": "write a scenario as a bag, with its truth",
    "evaluate": "compare tracks with truth and write a report",
    "observability": "predict the error of a marker layout before printing it",
    "paper": "reproduce the paper's figures",
    "print": "write a PDF of markers at true size",
}
_PACKAGES = {"cv2": "opencv-contrib-python-headless", "yaml": "pyyaml"}  # by their modules
BAD_INPUT, INTERRUPTED = 2, 130  # exit statuses

# NumPy and OpenCV read these as they load. On matrices as small as ours the BLAS's worker threads
# only spin, and OpenCV's logs would repeat in other words what we report ourselves.
_LIBRARY_DEFAULTS = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENCV_LOG_LEVEL": "SILENT",
    "OPENCV_FFMPEG_LOGLEVEL": "-8",
    "OPENCV_IO_MAX_IMAGE_PIXELS": str(2**27),  # pixels.MAX_PIXELS, checked before decoding
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        # A source tree has the manifest beside the package, and may not be installed at all.
        manifest = Path(__file__).parents[2] / "package.xml"
        if manifest.is_file():
            version = ElementTree.parse(manifest).findtext("version")
        else:
            version = importlib.import_module("importlib.metadata").version("dq_ukf_tracker")
        print(parser.prog, version)
        parser.exit()


class Warnings(logging.Handler):
    """In a `with` block, hands each of the package's warnings to `report`, once."""

    def __init__(self, report: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._report = report
        self._said: set[str] = set()

    def __enter__(self) -> None:
        logging.getLogger("dq_ukf_tracker").addHandler(self)

    def __exit__(self, *_: object) -> None:
        logging.getLogger("dq_ukf_tracker").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            self._report(message)


def main(argv: Sequence[str] | None = None) -> int:
    argv = list(sys.argv[1:] if argv is None else argv)
    for name, value in _LIBRARY_DEFAULTS.items():
        os.environ.setdefault(name, value)
    try:
        with Warnings(lambda message: _say(f"warning: {message}")):
            return _run(argv)
    except InputError as error:
        _say(str(error))
    except BrokenPipeError:  # as under `| head`; the last flush must not fail again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _say(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ModuleNotFoundError as error:
        _say(f"this command needs {_package_of(error.name or '')}; install it with pip or rosdep")
    except KeyboardInterrupt:
        return INTERRUPTED
    return BAD_INPUT


def _run(argv: list[str]) -> int:
    parser = _Parser(
        prog="dq-ukf", description="Track marked rigid bodies with a dual quaternion UKF."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        if argv[:1] == [name]:  # the others' imports would take seconds
            module = importlib.import_module(f"{__package__}.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
    try:
        args = parser.parse_args(argv or ["--help"])
    except SystemExit as stop:
        return int(stop.code or 0)
    return module.run(args) or 0


def _package_of(module: str) -> str:
    """What to install for a module, in words."""
    top = module if module.startswith("backports.") else module.partition(".")[0]
    return f"the Python package {_PACKAGES.get(top, top)}"


def _say(message: str) -> None:
    """One line on stderr. Names from users' files may hold newlines and terminal codes."""
    line = "".join(c if c.isprintable() else " " for c in message)
    clear = "\r\033[K" if sys.stderr.isatty() else ""  # so it stands above the progress bar
    print(f"{clear}dq-ukf: {line}", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
