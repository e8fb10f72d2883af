"""When each image of a folder was taken, from the files' names or from a table."""

from __future__ import annotations

import itertools
import logging
import re
import statistics
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path, PureWindowsPath

from ...errors import InputError
from ..tables import MAX_SECONDS, split
from ..text import located, read_text, shown
from .video import IMAGE_SUFFIXES

FROM_NAMES = "names"  # in place of a table's path
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_SPELLINGS = {"sec": "s", "secs": "s", "seconds": "s", "msec": "ms", "µs": "us", "nsec": "ns"}
_DELIMITERS = "\t;|, "  # a comma may be a decimal mark, and a space part of a name
_NUMBER = re.compile(r"[-+]?([0-9]{1,20}([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?")
_TIME_HEADING = re.compile(r"(?:t|time[ _]?stamp|time|stamp)\b[ _]*[\[(]?\s*([^\s\])]*)[\])\s:*]*")

# With no unit given, one is taken only if it makes the images come at a camera's rate.
_EPOCH_S = 1e9, 4e9  # the years 2001 to 2096
_STEP_S = 1.5e-3, 3.0  # so a counter such as cam1.001 is too fast, and milliseconds too slow

log = logging.getLogger(__name__)


def read_stamps(files: list[Path], source: str, unit: str = "") -> dict[Path, float]:
    """The files that have a stamp, with it in seconds, in the order of time."""
    if source == FROM_NAMES:
        with located(files[0].parent):
            return _in_seconds(_stamps_in_names(files), unit)
    lines = read_text(source).split("\n")
    with located(source):
        listed, headed_unit = _stamps_in_table(lines)
        if unit and headed_unit and unit != headed_unit:
            raise InputError(f"the header says {headed_unit}, but --stamps-unit says {unit}")
        stamps = {file: listed.pop(file.name) for file in files if file.name in listed}
        if not stamps:
            raise InputError(
                f"none of its images, such as {next(iter(listed))}, is in {files[0].parent}"
            )
        seconds = _in_seconds(stamps, unit or headed_unit)
    if unlisted := [file.name for file in files if file not in stamps]:
        log.warning(f"{source} has no stamp for {_some(unlisted)}; they are skipped")
    if listed:
        log.warning(f"{source}: {files[0].parent} lacks {_some(list(listed))}")
    return seconds


def _some(names: list[str]) -> str:
    return f"{len(names)} of the images, the first being {names[0]}"


def _stamps_in_names(files: list[Path]) -> dict[Path, Decimal]:
    """A name's stamp is its longest number, as in cam0_1305031102.175304.png."""
    written = {}
    for file in files:
        stem = re.sub(r"(?<!\d)(\d{10})[_-](\d{9})(?!\d)", r"\1.\2", file.stem)  # sec_nanosec
        numbers = sorted(re.findall(r"[0-9]+(?:\.[0-9]+)?", stem), key=len, reverse=True)
        if not numbers or (numbers[1:] and len(numbers[0]) == len(numbers[1])):
            raise InputError(f"{file.name} has no one number that could be its stamp")
        written[file] = numbers[0]
    decimals = {len(number.partition(".")[2]) for number in written.values()}
    if len(decimals) > 1 and max(decimals) == 9:
        raise InputError(
            "only some names have nine decimals, so .5 could be half a second or 5 ns; pad them"
            " with zeros, or list the stamps in a table"
        )
    return {file: Decimal(number) for file, number in written.items()}


def _stamps_in_table(lines: list[str]) -> tuple[dict[str, Decimal], str]:
    """The stamps by file name, and the unit that the header gives, if any."""
    start, delimiter, first = next(_rows_with_an_image(lines), (0, "", []))
    if not first:
        raise InputError("no row has a stamp and an image's file name, such as 0.05,left_1.png")
    images = [index for index, cell in enumerate(first) if _is_image(cell)]
    if len(images) > 1:
        raise InputError(f"line {start + 1} names several images; keep one camera's columns")
    headers = [_cells(line.lstrip("#% "), delimiter) for line in lines[:start]]
    column, unit = _time_column(headers, first)
    stamps: dict[str, Decimal] = {}
    marks: set[str] = set()
    for number, line in enumerate(lines[start:], start + 1):
        cells = _cells(line, delimiter)
        if not cells or cells in headers or _is_comment(line):
            continue
        with located(f"line {number}"):
            stamp, image = ("".join(cells[index : index + 1]) for index in (column, images[0]))
            if not _is_image(image):
                raise InputError(f"{shown(image)} is not an image's file name")
            if not _NUMBER.fullmatch(stamp):
                raise InputError(f"the stamp is {shown(stamp)}; it must be a plain number")
            marks |= {".", ","} & set(stamp)
            if len(marks) > 1:
                raise InputError("the stamps have both points and commas; use one decimal mark")
            name, value = PureWindowsPath(image).name, Decimal(stamp.replace(",", "."))
            if stamps.setdefault(name, value) != value:
                raise InputError(f"{name} has another stamp in an earlier line")
    return stamps, unit


