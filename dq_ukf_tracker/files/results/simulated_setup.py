"""The files beside a simulated bag that set the tracker up for a rig or a map."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...algebra import dual_quaternion as dq
from ...simulation.scenario import Scenario

RIG, PARAMETERS = "camchain.yaml", "params.yaml"
_MARK = "# Written by dq-ukf simulate.\n"


def setup_files(scenario: Scenario) -> dict[str, str]:
    """The text of each file that the scenario needs, by its name."""
    contents: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    if scenario.localize_on:
        parameters["localize_on"] = scenario.localize_on
    if scenario.more_cameras:
        parameters["images"] = [f"/{view.image_topic}" for view in scenario.views]
        contents[RIG] = _camchain(scenario)
    if parameters:
        contents[PARAMETERS] = {"/**": {"ros__parameters": parameters}}
    return {
        name: _MARK + yaml.safe_dump(content, default_flow_style=None, sort_keys=False, width=200)
        for name, content in contents.items()
    }


def is_simulated_setup(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(_MARK.encode())


def _camchain(scenario: Scenario) -> dict[str, Any]:
    """Kalibr's IMU has the first camera's clock."""
    places = [dq.IDENTITY, *(own.first_from_camera for own in scenario.more_cameras)]
    chain = {}
    for number, view in enumerate(scenario.views):
        camera, coefficients = view.camera, view.camera.distortion.tolist()
        entry = chain[f"cam{number}"] = {
            "rostopic": f"/{view.image_topic}",
            "resolution": [camera.width, camera.height],
            "camera_model": "pinhole",
            "intrinsics": camera.matrix[[0, 1, 0, 1], [0, 1, 2, 2]].tolist(),
            "distortion_model": camera.model.replace("plumb_bob", "radtan"),
            "distortion_coeffs": coefficients if any(coefficients[4:]) else coefficients[:4],
            "timeshift_cam_imu": scenario.appearance.time_offset - view.appearance.time_offset,
        }
        if number:
            step = dq.multiply(dq.conjugate(places[number]), places[number - 1])
            rows = np.c_[dq.rotation_matrix(step), dq.translation(step)].round(12) + 0.0
            entry["T_cn_cnm1"] = [*rows.tolist(), [0.0, 0.0, 0.0, 1.0]]
    return chain
