"""The parameters of the search for markers."""

from __future__ import annotations

from dataclasses import dataclass

from ..parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class SearchSettings(Parameters):
    """How images are searched."""

    search_period: float = parameter(
        0.15,
        "Seconds in which the whole frame is searched once, while a target is missing or unlisted"
        " markers may appear. 0: every frame.",
        low=0.0,
        high=60.0,
    )
