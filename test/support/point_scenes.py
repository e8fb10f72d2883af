"""Point measurements with exact truth, made with SciPy and OpenCV rather than the package."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from dq_ukf_tracker import Camera, Odometry, Points, Status, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra.quaternion import quaternion_from_xyzw, xyzw_from_quaternion

CAMERA = Camera(1280, 960, np.array([[700.0, 0, 630], [0, 705, 490], [0, 0, 1]]))
SQUARE = np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]) * 0.5
BOX = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) * 0.5
POSITION, ROTATION, VELOCITY, SPIN = (np.s_[..., i : i + 3] for i in (0, 3, 6, 9))


def placed(rotation_vector=(0, 0, 0), position=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(rotation_vector).as_matrix()
    matrix[:3, 3] = position
    return matrix


def dual(matrix):
    orientation = quaternion_from_xyzw(Rotation.from_matrix(matrix[:3, :3]).as_quat())
    return dq.pose(orientation, matrix[:3, 3])


def matrix_of(pose):
    turn = Rotation.from_quat(xyzw_from_quaternion(dq.real(pose)))
    return placed(turn.as_rotvec(), dq.translation(pose))


def step_of(matrix):
    """Its position and its rotation vector."""
    return np.r_[matrix[:3, 3], Rotation.from_matrix(matrix[:3, :3]).as_rotvec()]


def still(t):
    return np.eye(4)


def swaying(rng, turn, shift, hertz, about=(0, 0, 0), at=(0, 0, 0)):
    """A path t -> 4x4 matrix: two sines per axis with these amplitudes."""
    rate, phase = 2 * np.pi * hertz * rng.uniform(0.5, 1, (2, 6)), rng.uniform(0, 7, (2, 6))

    def path(t):
        x = np.sin(rate * t + phase).sum(axis=0) / 2
        return placed(about + turn * x[:3], at + shift * x[3:])

    return path


def newton_euler(start, velocity, spin, mass, inertia, force=(0, 0, 0), torque=(0, 0, 0)):
    """A path t -> 4x4 matrix. Velocity, spin, force and torque are in the body's axes."""

    def derivative(_, x):
        rotation, v, w = x[:9].reshape(3, 3), x[12:15], x[15:]
        angular = np.linalg.solve(inertia, torque - np.cross(w, inertia @ w))
        return np.r_[np.cross(rotation, w).ravel(), v, rotation @ force / mass, angular]

    first = np.r_[start[:3, :3].ravel(), start[:3, 3], start[:3, :3] @ velocity, spin]
    solution = solve_ivp(derivative, (0, 6), first, dense_output=True, rtol=1e-11, atol=1e-12).sol

    def path(t):
        x, matrix = solution(t), np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = x[:9].reshape(3, 3), x[9:12]
        return matrix

    return path


def twist_of(path, t, h=1e-5):
    """Linear and angular velocity in the parent's axes."""
    a, b = path(t - h), path(t + h)
    turn = Rotation.from_matrix(b[:3, :3] @ a[:3, :3].T).as_rotvec()
    return np.r_[b[:3, 3] - a[:3, 3], turn] / (2 * h)


def odometry_of(path, t, **fields):
    pose = path(t)
    twist = (twist_of(path, t).reshape(2, 3) @ pose[:3, :3]).ravel()
    return Odometry(t, **{"pose": dual(pose), "twist": twist, **fields})


def seen_from(camera_path, path):
    return lambda t: np.linalg.inv(camera_path(t)) @ path(t)


def pixels_of(points, pose):
    x = points @ pose[:3, :3].T + pose[:3, 3]
    return (x @ CAMERA.matrix.T)[:, :2] / x[:, 2:]


