"""The files of `dq-ukf calibrate`: ROS's camera file, our targets file, and ROS parameters."""

from __future__ import annotations

import dataclasses
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...arrays import Array
from ...calibration import rigid
from ...calibration.result import Result
from ...calibration.views.trail import Trail
from ...errors import InputError
from ...tracking.settings import Settings
from ...vision.cameras.camera import Camera
from ...vision.cameras.camera_info import RectifiedCamera
from ..config.targets import write_targets
from ..poses import numbers_from_pose

CAMERA, TARGETS, PARAMETERS, REPORT = "camera.yaml", "targets.yaml", "params.yaml", "index.html"
MARK = "Written by dq-ukf calibrate."


def check_replaceable(folder: Path) -> None:
    """Only our own earlier files may be overwritten; a user's often bear the same names."""
    for name in CAMERA, TARGETS, PARAMETERS, REPORT:
        if (path := folder / name).is_file():
            with path.open("rb") as file:
                if MARK.encode() not in file.read(400):
                    raise InputError(
                        f"{path} was not written by dq-ukf calibrate, and would be overwritten;"
                        " give another folder with --out"
                    )


def write_calibration(
    scratch: Path, folder: Path, result: Result, settings: Settings, trail: Trail
) -> None:
    """Into `scratch`, for files that will lie in `folder`. `settings` are carried over."""
    camera = result.camera
    _write(scratch / CAMERA, _dumped(_camera_entry(camera)), result)
    write_targets(scratch / TARGETS, result.placing.targets)
    _write(scratch / TARGETS, (scratch / TARGETS).read_text(encoding="utf-8"), result)
    defaults = dataclasses.asdict(Settings())
    parameters: dict[str, Any] = {
        "camera_file": str((folder / CAMERA).resolve()),
        "targets_file": str((folder / TARGETS).resolve()),
        # The file describes the images as they were recorded, whatever their topic is called.
        "image_geometry": "rectified" if isinstance(camera, RectifiedCamera) else "raw",
        **{k: v for k, v in dataclasses.asdict(settings).items() if v != defaults[k]},
        **{name: float(f"{value:.4g}") for name, value in result.parameters.items()},
    }
    notes = []
    if result.mount is not None and trail.arm:
        notes.append(f"Publish the mount with: {static_transform(result.mount, trail.frame_id)}")
    elif result.mount is not None:
        parameters["camera_mount"] = _numbers(result.mount)
    text = yaml.safe_dump({"/**": {"ros__parameters": parameters}}, sort_keys=False, width=1000)
    _write(scratch / PARAMETERS, text, result, *notes)


def static_transform(mount: Array, parent: str) -> str:
    names = ("x", "y", "z", "qx", "qy", "qz", "qw")
    flags = " ".join(f"--{n} {v:.6f}" for n, v in zip(names, _numbers(mount), strict=True))
    return (
        f"ros2 run tf2_ros static_transform_publisher {flags} --frame-id {parent}"
        " --child-frame-id OPTICAL_FRAME"
    )


def _numbers(pose: Array) -> list[float]:
    return [round(number, 6) + 0.0 for number in numbers_from_pose(rigid.to_dual(pose))]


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


def _dumped(content: dict[str, Any]) -> str:
    return yaml.safe_dump(content, default_flow_style=None, sort_keys=False, width=1000)


def _write(path: Path, text: str, result: Result, *notes: str) -> None:
    """Under comments that say what is not known, so that no file passes it off as known."""
    lines = [line for finding in result.findings for line in textwrap.wrap(finding, 96)]
    comments = "".join(f"# {' '.join(line.split())}\n" for line in (MARK, *lines, *notes))
    path.write_text(comments + text, encoding="utf-8")
