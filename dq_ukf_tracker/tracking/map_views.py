"""From a target and its observations to the map filter's inputs, and back to the search's."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..algebra.jacobians import frame_jacobian
from ..arrays import Array, squared_norm
from ..kernels.rigid import with_camera_twist
from ..robot.inputs import CameraPrior, Layout, Odometer, Sighting, View, sightings_of
from ..robot.state import MOST_SIGHTINGS, MapState
from ..robot.timing import Timing
from ..sensors.camera_motion import CameraState
from ..sensors.cameras.camera import Camera
from ..sensors.cameras.camera_info import rough_errors
from ..sensors.mirror import at_rest
from ..sensors.observation import Observation
from ..vision.markers.targets import Target
from ..vision.measurement.forecast import Predictions
from ..vision.measurement.initial_poses import guess_poses
from .rig import LAG_SIGMA_S, RigCamera, place_sigmas
from .settings import Settings

_LEAST_ERROR = 1e-5  # m and rad; keeps an exact layout's covariance positive definite
# Shares of `calibration_error`: a corner's own lasting error, and the least noise that it is given.
_CORNER_SHARE, _LEAST_NOISE_SHARE = 0.25, 0.5
_MARGIN = 0.05  # of the image's size, within which a marker may be cut or missed
_LEAST_PX = 8.0  # a smaller marker cannot be measured
# Of the markers that should be in view but have not been lately, so many are looked for where they
# should be. Walls hide most of the others, and the sweep finds the rest.
_MOST_UNSEEN = 3


def layout_of(target: Target) -> tuple[Layout, Array]:
    """About its centre, which is also given, so that far coordinates cost no precision."""
    corners = np.reshape([marker.corners for marker in target.markers], (-1, 4, 3))
    points = np.reshape(list(target.points.values()), (-1, 3))
    centre = np.concatenate([corners.reshape(-1, 3), points]).mean(axis=0)
    metres, radians = (max(sigma, _LEAST_ERROR) for sigma in target.layout_sigmas)
    return Layout(corners - centre, points - centre, metres, radians, target.up_axis), centre


def view_of(
    blank: View,
    seen: Observation | None,
    camera: Camera | None,
    layout: Layout,
    centre: Array,
    known: Container[int],
) -> View:
    """`blank` with what the image shows. `known` are parts that the filter is following."""

    shows = partial(_inside, camera=camera, margin=-_MARGIN) if camera else None
    if seen is None or seen.ids is None:
        return replace(blank, shows=shows)
    centred, parts = replace(seen, points=seen.points - centre), layout.part_of(seen.ids[:, 0])

    def poses_of(sightings: Sequence[Sighting]) -> list[Array]:
        own = centred.only(np.isin(parts, [sighting.part for sighting in sightings]))
        return [] if own is None else guess_poses(own, camera)

    return replace(
        blank,
        sightings=_spread_out(sightings_of(centred, layout), known),
        sensor=seen.sensor,
        pixel=seen.pixel,
        bias_px=seen.bias_px,
        guess_poses=poses_of,
        shows=shows,
    )


def prior_of(
    source: RigCamera, place: Array, camera: Camera | None, settings: Settings
) -> CameraPrior:
    shift_px, _, focal_error = rough_errors(camera)
    fresh, lens_px = Timing(), settings.calibration_error
    offset_s, readout_s = settings.time_offset, settings.readout_time
    return CameraPrior(
        place_sigmas(place) if source.number else (0.0, 0.0),
        (0.0, fresh.offset.first_sigma) if offset_s is None else (offset_s, 0.0),
        (source.lag_s, LAG_SIGMA_S if source.number else 0.0),
        (0.0, fresh.readout.first_sigma) if readout_s is None else (readout_s, 0.0),
        math.hypot(lens_px, shift_px),
        math.hypot(_CORNER_SHARE * lens_px, _LEAST_ERROR),
        settings.size_error,
        math.hypot(settings.size_error, focal_error),
        0.0 if settings.measurement_noise else _LEAST_NOISE_SHARE * lens_px,
        not settings.measurement_noise,
    )


def odometer_of(state: CameraState, base_from_camera: Array) -> Odometer:
    base = dq.multiply(state.path_from_camera, dq.conjugate(base_from_camera))
    world = None if state.world_from_path is None else dq.multiply(state.world_from_path, base)
    return Odometer(
        base, base_from_camera, state.twist, state.twist_covariance, state.stretch, world
    )


def expected(
    state: MapState,
    view: View,
    camera: Camera,
    target: Target,
    centre: Array,
    recent: Container[int],
) -> Predictions:
    """A row for each marker that is worth looking for, at its learned place."""
    layout, map_from_camera = state.layout, dq.multiply(state.pose, state.place_of(view))
    camera_from_map = dq.conjugate(map_from_camera)
    points = dq.transform_points(camera_from_map, layout.centres[: len(layout.corners)])
    faces = (layout.normals @ dq.rotation_matrix(camera_from_map).T * points).sum(axis=1) < 0
    size_px = camera.focal_px * layout.sizes / np.sqrt(squared_norm(points) + 1e-12)
    near = np.flatnonzero(faces & (size_px > _LEAST_PX))
    near = near[_inside(points[near], camera, _MARGIN)]
    near = near[np.argsort(-size_px[near])].tolist()
    parts = [p for p in near if p in recent] + [p for p in near if p not in recent][:_MOST_UNSEEN]

    to_camera = dq.adjoint(camera_from_map)
    x, y, z, a, b, c = (to_camera @ dq.adjoint(state.pose) @ state.twist).tolist()
    uncentred = dq.pose(quaternion.IDENTITY, -centre)
    poses = [
        dq.multiply(dq.multiply(camera_from_map, state.correction(p)), uncentred) for p in parts
    ]

    def covariance(row: int) -> Array:
        spread = to_camera @ state.relative_covariance(parts[row]) @ to_camera.T
        lever = frame_jacobian(dq.translation(poses[row]))
        return lever @ spread @ lever.T

    states = [with_camera_twist(at_rest(pose), ((x, y, z), (a, b, c)), -1.0) for pose in poses]
    return Predictions(
        [Target(target.name, (target.markers[p],)) for p in parts], states, covariance
    )


def _inside(points: Array, camera: Camera, margin: float) -> Array:
    """Whether points of the camera's frame lie in the image, widened by a share of its size."""
    pixels = camera.project(points)
    is_inside = (np.abs(pixels / [camera.width, camera.height] - 0.5) < 0.5 + margin).all(axis=-1)
    # Far outside the view, a lens model's polynomial folds points back into the image.
    along = (camera.bearings(pixels) * points).sum(axis=-1)
    return is_inside & (along > 0.99 * np.sqrt(squared_norm(points)))


def _spread_out(sightings: list[Sighting], known: Container[int]) -> list[Sighting]:
    """As many as the filter takes: those that it follows, then each the furthest from the rest."""
    if len(sightings) <= MOST_SIGHTINGS:
        return sightings
    places = np.array([sighting.readings.mean(axis=0) for sighting in sightings])
    chosen = [k for k, sighting in enumerate(sightings) if sighting.part in known]
    chosen = chosen[: MOST_SIGHTINGS - 1] or [0]
    while len(chosen) < MOST_SIGHTINGS:
        gaps = squared_norm(places[:, None] - places[chosen]).min(axis=1)
        gaps[chosen] = -1.0
        chosen.append(int(gaps.argmax()))
    return [sightings[k] for k in chosen]
