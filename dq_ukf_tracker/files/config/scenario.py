"""The scenario file: a targets file with a camera, and a trajectory for each of them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...errors import InputError
from ...simulation.renderer import Appearance
from ...simulation.scenario import BUILT_IN, Body, Hidden, Scenario
from ...simulation.trajectories import Motion, Trajectory, rigid_body, through_waypoints
from ...vision.camera import LENS_MODELS, Camera
from ...vision.targets import Target
from ..fields import Fields, as_integer, plain_key
from ..text import located
from .targets import parse_inertia, parse_place, parse_targets
from .yaml_file import read_yaml

MAX_DURATION_S = 3600.0
MAX_RATE_HZ = 1000.0
MAX_SIDE_PX = 8192

_KEYS = ("duration", "rate", "odometry_rate", "camera", "image", "targets")
_CAMERA_KEYS = ("resolution", "intrinsics", "distortion_model", "distortion", "trajectory")
_BODY_KEYS = ("trajectory", "hidden")
_PLACE_KEYS = ("position", "orientation")
_DYNAMICS_KEYS = (*_PLACE_KEYS, "velocity", "spin", "mass", "inertia", "force", "torque")
_ZERO = (0, 0, 0)
_LEAST_MASS_KG = 1e-9  # keeps any acceleration safe to square


def read_scenario(source: str | Path) -> Scenario:
    """A built-in scenario by its name, or a YAML file."""
    path = BUILT_IN.get(str(source), Path(source))
    if not path.exists():
        raise InputError(
            f"{source}: no such file; the built-in scenarios are {', '.join(BUILT_IN)}"
        )
    content = read_yaml(path)
    with located(source):
        fields = Fields(content, _KEYS)
        duration = _positive(fields, "duration", MAX_DURATION_S, "s")
        rate = _positive(fields, "rate", MAX_RATE_HZ, "Hz", 30)
        odometry_rate = fields.number("odometry_rate", 100)
        if odometry_rate:
            _positive(fields, "odometry_rate", MAX_RATE_HZ, "Hz", 100)
        camera_block = fields.value("camera")
        with located("camera"):
            block = Fields(camera_block, _CAMERA_KEYS)
            camera, path_of_camera = (
                _camera(block),
                _trajectory(block.value("trajectory", {}), duration),
            )
        with located("image"):
            block = Fields(fields.value("image", {}), list(Appearance.specs()))
            appearance = Appearance(**{key: block.number(key) for key in block.names()})
        bodies = _bodies(fields.items("targets"), duration)
        return Scenario(camera, path_of_camera, bodies, duration, rate, odometry_rate, appearance)


def _positive(
    fields: Fields, key: str, most: float, unit: str, default: float | None = None
) -> float:
    value = fields.number(key, default)
    if not 0 < value <= most:
        raise InputError(f"{key} is {value:g}; it must be above 0 and at most {most:g} {unit}")
    return value


def _camera(fields: Fields) -> Camera:
    width, height = (
        as_integer("a side of resolution", side, 1, MAX_SIDE_PX)
        for side in fields.numbers("resolution", 2).tolist()
    )
    fx, fy, cx, cy = fields.numbers("intrinsics", 4)
    return Camera(
        width,
        height,
        np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]),
        fields.numbers("distortion", default=()),
        fields.choice("distortion_model", list(LENS_MODELS), "plumb_bob"),
    )


def _bodies(entries: list[Any], duration: float) -> tuple[Body, ...]:
    if not entries:
        raise InputError("there are no targets; list some under `targets`")
    with located("targets"):
        blocks = [Fields(entry) for entry in entries]
    described = [{k: v for k, v in e.items() if plain_key(k) not in _BODY_KEYS} for e in entries]
    bodies = []
    for target, fields in zip(parse_targets({"targets": described}).listed, blocks, strict=True):
        with located(f'target "{target.name}"'):
            trajectory = _trajectory(fields.value("trajectory"), duration, target.inertia)
            with located("hidden"):
                hidden = tuple(_hidden(entry, target) for entry in fields.items("hidden"))
        bodies.append(Body(target, trajectory, hidden))
    return tuple(bodies)


def _hidden(entry: Any, target: Target) -> Hidden:
    fields = Fields(entry, ("from", "until", "ids"))
    start, end = fields.number("from", 0), fields.number("until", 2 * MAX_DURATION_S)
    if end <= start:
        raise InputError(f"until ({end:g}) must be later than from ({start:g})")
    if "ids" not in fields:
        return Hidden(start, end)
    ids = frozenset(as_integer("an id", value) for value in fields.numbers("ids").tolist())
    if unknown := ids - {marker.id for marker in target.markers} - set(target.points):
        raise InputError(f"the target has no marker or point with id {min(unknown)}")
    return Hidden(start, end, ids)


def _trajectory(block: Any, duration: float, inertia: Array | None = None) -> Trajectory:
    with located("trajectory"):
        fields = Fields(block, (*_DYNAMICS_KEYS, "waypoints"))
        if "waypoints" in fields:
            if other := [key for key in fields.names() if key != "waypoints"]:
                raise InputError(f"{other[0]} does not go with waypoints; give one or the other")
            return _waypoints(fields.items("waypoints"))
        pose = parse_place(fields)
        velocity, spin, force, torque = (
            fields.numbers(key, 3, default=_ZERO) for key in ("velocity", "spin", "force", "torque")
        )
        if (mass := fields.number("mass", 1)) < _LEAST_MASS_KG:
            raise InputError(f"mass is {mass:g}; it must be at least {_LEAST_MASS_KG:g} kg")
        inertia = next(i for i in (parse_inertia(fields), inertia, np.eye(3)) if i is not None)
        start = Motion(dq.translation(pose), dq.real(pose), velocity, spin)
        return rigid_body(start, duration, mass, inertia, force, torque)


def _waypoints(entries: list[Any]) -> Trajectory:
    if len(entries) < 2:
        raise InputError("give at least two waypoints, or a position to stand at")
    times: list[float] = []
    poses = []
    for number, entry in enumerate(entries, 1):
        with located(f"waypoint {number}"):
            fields = Fields(entry, ("t", *_PLACE_KEYS))
            t = fields.number("t")
            if times and t - times[-1] < 0.5 / MAX_RATE_HZ:
                raise InputError(f"t is {t:g}; it must be a millisecond or more after the last")
            times.append(t)
            poses.append(parse_place(fields))
    path = np.array(poses)
    return through_waypoints(np.array(times), dq.translation(path), dq.real(path))
