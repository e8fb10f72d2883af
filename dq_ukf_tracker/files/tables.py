"""Tables as spreadsheets and scripts save them, read row by row."""

from __future__ import annotations

import csv
import itertools
import math
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path

from ..errors import InputError
from .fields import as_integer, as_number, plain_key
from .text import located, open_text, plain, shown, suggestion

MAX_LINE_CHARACTERS = 100_000  # a track file's rows, our longest, have 2,500
HEADER_WITHIN = 100  # lines
MAX_SECONDS = 1e11  # the year 5000
DELIMITERS = (",", ";", "\t", "|", " ")
_TIME_NAMES = ("t", "time", "stamp", "timestamp", "time_stamp")
_PER_SECOND = {"s": 1, "sec": 1, "seconds": 1, "ms": 10**3, "us": 10**6, "µs": 10**6, "ns": 10**9}
_SI_UNITS = ("", "-", "m", "px", "pixel", "pixels", "m/s", "rad/s")
# A spreadsheet's #N/A or #VALUE! is a fault, not a comment. ``` surrounds what is pasted.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|```")
_HEADING = re.compile(r"(.*?)[\s_]*[\[(]\s*([^\[\]()]*?)\s*[\])]")  # as in t [ns]

# With no unit in the heading, the size of the stamps and of their steps has to tell it.
_STAMPS_SAMPLED, _ROWS_SAMPLED = 10, 20_000
_MIN_EPOCH_NANOSECONDS = 1e17  # 1973
_MIN_NANOSECOND_STEP = 1.5e6  # 670 Hz; as microseconds it would be less than a frame a second
_MAX_WHOLE_SECOND_STEP = 3  # longer steps of whole numbers look like milliseconds


class Table:
    """A table with a column of time. Cells are read by their column's name, in lower case."""

    def __init__(self, path: str | Path, headless: Sequence[str] = (), time_unit: str = "") -> None:
        """`headless` names the columns of a file without a header, as TUM's are."""
        self.path = Path(path)
        self._decimal_mark = ""
        self._units = {"t": time_unit}
        self.columns: dict[str, int] = {}
        with open_text(path) as file, located(path):
            if not file.seekable():
                raise InputError("a table is read twice, so it must be a file and not a pipe")
        with located(path):
            self._find_header(headless)
        self._per_second = self._time_unit()

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self.columns:
                raise InputError(
                    f"{self.path}: column {name} is missing; the header has"
                    f" {shown(','.join(self.columns))}"
                )
            if self._units.get(name, "") not in _SI_UNITS and name != "t":
                raise InputError(
                    f"{self.path}: column {name} is in {self._units[name]}; use metres, seconds"
                    " and radians"
                )

    def rows(self) -> Iterator[Row]:
        """The rows below the header, without blank ones, comments and repeats of the header."""
        with located(self.path):
            for line, text in itertools.islice(self._lines(), self._skipped, None):
                cells = split(text, self._delimiter)
                if not any(cells) or _COMMENT.match(cells[0]) or cells == self._header:
                    continue
                if any(cells[len(self._header) :]):
                    raise InputError(
                        f"line {line} has more cells than the header's {len(self._header)}; with"
                        " decimal commas, separate the cells with semicolons"
                    )
                yield Row(self, line, cells + [""] * (len(self._header) - len(cells)))

    def rows_by_time(self) -> tuple[int, Iterable[tuple[float, Row]]]:
        """The number of different times, and the rows in their order.

        The table is held in memory only if it is out of order, as with one target after another.
        """
        count, last = 0, -math.inf
        for t, _ in self._stamped():
            if t < last:
                rows = sorted(self._stamped(), key=lambda stamped: stamped[0])
                return len({t for t, _ in rows}), rows
            count, last = count + (t > last), t
        if not count:
            raise InputError(f"{self.path}: there are no rows below the header")
        return count, self._stamped()

    def _stamped(self) -> Iterator[tuple[float, Row]]:
        written, t = None, 0.0
        for row in self.rows():
            if row.text("t") != written:
                written, t = row.text("t"), row.seconds()
            yield t, row

    def _lines(self) -> Iterator[tuple[int, str]]:
        with open_text(self.path) as file:
            for line, text in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
                if len(text) == MAX_LINE_CHARACTERS:
                    raise InputError(f"line {line} is over {MAX_LINE_CHARACTERS:,} characters long")
                yield line, plain(text).replace("\0", "")  # a lost write leaves zeros

    def _find_header(self, headless: Sequence[str]) -> None:
        for line, text in itertools.islice(self._lines(), HEADER_WITHIN):
            for self._delimiter in DELIMITERS:
                self._header = split(text.lstrip("#% "), self._delimiter)
                names = [heading(cell)[0] for cell in self._header]
                # A title or a comment may speak of time, but hardly of these as well.
                if "t" in names and not {"x", "u", "bx", "vx", "point"}.isdisjoint(names):
                    self._skipped = line
                    return self._name_columns(self._header)
                numbers = [cell for cell in self._header if re.fullmatch(r"[-+.,\deE]+", cell)]
                if headless and len(numbers) == len(headless) and not text.startswith("#"):
                    self._skipped, self._header = line - 1, list(headless)
                    return self._name_columns(headless)
        raise InputError("no header row was found; it must name the columns, beginning with t")

    def _name_columns(self, header: Sequence[str]) -> None:
        for index, (name, unit) in enumerate(map(heading, header)):
            if name in self.columns:
                raise InputError(f"two columns are named {name}; keep one")
            if name:
                self.columns[name] = index
                self._units[name] = unit or self._units.get(name, "")

    def _time_unit(self) -> int:
        """How many of the stamps' units make a second."""
        if unit := self._units["t"]:
            if unit not in _PER_SECOND:
                raise InputError(f"{self.path}: t is in {unit}; {suggestion(unit, _PER_SECOND)}")
            return _PER_SECOND[unit]
        stamps: set[Decimal] = set()
        for row in itertools.islice(self.rows(), _ROWS_SAMPLED):
            stamps.add(row.stamp())
            if len(stamps) == _STAMPS_SAMPLED:
                break
        largest = max(map(abs, stamps), default=Decimal(0))
        steps = [float(b - a) for a, b in itertools.pairwise(sorted(stamps))]
        step = statistics.median(steps or [0.0])
        if largest >= _MIN_EPOCH_NANOSECONDS or step >= _MIN_NANOSECOND_STEP:
            return _PER_SECOND["ns"]
        is_whole = all(stamp == int(stamp) for stamp in stamps)
        if largest >= MAX_SECONDS or (is_whole and step > _MAX_WHOLE_SECOND_STEP):
            raise InputError(
                f"{self.path}: t reaches {largest} in steps of {step:g}, which leaves its unit in"
                " doubt; head the column t [s], t [ms], t [us] or t [ns]"
            )
        return 1

    def _with_point(self, name: str, cell: str) -> str:
        """A number with a decimal point. One table keeps to one mark, or 1,234 could be either."""
        mark = "," if "," in cell else "." if "." in cell else ""
        if mark and mark != self._decimal_mark:
            if self._decimal_mark or (mark == "," and "." in cell):
                raise InputError(
                    f"{name} is {shown(cell)}, so the table has both points and commas in its"
                    " numbers; use one decimal mark and no thousands separators"
                )
            self._decimal_mark = mark
        return cell.replace(",", ".")


