"""The parameters of the search for markers."""

from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Parameters):
    """How images are searched."""
