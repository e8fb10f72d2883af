"""The parameter that pauses a node. It lives here so that one file serves both doors."""

from __future__ import annotations

from dataclasses import dataclass

from ...parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class RunSettings(Parameters):
    """Each field is also a ROS parameter of the same name."""

    enabled: bool = parameter(True, "False pauses the node: no image is received or searched.")
