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
    tf_while_coasting: bool = parameter(
        True, "False: /tf has a target only from images in which it was measured."
    )
    transform_tolerance: float = parameter(
        0.5,
        "With localize_on: seconds by which the map's transform is stamped ahead, as in AMCL.",
        low=0.0,
        high=60.0,
    )
    frame_prefix: str = parameter(
        "", "Put before each target's TF frame, to keep two cameras or two nodes apart."
    )
    detected_pose_frame: str = parameter(
        "",
        "The frame of ~/<target>/detected_pose: the odometry's, or one on TF. Empty: the image's.",
    )
    base_frame: str = parameter(
        "",
        "The frame whose pose ~/<target>/robot_pose gives. Empty: the odometry's child frame, or"
        " base_link without odometry.",
    )
    robot_pose_frame: str = parameter(
        "", "What ~/<target>/robot_pose calls the target's frame, such as map. Empty: its TF frame."
    )
