"""Learns the camera's exposure time from how far moving markers are smeared."""

from __future__ import annotations

from .pattern_fit import Measurement


class Exposure:
    def __init__(self, fixed_s: float | None = None) -> None:
        self.seconds, self.sigma_s = (0.01, 0.01) if fixed_s is None else (fixed_s, 0.0)

    def learn(self, t: float, measurements: list[Measurement]) -> None:
        """Take in one image's measurements."""
