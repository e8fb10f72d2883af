"""The list that tells which image file each `t` of a run over stills belongs to."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from pathlib import Path

from ...errors import InputError
from ..text import open_text

NAME = "stills.txt"  # every .csv beside it is taken for a track
_HEADER = "# t [s]\timage\n"


def check_list_replaceable(folder: Path) -> None:
    if (path := folder / NAME).exists():
        with open_text(path) as file:
            if file.read(len(_HEADER)) != _HEADER:
                raise InputError(f"{path} is not from an earlier run; move it, or write elsewhere")


def write_list(folder: Path, stamps: Mapping[Path, float]) -> None:
    with (folder / NAME).open("w", encoding="utf-8", errors="surrogateescape") as file:
        file.write(_HEADER)
        rows = ((t, image.name) for image, t in stamps.items())
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows(rows)
