"""Where a marker's outline lies in an image, and where a target's state puts it."""

import math

from ...arrays import Array
from .. import rigid
from ..aliases import Outline, Pair, State
from ..lens import Lens

PROBE_S = 1e-4  # over which the corners' velocity is differenced


def foresee(
    lens: Lens, size: Pair, states: list[State], planes: Array, homographies: Array, speeds: Array
) -> list[tuple[Outline, bool]]:
    """Each marker's outline, and whether any of it is ahead and within an image of that `size`.

    A marker has its target's state, and a homography (3, 3) into the target's frame in `planes`.
    Its homography into the camera frame, and its corners' velocities (4, 2) in px/s, are filled in.
    """
    count = len(states)
    if not (planes.shape[0] == homographies.shape[0] == speeds.shape[0] == count):
        raise ValueError("each state needs a plane, a homography and speeds")
    if not (
        planes.shape[1] == planes.shape[2] == homographies.shape[1] == homographies.shape[2] == 3
    ):
        raise ValueError("a homography must be 3 by 3")
    if lens is None or speeds.shape[1] != 4 or speeds.shape[2] != 2:
        raise ValueError("there must be a lens, and speeds of 4 by 2")
    found, corners = [], [0.0] * 8
    for n in range(count):
        state = states[n]
        position, orientation, velocity, spin = state
        x_axis = rigid.rotate(orientation, (planes[n, 0, 0], planes[n, 1, 0], planes[n, 2, 0]))
        y_axis = rigid.rotate(orientation, (planes[n, 0, 1], planes[n, 1, 1], planes[n, 2, 1]))
        middle = rigid.rotate(orientation, (planes[n, 0, 2], planes[n, 1, 2], planes[n, 2, 2]))
        point = rigid.add(position, middle)
        homographies[n, 0, 0], homographies[n, 1, 0], homographies[n, 2, 0] = x_axis
        homographies[n, 0, 1], homographies[n, 1, 1], homographies[n, 2, 1] = y_axis
        homographies[n, 0, 2], homographies[n, 1, 2], homographies[n, 2, 2] = point
        left, top, right, bottom, depth = 1e300, 1e300, -1e300, -1e300, 1e300
        for k in range(4):
            arm = rigid.add_scaled(middle, x_axis, 0.5 if 0 < k < 3 else -0.5)
            arm = rigid.add_scaled(arm, y_axis, 0.5 if k < 2 else -0.5)
            point = rigid.add(position, arm)
            later = rigid.add_scaled(point, rigid.add(velocity, rigid.cross(spin, arm)), PROBE_S)
            u, v = lens.project(point[0], point[1], point[2])
            next_u, next_v = lens.project(later[0], later[1], later[2])
            speeds[n, k, 0], speeds[n, k, 1] = (next_u - u) / PROBE_S, (next_v - v) / PROBE_S
            corners[2 * k], corners[2 * k + 1], depth = u, v, min(depth, point[2])
            left, top, right, bottom = min(left, u), min(top, v), max(right, u), max(bottom, v)
        in_view = depth > 0 and right > 0 and bottom > 0 and left < size[0] and top < size[1]
        found.append((outline_of(corners), in_view))
    return found


def outlines_of(corners_px: Array) -> list[Outline]:
    """From corners (n, 4, 2)."""
    if corners_px.shape[1] != 4 or corners_px.shape[2] != 2:
        raise ValueError("the corners must be (n, 4, 2)")
    found, corners = [], [0.0] * 8
    for n in range(corners_px.shape[0]):
        for k in range(8):
            corners[k] = corners_px[n, k // 2, k % 2]
        found.append(outline_of(corners))
    return found


def outline_of(corners: list[float]) -> Outline:
    """From x and y of each corner in turn, by the mean sides across and down."""
    across_x = 0.5 * (corners[2] + corners[4] - corners[0] - corners[6])
    across_y = 0.5 * (corners[3] + corners[5] - corners[1] - corners[7])
    down_x = 0.5 * (corners[4] + corners[6] - corners[0] - corners[2])
    down_y = 0.5 * (corners[5] + corners[7] - corners[1] - corners[3])
    length = max(math.hypot(across_x, across_y), math.hypot(down_x, down_y), 1e-9)
    x = 0.25 * (corners[0] + corners[2] + corners[4] + corners[6])
    y = 0.25 * (corners[1] + corners[3] + corners[5] + corners[7])
    return complex(x, y), (across_x * down_y - across_y * down_x) / length, length
