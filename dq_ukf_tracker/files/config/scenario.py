"""The scenario file: a targets file with cameras, and a trajectory for each of them."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera import LENS_MODELS, Camera
from ...simulation.renderer import Appearance, Panel
from ...simulation.scenario import BUILT_IN, ROBOT, Body, FurtherCamera, Hidden, Obstacle, Scenario
from ...simulation.trajectories import Motion, Trajectory, rigid_body, shaken, through_waypoints
from ...simulation.wheels import wheel_odometry
from ...vision.markers.targets import Target
from ..fields import Fields, as_integer, plain_key
from ..text import located, shown
from .target_checks import safe_name
from .targets import parse_inertia, parse_layout_error, parse_place, parse_targets
from .yaml_file import read_yaml

MAX_DURATION_S = 3600.0
MAX_RATE_HZ = 1000.0
MAX_SIDE_PX = 8192
MAX_SHAKE_HZ = 50.0

_KEYS = (
    "duration",
    "rate",
    "odometry_rate",
    "wheel_odometry",
    "camera",
    "image",
    "targets",
    "obstacles",
    "more_cameras",
    "localize_on",
)
_LENS_KEYS = ("resolution", "intrinsics", "distortion_model", "distortion")
_CAMERA_KEYS = (*_LENS_KEYS, "trajectory", "mount")
_FURTHER_CAMERA_KEYS = (*_LENS_KEYS, "mount", "rate", "phase", "image")
_BODY_KEYS = ("trajectory", "hidden", "tape_error")
_PLACE_KEYS = ("position", "orientation")
_DYNAMICS_KEYS = (*_PLACE_KEYS, "velocity", "spin", "mass", "inertia", "force", "torque")
_ZERO = (0, 0, 0)
_LEAST_MASS_KG = 1e-9  # keeps any acceleration safe to square
_MOST_SCALE = 10.0  # of wheel odometry; more is a percentage, mistaken for a factor
_MOST_OBSTACLE_M = 1000.0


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
            camera, carrier = _camera(block), _trajectory(block.value("trajectory", {}), duration)
            mount = _mount(block) if "mount" in block else None
        first = Scenario(
            camera,
            carrier if mount is None else lambda t: carrier(t).carrying(mount),
            _bodies(fields.items("targets"), duration),
            duration,
            rate,
            odometry_rate,
            _appearance(fields.value("image", {}), rate, Appearance()),
            _odometry(fields, carrier, mount is not None, duration),
            mount,
            _obstacles(fields.items("obstacles"), duration),
        )
        more = []
        for number, entry in enumerate(fields.items("more_cameras"), 1):
            with located(f"more_cameras: camera {number}"):
                more.append(_further_camera(Fields(entry, _FURTHER_CAMERA_KEYS), first))
        return replace(first, more_cameras=tuple(more), localize_on=_map_name(fields, first))


def _positive(
    fields: Fields, key: str, most: float, unit: str, default: float | None = None
) -> float:
    value = fields.number(key, default)
    if not 0 < value <= most:
        limit = f"{most:g} {unit}".strip()
        raise InputError(f"{key} is {value:g}; it must be above 0 and at most {limit}")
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


def _mount(camera: Fields) -> Array:
    block = camera.value("mount")
    with located("mount"):
        return parse_place(Fields(block, _PLACE_KEYS))


def _further_camera(fields: Fields, first: Scenario) -> FurtherCamera:
    """What it does not state is as in the first camera."""
    rate = _positive(fields, "rate", MAX_RATE_HZ, "Hz", first.rate)
    phase, latest = fields.number("phase", 0), min(1 / rate, first.duration)
    if not 0 <= phase <= latest:
        raise InputError(f"phase is {phase:g}; it is in seconds, from 0 to {latest:.3g}")
    place = _mount(fields)
    if first.base_from_camera is not None:
        place = dq.multiply(dq.conjugate(first.base_from_camera), place)
    camera = _camera(fields) if any(key in fields for key in _LENS_KEYS) else first.camera
    appearance = _appearance(fields.value("image", {}), rate, first.appearance)
    return FurtherCamera(camera, place, rate, phase, appearance)


def _map_name(fields: Fields, scenario: Scenario) -> str:
    if "localize_on" not in fields:
        return ""
    name = safe_name(fields.text("localize_on"))
    motions = {body.target.name: body.target.motion for body in scenario.bodies}
    if motions.get(name) != "static":
        raise InputError(f"localize_on is {shown(name)}, which is no target with motion: static")
    if ROBOT in motions:
        raise InputError(f'with localize_on, the name "{ROBOT}" is taken; rename that target')
    return name


def _appearance(block: Any, rate: float, defaults: Appearance) -> Appearance:
    with located("image"):
        fields = Fields(block, list(Appearance.specs()))
        appearance = replace(defaults, **{key: fields.number(key) for key in fields.names()})
        for key in "exposure_time", "readout_time":
            if abs(seconds := getattr(appearance, key)) > 1 / rate:
                raise InputError(
                    f"{key} is {seconds:g}; it is in seconds, and must fit in the {1 / rate:.3g} s"
                    " between images"
                )
        return appearance


def _odometry(scenario: Fields, carrier: Trajectory, is_base: bool, duration: float) -> Trajectory:
    if "wheel_odometry" not in scenario:
        return carrier
    with located("wheel_odometry"):
        fields = Fields(scenario.value("wheel_odometry"), ("scale", "turn_scale"))
        if not is_base:
            raise InputError("it needs a base with z up; give the camera's `mount` on that base")
        scales = (_positive(fields, key, _MOST_SCALE, "", 1) for key in ("scale", "turn_scale"))
        return wheel_odometry(carrier, duration, *scales)


def _obstacles(entries: list[Any], duration: float) -> tuple[Obstacle, ...]:
    obstacles = []
    for number, entry in enumerate(entries, 1):
        with located(f"obstacle {number}"):
            fields = Fields(entry, ("width", "height", "shade", "trajectory"))
            width, height = (
                _positive(fields, key, _MOST_OBSTACLE_M, "m") for key in ("width", "height")
            )
            panel = Panel(width, height, _positive(fields, "shade", 1, "(white)", 0.2))
            obstacles.append(Obstacle(panel, _trajectory(fields.value("trajectory"), duration)))
    return tuple(obstacles)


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
            tape_error = (
                parse_layout_error(fields, "tape_error") if "tape_error" in fields else None
            )
        bodies.append(Body(target, trajectory, hidden, tape_error))
    return tuple(bodies)


def _spell(fields: Fields) -> tuple[float, float]:
    start, end = fields.number("from", 0), fields.number("until", 2 * MAX_DURATION_S)
    if end <= start:
        raise InputError(f"until ({end:g}) must be later than from ({start:g})")
    return start, end


def _hidden(entry: Any, target: Target) -> Hidden:
    fields = Fields(entry, ("from", "until", "ids"))
    start, end = _spell(fields)
    if "ids" not in fields:
        return Hidden(start, end)
    ids = frozenset(as_integer("an id", value) for value in fields.numbers("ids").tolist())
    if unknown := ids - {marker.id for marker in target.markers} - set(target.points):
        raise InputError(f"the target has no marker or point with id {min(unknown)}")
    return Hidden(start, end, ids)


def _trajectory(block: Any, duration: float, inertia: Array | None = None) -> Trajectory:
    with located("trajectory"):
        fields = Fields(block, (*_DYNAMICS_KEYS, "waypoints", "shake"))
        if "waypoints" not in fields:
            trajectory = _rigid_body(fields, duration, inertia)
        elif other := [key for key in fields.names() if key in _DYNAMICS_KEYS]:
            raise InputError(f"{other[0]} does not go with waypoints; give one or the other")
        else:
            trajectory = _waypoints(fields.items("waypoints"))
        for entry in fields.items("shake"):
            with located("shake"):
                trajectory = _shaken(trajectory, entry)
        return trajectory


def _shaken(steady: Trajectory, entry: Any) -> Trajectory:
    fields = Fields(entry, ("from", "until", "frequency", "shift", "turn"))
    amplitudes = np.concatenate(
        [fields.numbers(key, 3, default=_ZERO) for key in ("shift", "turn")]
    )
    frequency = _positive(fields, "frequency", MAX_SHAKE_HZ, "Hz")
    return shaken(steady, *_spell(fields), frequency, amplitudes)


def _rigid_body(fields: Fields, duration: float, inertia: Array | None) -> Trajectory:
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
