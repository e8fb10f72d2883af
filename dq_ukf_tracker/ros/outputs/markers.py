"""What RViz shows: each target's shape, velocity, trail and status, and a simulation's truth."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...arrays import Array
from ...estimation.state import VELOCITY as LINEAR
from ...sensors.cameras.camera import Camera
from ...tracking.estimate import Estimate, Status, WorldEstimate
from ...vision.markers.targets import Target
from .. import conversions

COLOURS = {
    Status.TRACKING: ColorRGBA(r=0.2, g=0.8, b=0.3, a=1.0),
    Status.PARTIAL: ColorRGBA(r=1.0, g=0.8, b=0.1, a=1.0),
    Status.COASTING: ColorRGBA(r=0.8, g=0.55, b=1.0, a=1.0),
}
_BASELINE_COLOUR = ColorRGBA(r=1.0, g=0.4, b=0.15, a=1.0)
_TRUTH_COLOUR = ColorRGBA(r=1.0, g=1.0, b=1.0, a=0.45)
_CAMERA_COLOUR = ColorRGBA(r=0.5, g=0.75, b=1.0, a=1.0)
SHAPE, VELOCITY, TRAIL, STATUS = range(4)  # the markers' ids; their namespace is the target's name

_LIFETIME = Duration(sec=2)  # so that nothing stays on show when the images stop
_TRAIL_IMAGES = 150
_LEAST_RADIUS_M = 0.01
# Shares of the target's range, so that a view that holds both it and the camera can show them.
_LINE_WIDTH, _TEXT_HEIGHT, _CAMERA_DEPTH = 0.005, 0.04, 0.12
_WIDEST_LINE = 0.1  # of the target's radius
_ARROW_S = 1.0  # the arrow ends where the target will be after this long
_MOVING = 11.34  # chi-square, 3 degrees of freedom, 99%: a velocity below this may be noise
EDGES = [0, 1, 1, 2, 2, 3, 3, 0]


class TargetMarkers:
    """The baseline gets only a thin outline and a trail, since it is drawn over the tracker."""

    def __init__(self, target: Target, baseline: bool = False) -> None:
        self._name, self._baseline = target.name, baseline
        outline = np.concatenate([marker.corners[EDGES] for marker in target.markers])
        self._outline = points_of(outline)
        self._middle = outline.mean(axis=0)
        self._radius = max(
            float(np.linalg.norm(outline - self._middle, axis=1).max()), _LEAST_RADIUS_M
        )
        self._trail: deque[Point] = deque(maxlen=_TRAIL_IMAGES)
        self._trail_frame = ""

    def show(self, header: Header, estimate: Estimate, world: WorldEstimate | None) -> list[Marker]:
        """In the odometry frame if there is one, and otherwise in the camera's."""
        if world and world.frame_id:
            header = Header(stamp=header.stamp, frame_id=world.frame_id)
            position, orientation, up = world.position, world.orientation, np.array([0, 0, 1])
            moving = _is_moving(world.velocity, world.twist_covariance[:3, :3])
            velocity = quaternion.rotate(orientation, world.velocity)
        else:
            position, orientation = estimate.position, estimate.orientation
            velocity, up = estimate.velocity, np.array([0, -1, 0])
            moving = _is_moving(velocity, estimate.covariance[LINEAR, LINEAR])
        self._extend_trail(header.frame_id, position)

        colour = _BASELINE_COLOUR if self._baseline else COLOURS[estimate.status]
        middle = estimate.position + quaternion.rotate(estimate.orientation, self._middle)
        distance = max(float(np.linalg.norm(middle)), self._radius)
        width = min(_LINE_WIDTH * distance, _WIDEST_LINE * self._radius) / (1 + self._baseline)

        def marker(number: int, kind: int, scale: Vector3, **fields: object) -> Marker:
            return shown(header, self._name, number, kind, scale, colour, **fields)

        placed = conversions.pose(position, orientation)
        shape = marker(SHAPE, Marker.LINE_LIST, Vector3(x=width), pose=placed, points=self._outline)
        trail = marker(TRAIL, Marker.LINE_STRIP, Vector3(x=width / 2), points=list(self._trail))
        if self._baseline:
            return [shape, trail]
        arrow = marker(
            VELOCITY,
            Marker.ARROW,
            Vector3(x=width, y=3 * width),
            points=points_of([position, position + _ARROW_S * velocity]),
            action=Marker.ADD if moving else Marker.DELETE,
        )
        height = _TEXT_HEIGHT * distance
        # Clear of the outline and the axes, however the target is turned.
        above = quaternion.rotate(orientation, self._middle) + (self._radius + 2 * height) * up
        label = marker(
            STATUS,
            Marker.TEXT_VIEW_FACING,
            Vector3(z=height),
            pose=conversions.pose(position + above, orientation),
            text=f"{self._name}\n{estimate.status}",
        )
        return [shape, arrow, trail, label]

    def remove(self, header: Header) -> list[Marker]:
        return [
            Marker(header=header, ns=self._name, id=number, action=Marker.DELETE)
            for number in (SHAPE, VELOCITY, TRAIL, STATUS)
        ]

    def _extend_trail(self, frame_id: str, position: Array) -> None:
        if frame_id != self._trail_frame:
            self._trail_frame = frame_id
            self._trail.clear()
        place = conversions.point(position)
        # RViz warns of a line with one point.
        self._trail.extend([place] if self._trail else [place, place])


def truth_markers(
    header: Header, camera: Camera, truths: Iterable[tuple[Target, Array]]
) -> MarkerArray:
    """The camera's field of view, and the printed squares of each target at its true dual pose."""
    markers, distances = [], [1.0]
    for target, camera_from_target in truths:
        triangles = [marker.corners[[0, 3, 2, 0, 2, 1]] for marker in target.markers]
        faces = np.reshape(triangles, (-1, 3))
        fields = {"pose": conversions.dual_pose(camera_from_target), "points": points_of(faces)}
        unit = Vector3(x=1.0, y=1.0, z=1.0)
        markers.append(
            shown(header, target.name, SHAPE, Marker.TRIANGLE_LIST, unit, _TRUTH_COLOUR, **fields)
        )
        distances.append(float(np.linalg.norm(dq.translation(camera_from_target))))

    image_corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * (camera.width, camera.height)
    rim = _CAMERA_DEPTH * max(distances) * camera.bearings(image_corners)
    lines = [*rim[EDGES], *(end for corner in rim for end in (np.zeros(3), corner))]
    width = Vector3(x=_LINE_WIDTH * max(distances) / 2)
    view = shown(
        header, "camera", TRAIL, Marker.LINE_LIST, width, _CAMERA_COLOUR, points=points_of(lines)
    )
    return MarkerArray(markers=[*markers, view])


def _is_moving(velocity: Array, covariance: Array) -> bool:
    return bool(velocity @ np.linalg.pinv(covariance, hermitian=True) @ velocity > _MOVING)


def points_of(positions: Iterable[Array]) -> list[Point]:
    return [conversions.point(position) for position in positions]


def shown(
    header: Header,
    name: str,
    number: int,
    kind: int,
    scale: Vector3,
    colour: ColorRGBA,
    **fields: object,
) -> Marker:
    return Marker(
        header=header,
        ns=name,
        id=number,
        type=kind,
        scale=scale,
        color=colour,
        lifetime=_LIFETIME,
        **fields,
    )
