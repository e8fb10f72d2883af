"""Why odometry and images disagree, from a few seconds of both.

Where they agree, the camera's path and a target's position in the image add up to a point that
stands still in the odometry frame, or at least moves steadily.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import quaternion
from ...arrays import Array, apply

_LAG_STEP_S, _MOST_SAMPLES = 0.02, 30  # which bound the cost of the search
_LEAST_OVERLAP_S, _MOST_LAG_S = 1.5, 2.5  # of the two records, and between them
# A lag is believed if it leaves this share of the misfit, and that was over so many radians.
_MISFIT_LEFT, _LEAST_MISFIT_RAD = 0.15, 0.005
_AS_GOOD = 1.3  # periodic motion fits several lags within this factor; the least is taken
# What is thought of the scale and of the mount's angles before the fit, and the least worth naming.
_PRIOR_SIGMAS, _LEAST_SCALE, _LEAST_TURN_RAD = np.array([0.5, 0.3, 0.3, 0.3]), 0.05, 0.03
_MOST_SCALE = 0.8  # a path that is better left out altogether is not a matter of scale
_VARIANCE_LEFT = 0.3  # the share of the misses that a scale and a mount may leave, to be blamed
_SIGNIFICANCE = 10.0  # standard errors; the residuals are far from independent
_PLANAR_RAD = 1e-3  # odometry that turns less about its second axis knows no roll or pitch


class Sample(NamedTuple):
    t: float  # at which the odometry was read
    path_from_camera: Array
    position: Array  # of the target in the camera frame


def strays(samples: list[Sample]) -> bool:
    """Whether a static target moves in the odometry frame by enough to matter."""
    _, poses, positions = map(np.array, zip(*samples, strict=True))
    places = dq.transform_points(poses, positions[:, None])[:, 0]
    return bool(places.var(axis=0).sum() > _LEAST_MISFIT_RAD**2 * (positions**2).sum(-1).mean())


def find_lag(samples: list[Sample]) -> float:
    """How much earlier the odometry should have been read, s. Zero unless that is plain."""
    times, poses, positions = map(np.array, zip(*samples, strict=True))
    reach = min((times[-1] - times[0] - _LEAST_OVERLAP_S) / 2, _MOST_LAG_S)
    inner = (times >= times[0] + reach) & (times <= times[-1] - reach)
    inner = np.flatnonzero(inner)[:: 1 + inner.sum() // _MOST_SAMPLES]
    if reach < _LAG_STEP_S or len(inner) < 8:
        return 0.0
    lags = _LAG_STEP_S * np.arange(-int(reach / _LAG_STEP_S), int(reach / _LAG_STEP_S) + 1)
    matrices = np.concatenate([dq.rotation_matrix(poses), dq.translation(poses)[..., None]], -1)
    columns = [
        np.interp(times[inner] - lags[:, None], times, x) for x in matrices.reshape(-1, 12).T
    ]
    cameras = np.stack(columns, axis=-1).reshape(len(lags), -1, 3, 4)
    sights = apply(cameras[..., :3], positions[inner])
    line = np.linalg.qr(np.vander(times[inner] - times[0], 2))[0]
    places = sights + cameras[..., 3]
    misses = places - line @ (line.T @ places)
    # Across the line of sight only, since the range is measured far less sharply.
    angles = np.cross(misses, sights) / (sights**2).sum(axis=-1, keepdims=True)
    misfits = np.sqrt((angles**2).sum(axis=-1).mean(axis=-1))
    unshifted = misfits[len(lags) // 2]
    if unshifted < _LEAST_MISFIT_RAD or misfits.min() > _MISFIT_LEFT * unshifted:
        return 0.0
    good = lags[misfits <= _AS_GOOD * misfits.min()]
    return float(good[np.abs(good).argmin()])


def likely_cause(name: str, samples: list[Sample]) -> str:
    """What to check, for a static target that does not stand still by the odometry."""
    _, poses, positions = map(np.array, zip(*samples, strict=True))
    rotations, path = dq.rotation_matrix(poses), dq.translation(poses)
    places = apply(rotations, positions) + path
    # How the target's place would change with a longer path, and with a turn of the mount.
    H = np.concatenate([path[..., None], -rotations @ quaternion.skew(positions)], axis=-1)
    H, misses = (H - H.mean(axis=0)).reshape(-1, 4), (places - places.mean(axis=0))
    misses = misses.ravel()
    variance = misses.var() + 1e-12
    for _ in range(3):
        covariance = np.linalg.inv(H.T @ H / variance + np.diag(_PRIOR_SIGMAS**-2.0))
        fit = -covariance @ H.T @ misses / variance
        variance = (misses + H @ fit).var() + 1e-12
    fit *= np.abs(fit) > _SIGNIFICANCE * np.sqrt(covariance.diagonal())
    scale, turn_rad = fit[0], float(np.linalg.norm(fit[1:]))

    causes = []
    explains = variance < _VARIANCE_LEFT * misses.var() and scale > -_MOST_SCALE
    if explains and abs(scale) > _LEAST_SCALE:
        causes.append(
            f"seems {'further' if scale > 0 else 'nearer'} than odometry implies, by"
            f" {abs(scale):.0%}; check its size, the calibration and the wheels' radius"
        )
    if explains and turn_rad > _LEAST_TURN_RAD:
        causes.append(
            f"moves as if the camera's mount were {np.degrees(turn_rad):.0f} degrees off; fit it"
            " with dq-ukf calibrate --fit mount"
        )
    if not causes:
        turns = quaternion.rotation_vector_from_quaternion(
            quaternion.multiply(quaternion.conjugate(dq.real(poses[0])), dq.real(poses))
        )
        planar = np.linalg.svd(turns, compute_uv=False)[1] < _PLANAR_RAD * len(turns) ** 0.5
        floor = "the floor is uneven, which planar odometry cannot tell, or " if planar else ""
        causes.append(f"does not stand still by the odometry: {floor}the wheels slip, or it moves")
    return f'static target "{name}" {", and ".join(causes)}; its twist follows the images'
