"""Following the odometry, with its scale, its gyro bias and the camera's mount as states."""

from __future__ import annotations

import math

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...algebra.jacobians import ANGULAR, LINEAR
from ...arrays import Array
from ...sensors.camera_motion import CameraState
from .. import noise
from ..blocks import GRAVITY, GYRO_BIAS, MOUNT, OFFSET, POSE, SCALE, VIBRATION
from ..gaussian import Columns, gate
from ..noise import Innovation
from ..state import GRAVITY_SIGMA, GYRO_BIAS_SIGMA, SCALE_SIGMA, RobotState
from .model import Kinematics, MotionModel, Step

# Drift goes with travel, in metres. A radian of turn counts as so many, and so does a second.
_TURN_M, SECOND_M = 1.0, 0.01
_STANDING = 1e-4  # m/s and rad/s: wheels that do not turn have no bias
_BIAS_M, _GRAVITY_M = 300.0, 5.0  # the travel over which those errors decorrelate
_SCALE_LAG_S = 0.5
_VIBRATION_RATE = (
    25.0  # rad/s: a floor shakes a robot at about 4 Hz, which its twist must allow for
)
# Odometry's errors have long tails: a wheel slips, a visual estimate loses its features. So the
# gates may allow for so many times its noise's variance, as then does an update this improbable.
SLIP, _SLIP_CHANCE = 16.0, 1e-3


