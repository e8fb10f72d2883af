"""Several cameras from Kalibr's camchain.yaml: each one's lens, place and clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera_info import Calibration
from ..fields import Fields
from ..poses import pose_from_matrix
from ..text import located, natural_key
from .calibration import is_below, read_calibration
from .calibration_formats import read_content
from .calibration_keys import cameras_in

_ROTATION_TOLERANCE = 0.02  # entries with two decimals stay within it


@dataclass(frozen=True, eq=False)
class RigCamera:
    name: str  # such as cam1
    calibration: Calibration
    first_from_camera: Array | None  # a dual pose; None if the file does not place it
    time_offset_s: float = 0.0  # by which its stamps are later than the first camera's
    topic: str = ""


def read_rig(path: str | Path) -> list[RigCamera]:
    """Every camera of the file, in the order of their names. Empty if it holds only one."""
    if not Path(path).is_file():  # such as a field of view, or camchain.yaml:cam1
        return []
    content = read_content(path)
    with located(path):
        cameras, blocks = cameras_in(content), Fields(content)
    rig: list[RigCamera] = []
    for name in sorted(cameras, key=lambda name: natural_key(Path(name))) * (len(cameras) > 1):
        calibration = read_calibration(f"{path}:{name}")
        with located(f"{path}: {name}"):
            fields = Fields(blocks.value(name, {}))
            place = _place(fields, rig[-1].first_from_camera) if rig else dq.IDENTITY
            offset_s = -fields.number("timeshift_cam_imu", 0.0)
        rig.append(RigCamera(name, calibration, place, offset_s, cameras[name].text("topic")))
    return _from_first(rig)


def rig_for(path: str | Path, sources: Sequence[Any]) -> list[RigCamera]:
    """The file's camera for each topic, video or folder: by its rostopic, or else in order."""
    rig = read_rig(path)
    named = [[c for c in rig if is_below(str(source), c.topic)] for source in sources]
    if all(len(own) == 1 for own in named) and len({own[0] for own in named}) == len(sources):
        return _from_first([own[0] for own in named])
    if len(rig) != len(sources):
        held = f"{len(rig)} ({', '.join(c.name for c in rig)})" if rig else "only one"
        raise InputError(
            f"there are images from {len(sources)} cameras, but {path} describes {held}; give"
            " Kalibr's camchain.yaml, with one camera for each in the same order"
        )
    return rig


def _place(fields: Fields, first_from_previous: Array | None) -> Array | None:
    if "t_cn_cnm1" not in fields or first_from_previous is None:
        return None
    matrix = fields.numbers("t_cn_cnm1", 16).reshape(4, 4)
    this_from_previous = pose_from_matrix(matrix, _ROTATION_TOLERANCE)
    if this_from_previous is None or not np.allclose(matrix[3], [0, 0, 0, 1]):
        raise InputError("T_cn_cnm1 is no rigid transform: a rotation and a shift, then 0 0 0 1")
    return dq.multiply(first_from_previous, dq.conjugate(this_from_previous))


def _from_first(rig: list[RigCamera]) -> list[RigCamera]:
    """With places and offsets counted from the list's first camera."""

    def rebased(camera: RigCamera) -> RigCamera:
        first, place = rig[0].first_from_camera, camera.first_from_camera
        if camera is rig[0]:
            place = dq.IDENTITY
        elif place is not None:
            place = None if first is None else dq.multiply(dq.conjugate(first), place)
        offset_s = camera.time_offset_s - rig[0].time_offset_s
        return replace(camera, first_from_camera=place, time_offset_s=offset_s)

    return [rebased(camera) for camera in rig]
