"""A batch kept as one array per field, so that it can be cut and joined by rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ..arrays import Array

_Rows = TypeVar("_Rows", bound="Rows")


class Rows:
    """Base of dataclasses whose fields are arrays, or other `Rows`, of one length."""

    def take(self: _Rows, rows: Array | slice) -> _Rows:
        return type(self)(
            *(v.take(rows) if isinstance(v, Rows) else v[rows] for v in vars(self).values())
        )

    def put(self: _Rows, rows: Array, other: _Rows) -> None:
        for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            if isinstance(ours, Rows):
                ours.put(rows, theirs)
            else:
                ours[rows] = theirs


def join(batches: Sequence[_Rows]) -> _Rows:
    if len(batches) == 1:
        return batches[0]
    columns = zip(*(vars(batch).values() for batch in batches), strict=True)
    return type(batches[0])(
        *(join(c) if isinstance(c[0], Rows) else np.concatenate(c) for c in columns)
    )