class OdometryModel(MotionModel):
    """The state's pose is that at the time for which the odometry was read."""

    blocks = POSE, VIBRATION, SCALE, MOUNT, (OFFSET, 0)
    odometry: CameraState

    def __init__(self, step: Step) -> None:
        assert step.odometry is not None
        self.odometry, self._step = step.odometry, step
        self._steady_twist = _followed(np.zeros(6), self.odometry)
        self._unscaled = np.zeros(3)  # travel in the map's axes that the scale has yet to act on
        self._vibration, self._is_vibration_new = np.zeros((2, 6, 6)), False

    @property
    def evidence_share(self) -> float:
        """At rest it tells no pose from another, though the linear model would seem to."""
        return float(self.odometry.is_moving)

    def predict(self, state: RobotState, step: Step) -> None:
        """T' = T M^-1 B M', for the mounts M and the base's step B, with its scale and its bias."""
        assert step.odometry is not None
        belief, before, after, dt = state.belief, self.odometry, step.odometry, abs(step.dt)
        self.odometry, self._step = after, step
        was, self._steady_twist = self._steady_twist, _followed(self._steady_twist, after)
        # A twist that is only becoming known, as at the start, has not changed. Its step must not
        # move the exposure's error, or it would seem to confirm the time offset.
        learned = np.maximum(_play(before) - _play(after), 0.0)
        learned = np.clip(self._steady_twist - was, -learned, learned)
        moved = dq.multiply(dq.conjugate(before.path_from_base), after.path_from_base)
        shift = dq.translation(moved)
        turn = quaternion.rotation_vector_from_quaternion(dq.real(moved))
        metres, radians = math.sqrt(shift @ shift), math.sqrt(turn @ turn)
        moving_s = dt if metres + radians > _STANDING * dt else 0.0
        turn = quaternion.quaternion_from_rotation_vector(turn + moving_s * belief[GYRO_BIAS])
        mounts = [mounted(end.base_from_camera, belief[MOUNT]) for end in (before, after)]
        start = dq.multiply(state.pose, dq.conjugate(mounts[0]))
        # The scale acts on the travel a little later, or it would shrink to explain the noise.
        axes = dq.rotation_matrix(start)
        unscaled = self._unscaled + axes @ shift
        scaled = min(dt / _SCALE_LAG_S, 1.0) * unscaled
        self._unscaled = unscaled - scaled
        end = dq.multiply(start, dq.pose(turn, shift + belief[SCALE] * (scaled @ axes)))
        pose = dq.multiply(end, mounts[1])

        to_map, F_scale = dq.adjoint(end), np.zeros((6, 1))
        F_scale[LINEAR, 0] = scaled
        F_mount = (dq.adjoint(pose) - dq.adjoint(state.pose))[:, ANGULAR]
        F_offset = dq.adjoint(pose) @ learned[:, None]
        F = np.hstack([np.eye(6), F_scale, moving_s * to_map[:, ANGULAR], F_mount, F_offset])
        travel_m = metres + _TURN_M * radians + SECOND_M * dt
        drift = travel_m * to_map @ state.noise.covariances(noise.DRIFT) @ to_map.T
        columns = belief.indices(POSE, SCALE, GYRO_BIAS, MOUNT, (OFFSET, 0))
        belief.transform(belief.blocks[POSE], columns, F, drift.sum(axis=0))
        state.pose, state.unchecked = pose, state.unchecked + drift.sum(axis=0)
        state.noise.accumulate(noise.DRIFT, drift)
        state.noise.travel(metres)

        change = 2 * travel_m / _BIAS_M * np.repeat([SCALE_SIGMA, GYRO_BIAS_SIGMA], [1, 3]) ** 2
        belief.widen(belief.indices(SCALE, GYRO_BIAS), np.diag(change))
        if state.landmarks.target.up:
            belief.decay(GRAVITY, math.exp(-metres / _GRAVITY_M), GRAVITY_SIGMA**2 * np.eye(3))

    def expose(self, state: RobotState, is_new_stamp: bool, lag_s: float) -> None:
        """The vibration is independent between stamps, and shared by the images of one."""
        if is_new_stamp:
            self._vibration, self._is_vibration_new = state.noise.covariances(noise.VIBRATION), True
            state.belief.reset(VIBRATION, self._vibration.sum(axis=0))

    def kinematics(self, pose: Array, x: Array, at: Columns, lag_s: float = 0.0) -> Kinematics:
        """T exp(vibration - late twist), after the odometry's own way back through `lag_s`."""
        odometry, steady = self.odometry, self._steady_twist
        late_s, scale = x[at[OFFSET, 0]] - self._step.offset_s, 1 + x[at[SCALE]]
        pose = dq.multiply(dq.exp(x[at[POSE]]), pose) if x[at[POSE]].any() else pose
        then = self._step.odometry_at(self._step.t - lag_s) if lag_s else None
        if then is None or then.stretch != odometry.stretch:
            late_s += lag_s
        else:
            way = dq.multiply(dq.conjugate(odometry.path_from_base), then.path_from_base)
            way = dq.pose(dq.real(way), scale * dq.translation(way))
            before, after = (
                mounted(end.base_from_camera, x[at[MOUNT]]) for end in (odometry, then)
            )
            pose = dq.multiply(dq.multiply(pose, dq.conjugate(before)), dq.multiply(way, after))
            odometry, steady = then, _followed(steady, then)
        twist = np.concatenate([scale * odometry.twist[LINEAR], odometry.twist[ANGULAR]])
        pose = dq.multiply(pose, dq.exp(x[at[VIBRATION]] - late_s * twist))
        H, to_map = np.zeros((6, at.count)), dq.adjoint(pose)
        H[:, at[POSE]], H[:, at[VIBRATION]] = np.eye(6), to_map
        H[:, at[OFFSET, 0]] = -to_map @ steady[:, None]
        return Kinematics(pose, H, twist, steady * odometry.is_moving)

    def twist_error(self, at: Columns) -> tuple[Array, Array]:
        H = np.zeros((6, at.count))
        H[LINEAR, at[SCALE]] = self.odometry.twist[LINEAR, None]
        return H, self.odometry.twist_covariance + _VIBRATION_RATE**2 * self._vibration.sum(axis=0)

    def disturbance(self, state: RobotState, is_watched: bool) -> Array | None:
        """Only a robot that has just had landmarks in view can tell a slip from a moved one."""
        if not is_watched:
            return None
        to_map = dq.adjoint(state.pose)
        return (SLIP - 1) * (state.unchecked + to_map @ self._vibration.sum(axis=0) @ to_map.T)

    def learn(self, state: RobotState, image: Innovation, is_watched: bool) -> None:
        to_map = dq.adjoint(state.pose)
        state.noise.learn(image, self._is_vibration_new * to_map @ self._vibration @ to_map.T)
        self._is_vibration_new = False
        if is_watched and image.jolt > gate(6, _SLIP_CHANCE):
            for block, usual in (POSE, state.unchecked), (VIBRATION, self._vibration.sum(axis=0)):
                state.belief.widen(state.belief.blocks[block], (SLIP - 1) * usual)


def mounted(base_from_camera: Array, error: Array) -> Array:
    """The mount, with its learned error."""
    rotation = dq.from_parts(quaternion.quaternion_from_rotation_vector(error), quaternion.ZERO)
    return dq.multiply(base_from_camera, rotation)


def _followed(steady_twist: Array, odometry: CameraState) -> Array:
    """A twist that follows the odometry's, but not through a change within its noise."""
    return np.clip(steady_twist, odometry.twist - _play(odometry), odometry.twist + _play(odometry))


def _play(odometry: CameraState) -> Array:
    return np.sqrt(odometry.twist_covariance.diagonal())
