"""The tracker's parameters. The defaults need no tuning."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..errors import InputError
from ..parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class Settings(Parameters):
    """Each field is also a ROS parameter of the same name."""

    search_period: float = parameter(
        0.15,
        "Seconds in which the whole frame is searched once, while a target is missing or unlisted"
        " markers may appear. 0: every frame.",
        low=0.0,
        high=60.0,
    )
    acceleration_noise: float = parameter(
        0.0,
        "Velocity random walk of free targets, m/s per root second. 0: learn it.",
        low=0.0,
        high=1e3,
    )
    angular_acceleration_noise: float = parameter(
        0.0,
        "Spin random walk of free targets, rad/s per root second. 0: learn it.",
        low=0.0,
        high=1e3,
    )
    measurement_noise: float = parameter(
        0.0,
        "Standard deviation of a point's reading: pixels, or metres for positions and radians for"
        " bearings. 0: learn it.",
        low=0.0,
        high=1e3,
    )
    calibration_error: float = parameter(
        0.4,
        "Error of the lens model, pixels. It does not average out, so it stays in the covariance.",
        low=0.0,
        high=100.0,
    )
    size_error: float = parameter(
        0.002,
        "Relative error of the printed size and the focal length. It stays in the covariance.",
        low=0.0,
        high=0.5,
    )
    exposure_time: float | None = parameter(
        None,
        "Seconds for which each row of an image is exposed. Learned unless set.",
        low=0.0,
        high=1.0,
    )
    readout_time: float | None = parameter(
        None,
        "Seconds from the top row's exposure to the bottom row's; 0 for a global shutter. Learned"
        " unless set.",
        low=-1.0,
        high=1.0,
    )
    time_offset: float | None = parameter(
        None,
        "Seconds by which an image's stamp is later than its exposure, on the odometry's clock."
        " Learned unless set.",
    )
    max_coast: float = parameter(
        2.0,
        "Seconds that a target is predicted without a measurement before it is lost.",
        low=0.0,
        high=3600.0,
    )
    localize_on: str = parameter(
        "",
        "The static target that is the robot's map. The robot is then followed in it at all times.",
        tunable=False,
    )
    odom_frame: str = parameter(
        "",
        "Without odometry messages, TF from this frame to the camera is the odometry. For an arm it"
        " is the arm's base.",
        tunable=False,
    )
    camera_mount: tuple[float, ...] = parameter(
        (0.0,) * 7,
        "The optical frame in the odometry's child frame: x y z qx qy qz qw. All zeros: ask TF.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(self.camera_mount) and abs(math.hypot(*self.camera_mount[3:]) - 1) > 0.01:
            raise InputError(
                f"camera_mount ends in {list(self.camera_mount[3:])}, which is not a unit"
                " quaternion; the order is x y z qx qy qz qw"
            )
