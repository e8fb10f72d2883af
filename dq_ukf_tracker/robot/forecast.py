"""Where the search should look for a map's markers."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..algebra.jacobians import ANGULAR, LINEAR, frame_jacobian
from ..arrays import Array, squared_norm
from ..kernels.rigid import with_camera_twist
from ..sensors.mirror import at_rest
from ..vision.markers.targets import Target
from ..vision.measurement.forecast import Predictions
from .blocks import LANDMARK
from .gaussian import Columns
from .landmarks import LandmarkId
from .state import RobotState
from .view import View

_LEAST_PX = 8.0  # a smaller marker cannot be measured
# Of the markers that should be in view but have not been lately, so many are looked for where they
# should be. Walls hide most of the others, and the sweep finds the rest.
_MOST_UNSEEN = 3


def expected(state: RobotState, view: View, recent: Container[LandmarkId]) -> Predictions:
    """A row for each marker that is worth looking for, at its learned pose."""
    assert view.lens is not None
    belief, landmarks, at = (
        state.belief,
        state.landmarks,
        Columns(state.belief, state.motion.blocks),
    )
    first = state.motion.kinematics(state.pose, belief.mean[at.indices], at, state.lag_s(view))
    camera_from_map = dq.conjugate(dq.multiply(first.pose, state.first_from_camera(view)))
    centres, cosines = landmarks.facing(camera_from_map)
    size_px = view.lens.focal_px * landmarks.sizes / np.sqrt(squared_norm(centres) + 1e-12)
    rows = np.flatnonzero((cosines > 0) & (size_px > _LEAST_PX))
    rows = rows[view.shows(centres[rows], surely=False)]
    near = [landmarks.ids[row] for row in rows[np.argsort(-size_px[rows])]]
    chosen = [k for k in near if k in recent] + [k for k in near if k not in recent][:_MOST_UNSEEN]

    to_camera = dq.adjoint(camera_from_map)
    x, y, z, a, b, c = (to_camera @ dq.adjoint(first.pose) @ first.twist).tolist()
    poses = [dq.multiply(camera_from_map, _corrected(state, landmark)) for landmark in chosen]

    def covariance(row: int) -> Array:
        H_landmark = dq.adjoint(dq.pose(quaternion.IDENTITY, landmarks.centres[chosen[row]]))
        H, indices, of_screw = first.H_pose, at.indices, H_landmark @ landmarks.prior @ H_landmark.T
        if (block := belief.blocks.get((LANDMARK, chosen[row]))) is not None:
            H, indices, of_screw = (
                np.hstack([H, -H_landmark]),
                np.append(indices, block),
                0 * of_screw,
            )
        H_row = frame_jacobian(dq.translation(poses[row])) @ to_camera
        return H_row @ (H @ belief.marginal(indices) @ H.T + of_screw) @ H_row.T

    states = [with_camera_twist(at_rest(pose), ((x, y, z), (a, b, c)), -1.0) for pose in poses]
    return Predictions(
        [Target(k.target, (landmarks.markers[k],)) for k in chosen], states, covariance
    )


def _corrected(state: RobotState, landmark: LandmarkId) -> Array:
    """The dual pose that takes a marker from the map's own frame to its learned pose."""
    error = state.belief[LANDMARK, landmark] if landmark in state.ranges else np.zeros(6)
    centre, turn = (
        state.landmarks.centres[landmark],
        quaternion.quaternion_from_rotation_vector(error[ANGULAR]),
    )
    return dq.pose(
        turn, centre + error[LINEAR] - quaternion.rotate(turn, centre + state.landmarks.origin)
    )
