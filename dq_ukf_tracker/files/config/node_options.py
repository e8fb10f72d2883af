"""The parameters that only the nodes use. They live here so that one file serves both doors."""

from __future__ import annotations

from dataclasses import dataclass

from ...parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class NodeSettings(Parameters):
    """Each field is also a ROS parameter of the same name."""

    odometry_wait: float = parameter(
        0.05,
        "Longest time, in seconds, that an image waits for odometry or TF to reach its stamp.",
        low=0.0,
        high=1.0,
    )
    prediction_rate: float = parameter(
        0.0,
        "Rate, in Hz, of ~/<target>/predicted/*: estimates carried forward to now. 0: off.",
        low=0.0,
        high=1000.0,
    )
    publish_tf: bool = parameter(True, "Publish each target's pose on /tf.")
    frame_prefix: str = parameter(
        "", "Put before each target's TF frame, to keep two cameras or two nodes apart."
    )
