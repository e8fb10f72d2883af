"""The import path that docs/simulation.md gives for `read_scenario`."""

from .config.scenario import read_scenario

__all__ = ["read_scenario"]
