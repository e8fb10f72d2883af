"""The files of `dq-ukf calibrate`: ROS's or Kalibr's camera file, targets and parameters."""

from __future__ import annotations

import dataclasses
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...algebra import dual_quaternion as dq
from ...algebra.geometry import compose
from ...arrays import Array
from ...calibration.result import Result
from ...calibration.views.trail import Trail
from ...errors import InputError
from ...sensors.cameras.camera import Camera
from ...sensors.cameras.camera_info import RectifiedCamera
from ...tracking.settings import Settings
from ..config.inputs import PARAMS_DIR
from ..config.targets import write_targets
from ..poses import matrix_from_pose, numbers_from_pose

CAMERA, TARGETS, PARAMETERS, REPORT = "camera.yaml", "targets.yaml", "params.yaml", "index.html"
RIG = "camchain.yaml"
MARK = "Written by dq-ukf calibrate."
_RECTIFICATION = "rectification_matrix", "projection_matrix"


def check_replaceable(folder: Path) -> None:
    """Only our own earlier files may be overwritten; a user's often bear the same names."""
    for name in CAMERA, RIG, TARGETS, PARAMETERS, REPORT:
        if (path := folder / name).is_file():
            with path.open("rb") as file:
                if MARK.encode() not in file.read(400):
                    raise InputError(
                        f"{path} was not written by dq-ukf calibrate, and would be overwritten;"
                        " give another folder with --out"
                    )


def write_calibration(
    folder: Path,
    result: Result,
    settings: Settings,
    trail: Trail,
    topics: Sequence[str] = (),
    names_targets: bool = True,
) -> None:
    """`settings` are carried over. `topics` are those of a rig's images."""
    camera, is_rig = result.camera, len(result.fit.names) > 1
    cameras = _rig_entries(result, topics) if is_rig else _camera_entry(camera)
    _write(folder / (RIG if is_rig else CAMERA), _dumped(cameras), result)
    write_targets(folder / TARGETS, result.placing.targets)
    _write(folder / TARGETS, (folder / TARGETS).read_text(encoding="utf-8"), result)
    defaults = dataclasses.asdict(Settings())
    parameters: dict[str, Any] = {
        "camera_file": f"{PARAMS_DIR}/{RIG if is_rig else CAMERA}",
        **({"targets_file": f"{PARAMS_DIR}/{TARGETS}"} if names_targets else {}),
        **({"images": list(topics)} if topics else {}),
        # The file describes the images as they were recorded, whatever their topic is called.
        "image_geometry": "rectified" if isinstance(camera, RectifiedCamera) else "raw",
        **{k: v for k, v in dataclasses.asdict(settings).items() if v != defaults[k]},
        **{name: float(f"{value:.4g}") for name, value in result.parameters.items()},
    }
    notes = []
    if result.mount is not None and trail.arm:
        notes.append(f"Publish the mount with: {static_transform(result.mount, trail.frame_id)}")
    if result.mount is not None and (trail.fixed_camera or not trail.arm):
        parameters["camera_mount"] = _numbers(result.mount)
    text = yaml.safe_dump({"/**": {"ros__parameters": parameters}}, sort_keys=False, width=1000)
    _write(folder / PARAMETERS, text, result, *notes)


def static_transform(mount: Array, parent: str) -> str:
    names = ("x", "y", "z", "qx", "qy", "qz", "qw")
    flags = " ".join(f"--{n} {v:.6f}" for n, v in zip(names, _numbers(mount), strict=True))
    return (
        f"ros2 run tf2_ros static_transform_publisher {flags} --frame-id {parent}"
        " --child-frame-id OPTICAL_FRAME"
    )


def _numbers(pose: Array) -> list[float]:
    return [round(number, 6) + 0.0 for number in numbers_from_pose(pose)]


def _camera_entry(camera: Camera) -> dict[str, Any]:
    def matrix(values: Array) -> dict[str, Any]:
        rows, columns = np.atleast_2d(values).shape
        return {"rows": rows, "cols": columns, "data": values.ravel().tolist()}

    turn = camera.view_from_optical if isinstance(camera, RectifiedCamera) else np.eye(3)
    return {
        "image_width": int(camera.width),
        "image_height": int(camera.height),
        "camera_name": "camera",
        "camera_matrix": matrix(camera.matrix),
        "distortion_model": camera.model,
        "distortion_coefficients": matrix(camera.distortion),
        "rectification_matrix": matrix(turn),
        "projection_matrix": matrix(camera.matrix @ np.eye(3, 4)),
    }


def _rig_entries(result: Result, topics: Sequence[str]) -> dict[str, Any]:
    """Kalibr shifts each camera's stamps onto an IMU's clock, which is here the first camera's."""
    rig, entries = result.fit.bundle.rig, {}
    extrinsics = rig.camera_from_first
    for k, camera in enumerate(rig.cameras):
        (fx, _, cx), (_, fy, cy) = camera.matrix[:2].tolist()
        distortion = camera.distortion.tolist()
        entry: dict[str, Any] = {
            "camera_model": "pinhole",
            "intrinsics": [fx, fy, cx, cy],
            "distortion_model": "radtan" if camera.model == "plumb_bob" else camera.model,
            "distortion_coeffs": distortion if any(distortion[4:]) else distortion[:4],
            "resolution": [int(camera.width), int(camera.height)],
            "timeshift_cam_imu": round(-float(rig.offsets_s[k]), 6) + 0.0,
        }
        if isinstance(camera, RectifiedCamera):
            entry |= {key: _camera_entry(camera)[key] for key in _RECTIFICATION}
        if k:
            from_previous = compose(extrinsics[k], dq.conjugate(extrinsics[k - 1]))
            entry["T_cn_cnm1"] = matrix_from_pose(from_previous).tolist()
        if topics:
            entry["rostopic"] = topics[k]
        entries[f"cam{k}" if topics else result.fit.names[k]] = entry
    return entries


def _dumped(content: dict[str, Any]) -> str:
    return yaml.safe_dump(content, default_flow_style=None, sort_keys=False, width=1000)


def _write(path: Path, text: str, result: Result, *notes: str) -> None:
    """Under comments that say what is not known, so that no file passes it off as known."""
    lines = [line for finding in result.findings for line in textwrap.wrap(finding, 96)]
    comments = "".join(f"# {' '.join(line.split())}\n" for line in (MARK, *lines, *notes))
    path.write_text(comments + text, encoding="utf-8")