def error_of(estimate, pose, twist=np.zeros(6)):  # noqa: B008
    """Truth minus estimate, in the order of the covariance."""
    ours = Rotation.from_quat(xyzw_from_quaternion(estimate.orientation))
    turn = (Rotation.from_matrix(pose[:3, :3]) * ours.inv()).as_rotvec()
    rates = twist - np.r_[estimate.velocity, estimate.spin]
    return np.r_[pose[:3, 3] - estimate.position, turn, rates]


def rms(errors):
    return float(np.sqrt(np.mean(np.sum(errors**2, axis=-1))))


@dataclass
class Run:
    """Arrays are (targets, frames, ...), NaN where there is no estimate."""

    errors: np.ndarray
    covariances: np.ndarray
    estimates: list
    pnp_errors: np.ndarray
    notices: dict
    tracker: Tracker

    def nees(self, part=np.s_[:6], frames=np.s_[:]):
        error = self.errors[:, frames][..., part]
        covariance = self.covariances[:, frames][..., part, part]
        return (error * np.linalg.solve(covariance, error[..., None])[..., 0]).sum(axis=-1)

    def coverage(self, part=np.s_[:6], frames=np.s_[:]):
        """The share inside the 99% ellipsoid, and the median NEES over its ideal."""
        nees = self.nees(part, frames)
        return np.mean(nees < chi2.ppf(0.99, 6)), np.median(nees) / chi2.median(6)


def run(
    paths,
    points,
    times,
    noise,
    seed=0,
    spoil=None,
    odometry=(),
    settings=None,
    smooth=False,
    prepare=None,
    **target_fields,
):
    """Track `points` along paths in the camera frame. `spoil(t, ids, pixels, rng)` edits them."""
    rng = np.random.default_rng(seed)
    layout = dict(enumerate(points))
    targets = [Target(str(i), points=layout, **target_fields) for i in range(len(paths))]
    tracker = Tracker(Targets(tuple(targets)), settings, smooth)
    if prepare:
        prepare(tracker)
    shape = (len(paths), len(times))
    result = Run(
        np.full((*shape, 12), np.nan),
        np.full((*shape, 12, 12), np.nan),
        [[None] * len(times) for _ in paths],
        np.full((*shape, 6), np.nan),
        {},
        tracker,
    )
    pending, reached, estimates = list(odometry)[::-1], -np.inf, []
    for k, t in enumerate(times):
        while pending and (reached < t or tracker.awaits_motion(t)):
            reached = pending[-1].t
            tracker.add_odometry(pending.pop())
        seen = {}
        for i, path in enumerate(paths):
            pose = path(t)
            pixels = pixels_of(points, pose) + rng.normal(0, noise, (len(points), 2))
            result.pnp_errors[i, k] = _pnp_error(points, pixels, pose)
            ids = np.arange(len(points))
            seen[str(i)] = Points(*(spoil(t, ids, pixels, rng) if spoil else (ids, pixels)))
        estimates += tracker.track_points(t, seen, CAMERA)
        result.notices |= tracker.notices
    for estimate in tracker.smoothed() if smooth else estimates:
        i, k, t = int(estimate.target.name), np.searchsorted(times, estimate.t), estimate.t
        result.estimates[i][k] = estimate
        if estimate.status is not Status.LOST:
            result.errors[i, k] = error_of(estimate, paths[i](t), twist_of(paths[i], t))
            result.covariances[i, k] = estimate.covariance
    return result


def _pnp_error(points, pixels, pose):
    """Of SQPnP and LM, given every point unspoilt."""
    problem = (np.asarray(points, float), pixels, CAMERA.matrix, None)
    _, turn, shift = cv2.solvePnP(*problem, flags=cv2.SOLVEPNP_SQPNP)
    turn, shift = cv2.solvePnPRefineLM(*problem, turn, shift)
    miss = Rotation.from_matrix(pose[:3, :3]) * Rotation.from_rotvec(turn.ravel()).inv()
    return np.r_[pose[:3, 3] - shift.ravel(), miss.as_rotvec()]


def filters(result):
    return [track.filter for track in result.tracker._tracks.live.values()]
