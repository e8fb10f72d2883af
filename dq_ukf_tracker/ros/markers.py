"""What RViz shows of each target: its shape, velocity, trail and status."""

from __future__ import annotations

from collections import deque

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from ..arrays import Array
from ..tracking.estimate import Estimate, Status, WorldEstimate
from ..vision.targets import Target
from . import conversions

_COLOURS = {
    Status.TRACKING: ColorRGBA(r=0.2, g=0.8, b=0.3, a=1.0),
    Status.PARTIAL: ColorRGBA(r=1.0, g=0.8, b=0.1, a=1.0),
    Status.COASTING: ColorRGBA(r=0.8, g=0.55, b=1.0, a=1.0),
}
SHAPE, VELOCITY, TRAIL, STATUS = range(4)  # the markers' ids; their namespace is the target's name

_LIFETIME = Duration(sec=2)  # so that nothing stays on show when the images stop
_TRAIL_FRAMES = 150
_LEAST_EXTENT_M = 0.02
_LINE_WIDTH, _TEXT_HEIGHT = 0.02, 0.25  # of the target's extent
_ARROW_S = 1.0  # the arrow ends where the target will be after this long


class TargetMarkers:
    def __init__(self, target: Target) -> None:
        self._name = target.name
        outline = _outline(target)
        self._outline = [conversions.point(end) for end in outline]
        self._extent = max(float(np.ptp(outline, axis=0).max()), _LEAST_EXTENT_M)
        self._trail: deque[Point] = deque(maxlen=_TRAIL_FRAMES)
        self._trail_frame = ""

    def show(self, header: Header, estimate: Estimate, world: WorldEstimate | None) -> list[Marker]:
        """The trail is in the odometry frame if there is one; the rest is in the camera's."""
        position, width = estimate.position, _LINE_WIDTH * self._extent

        def marker(number: int, kind: int, scale: Vector3, **fields: object) -> Marker:
            fields = {"header": header, "color": _COLOURS[estimate.status], **fields}
            return Marker(
                ns=self._name, id=number, type=kind, scale=scale, lifetime=_LIFETIME, **fields
            )

        trail_frame = world.frame_id if world and world.frame_id else header.frame_id
        if trail_frame != self._trail_frame:
            self._trail_frame = trail_frame
            self._trail.clear()
        place = conversions.point(world.position if world and world.frame_id else position)
        # RViz warns of a line with one point.
        self._trail.extend([place] if self._trail else [place, place])
        placed = conversions.pose(position, estimate.orientation)
        arrow = [position, position + _ARROW_S * estimate.velocity]
        return [
            marker(SHAPE, Marker.LINE_LIST, Vector3(x=width), pose=placed, points=self._outline),
            marker(
                VELOCITY,
                Marker.ARROW,
                Vector3(x=width, y=3 * width),
                points=[conversions.point(end) for end in arrow],
            ),
            marker(
                TRAIL,
                Marker.LINE_STRIP,
                Vector3(x=width / 2),
                header=Header(stamp=header.stamp, frame_id=trail_frame),
                points=list(self._trail),
            ),
            marker(
                STATUS,
                Marker.TEXT_VIEW_FACING,
                Vector3(z=_TEXT_HEIGHT * self._extent),
                pose=placed,
                text=f"{self._name}\n{estimate.status}",
            ),
        ]

    def remove(self, header: Header) -> list[Marker]:
        return [
            Marker(header=header, ns=self._name, id=number, action=Marker.DELETE)
            for number in (SHAPE, VELOCITY, TRAIL, STATUS)
        ]


def _outline(target: Target) -> Array:
    """The ends (2 n, 3) of the edges of the target's printed markers."""
    return np.concatenate([marker.corners[[0, 1, 1, 2, 2, 3, 3, 0]] for marker in target.markers])
