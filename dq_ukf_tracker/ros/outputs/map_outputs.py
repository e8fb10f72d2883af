"""What `localize_on` adds: the robot in the map, and the transform that Nav2 expects of AMCL."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...arrays import Array, symmetric
from ...estimation.state import POSE, TWIST
from ...tracking.estimate import Estimate, WorldEstimate
from ...tracking.map_track import MapTrack
from ...vision.markers.marker import Marker as Tag
from .. import conversions
from .markers import COLOURS, EDGES, points_of, shown

TAGS, IN_VIEW, LEFT_OUT, ROBOT, ELLIPSE, PATH = range(6)  # the markers' ids
_GREY, _RED = ColorRGBA(r=0.7, g=0.7, b=0.7, a=1.0), ColorRGBA(r=1.0, g=0.2, b=0.2, a=1.0)
_TAGS_PERIOD_S = 1.0  # a large map is too long to send with every image
_LINE_M, _ROBOT_M = 0.03, 0.5
_PATH_STEP_M, _PATH_POINTS = 0.1, 300
_ELLIPSE_SIGMAS = 3.03  # holds 99% in two dimensions


def robot_odometry(header: Header, base: str, robot: Estimate) -> Any:
    """With its twist in the base's own axes, as nav_msgs/Odometry asks."""
    to_base = np.kron(np.eye(2), quaternion.matrix_from_quaternion(robot.orientation).T)
    twist = to_base @ np.concatenate([robot.velocity, robot.spin])
    in_map = WorldEstimate(
        header.frame_id,
        robot.position,
        robot.orientation,
        robot.covariance[POSE, POSE],
        twist[:3],
        twist[3:],
        symmetric(to_base @ robot.covariance[TWIST, TWIST] @ to_base.T),
    )
    return conversions.estimated_odometry(header.stamp, base, in_map)


class MapMarkers:
    """For RViz: every tag, those in view, and the robot with its path and its 99% ellipse."""

    def __init__(self) -> None:
        self._path: deque[Point] = deque(maxlen=_PATH_POINTS)
        self._tags_t = -math.inf

    def show(self, header: Header, track: MapTrack, robot: Estimate) -> list[Marker]:
        target, colour = track.target, COLOURS[robot.status]

        def marker(number: int, kind: int, scale: Vector3, colour: Any, **fields: Any) -> Marker:
            return shown(header, target.name, number, kind, scale, colour, **fields)

        def outlines(number: int, markers: Iterable[Tag], colour: Any, width_m: float) -> Marker:
            ends = [end for tag in markers for end in tag.corners[EDGES]]
            fields = {"points": points_of(ends), "action": Marker.ADD if ends else Marker.DELETE}
            return marker(number, Marker.LINE_LIST, Vector3(x=width_m), colour, **fields)

        in_view = track.markers_in_view()
        self._extend_path(robot.position)
        arrow = Vector3(x=_ROBOT_M, y=2 * _LINE_M, z=2 * _LINE_M)
        place = conversions.pose(robot.position, robot.orientation)
        glass = ColorRGBA(r=colour.r, g=colour.g, b=colour.b, a=0.4)
        axes, lengths = _ellipse(robot, target.up_axis)
        markers = [
            outlines(IN_VIEW, [p for p, fits in in_view.items() if fits], colour, 2 * _LINE_M),
            outlines(LEFT_OUT, [p for p, fits in in_view.items() if not fits], _RED, 2 * _LINE_M),
            marker(ROBOT, Marker.ARROW, arrow, colour, pose=place),
            marker(ELLIPSE, Marker.CYLINDER, conversions.vector(lengths), glass, pose=axes),
            marker(PATH, Marker.LINE_STRIP, Vector3(x=_LINE_M / 2), _GREY, points=list(self._path)),
        ]
        if not 0 <= robot.t - self._tags_t < _TAGS_PERIOD_S:
            self._tags_t = robot.t
            markers.append(outlines(TAGS, target.markers, _GREY, _LINE_M))
        return markers

    def _extend_path(self, position: Array) -> None:
        last = self._path[-1] if self._path else None
        if last is None or math.dist(position, (last.x, last.y, last.z)) > _PATH_STEP_M:
            # RViz warns of a line with one point.
            self._path.extend([conversions.point(position)] * (1 if last else 2))


def _ellipse(robot: Estimate, up: Array | None) -> tuple[Any, Array]:
    """Its pose, and its diameters. It lies level, which without `up` is taken to be about z."""
    level = np.eye(3)[:2] if up is None else np.eye(3)[up == 0]
    variances, axes = np.linalg.eigh(level @ robot.covariance[:3, :3] @ level.T)
    x, y = axes.T @ level
    turn = quaternion.quaternion_from_matrix(np.column_stack([x, y, np.cross(x, y)]))
    diameters = 2 * _ELLIPSE_SIGMAS * np.sqrt(np.abs(variances))
    return conversions.dual_pose(dq.pose(turn, robot.position)), np.append(diameters, _LINE_M / 3)