class Row:
    """Its errors name the file, the line and the column."""

    def __init__(self, table: Table, line: int, cells: list[str]) -> None:
        self._table, self.line, self._cells = table, line, cells

    @property
    def place(self) -> str:
        return f"{self._table.path}: line {self.line}"

    def error(self, message: object) -> InputError:
        return InputError(f"{self.place}: {message}")

    def text(self, name: str) -> str:
        return self._cells[self._table.columns[name]]

    def has_any(self, names: Sequence[str]) -> bool:
        return any(self.text(name) for name in names)

    def numbers(self, names: Sequence[str]) -> list[float]:
        try:
            return [as_number(n, self._table._with_point(n, self.text(n))) for n in names]
        except InputError as error:
            raise self.error(error) from None

    def integer(self, name: str) -> int:
        try:
            return as_integer(name, self._table._with_point(name, self.text(name)))
        except InputError as error:
            raise self.error(error) from None

    def stamp(self) -> Decimal:
        """As written. A float would lose digits of nanoseconds."""
        try:
            cell = self._table._with_point("t", self.text("t"))
        except InputError as error:
            raise self.error(error) from None
        if not re.fullmatch(r"[-+]?([0-9]{1,20}\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", cell):
            raise self.error(f"t is {shown(cell)}; it must be a number, such as seconds since 1970")
        return Decimal(cell)

    def seconds(self) -> float:
        t = float(self.stamp() / self._table._per_second)
        if abs(t) >= MAX_SECONDS:
            raise self.error(f"t is {self.text('t')}, not in the unit of the rows above")
        return t


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets belongs to the heading before it
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?:\s*\[\S*\])?', text)]
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"this is not a table: {error}") from None
    return [cell.strip() for cell in cells]


def heading(cell: str) -> tuple[str, str]:
    """A column's name and its unit."""
    match = _HEADING.fullmatch(cell[:100].lower())
    name, unit = match.groups() if match else (cell, "")
    name = plain_key(name).rstrip(":*")
    stem, _, suffix = name.rpartition("_")
    if stem in _TIME_NAMES and suffix in _PER_SECOND:
        name, unit = stem, suffix
    # TUM's header calls the position tx ty tz.
    return "t" if name in _TIME_NAMES else re.sub(r"^t([xyz])$", r"\1", name), unit