def _rows_with_an_image(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each as its index, the delimiter that splits it, and its cells."""
    for index, line in enumerate(lines):
        for delimiter in "" if _is_comment(line) else _DELIMITERS:
            cells = _cells(line, delimiter)
            if len(cells) > 1 and any(map(_is_image, cells)):
                yield index, delimiter, cells


def _time_column(headers: list[list[str]], row: list[str]) -> tuple[int, str]:
    """Its index and unit: by the header, or else the only column of numbers."""
    for header in reversed(headers):
        headings = [_TIME_HEADING.fullmatch(cell.lower().replace("_", " ")) for cell in header]
        found = [(index, heading[1]) for index, heading in enumerate(headings) if heading]
        if len(found) != 1 or len(header) < 2:
            continue
        if len(row) > len(header):
            raise InputError(
                "the rows have more cells than the header; with decimal commas, separate the cells"
                " with semicolons"
            )
        ((column, unit),) = found
        if (unit := _SPELLINGS.get(unit, unit)) not in ("", *PER_SECOND):
            raise InputError(f"the stamps are headed {shown(unit)}; use {', '.join(PER_SECOND)}")
        return column, unit
    numeric = [index for index, cell in enumerate(row) if _NUMBER.fullmatch(cell)]
    if len(numeric) != 1:
        raise InputError("it is unclear which column has the stamps; head a column of numbers t")
    return numeric[0], ""


def _cells(line: str, delimiter: str) -> list[str]:
    cells = [cell.strip() for cell in split(line, delimiter)]  # within quotes too
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_comment(line: str) -> bool:
    """A spreadsheet's #N/A or #VALUE! is a fault, not a comment."""
    return bool(re.match(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|```)", line))


def _is_image(cell: str) -> bool:
    return cell.lower().endswith(IMAGE_SUFFIXES)


def _in_seconds(stamps: dict[Path, Decimal], unit: str) -> dict[Path, float]:
    files = sorted(stamps, key=stamps.__getitem__)
    for earlier, later in itertools.pairwise(files):
        if stamps[earlier] == stamps[later]:
            raise InputError(f"{earlier.name} and {later.name} have one stamp, {stamps[later]}")
    per_second = PER_SECOND[unit or _evident_unit([stamps[file] for file in files])]
    seconds = {file: float(stamps[file] / per_second) for file in files}
    if far := [file for file in files if abs(seconds[file]) >= MAX_SECONDS]:
        raise InputError(f"{far[0].name} has the stamp {stamps[far[0]]}, too large for its unit")
    return seconds


def _evident_unit(stamps: list[Decimal]) -> str:
    """The unit in which the sorted stamps are dates, or seconds if they have decimals."""
    steps = [float(later - earlier) for earlier, later in itertools.pairwise(stamps)]
    for unit, per_second in PER_SECOND.items():
        are_dates = all(_EPOCH_S[0] <= stamp / per_second <= _EPOCH_S[1] for stamp in stamps)
        count_from_start = unit == "s" and stamps[-1] < _EPOCH_S[0] and any(s % 1 for s in stamps)
        step = statistics.median(steps) / per_second if steps else _STEP_S[0]
        if (are_dates or count_from_start) and _STEP_S[0] <= step <= _STEP_S[1]:
            return unit
    raise InputError(
        f"the stamps run from {stamps[0]} to {stamps[-1]}, which leaves their unit in doubt; give"
        " it with --stamps-unit, or use --fps if they only count the images"
    )
