"""A wheeled robot laps a hall of tags. Its cameras give corners, and its odometry drifts."""

from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np

from dq_ukf_tracker import Camera, Marker, Odometry, Points, Settings, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.estimation.state import lift_pose

CAMERA = Camera(640, 480, [[500, 0, 318], [0, 500, 242], [0, 0, 1]])
FORWARD = np.array([0.5, -0.5, 0.5, -0.5])  # an optical frame that looks along x, with z up
FACING_X = np.array([0.5, 0.5, 0.5, 0.5])  # an upright tag whose face points along x
MOUNT = dq.pose(FORWARD, np.array([0.2, 0, 0.5]))
INSIDE_99 = 16.81  # chi-square, 6 degrees of freedom
MEDIAN_NEES = 5.35


def pose(position=(0, 0, 0), turn=(0, 0, 0)):
    turn = quaternion.quaternion_from_rotation_vector(np.array(turn, float))
    return dq.pose(turn, np.array(position, float))


REAR = pose((0, 0, -0.4), (0, np.pi, 0))  # in the first camera's frame


def wall_tags(count=12, radius=4.0):
    """Round a circular wall, facing its middle."""
    angles = 2 * np.pi * np.arange(count) / count
    places = [
        dq.multiply(pose(turn=(0, 0, a + np.pi)), dq.pose(FACING_X, np.array([-radius, 0, height])))
        for a, height in zip(angles, np.resize([0.4, 0.9, 0.6], count), strict=True)
    ]
    return [Marker("tag36h11", k, 0.2, place) for k, place in enumerate(places)]


def shifted(marker, position=(0, 0, 0), turn=(0, 0, 0)):
    place = dq.multiply(marker.target_from_marker, pose(position, turn))
    return replace(marker, target_from_marker=place)


def lap(t):
    """At 0.5 m/s round a circle of 2 m, weaving a little."""
    angle = 0.25 * t
    heading = angle + np.pi / 2 + 0.2 * np.sin(0.9 * t)
    return pose((2 * np.cos(angle), 2 * np.sin(angle), 0), (0, 0, heading))


@dataclass
class Hall:
    seconds: float = 10.0
    seed: int = 0
    rate: float = 10.0
    path: object = lap  # the base, as far as its wheels have driven it
    carried: object = lambda t: dq.IDENTITY  # a move in the map that the wheels know nothing of
    prints: list = field(default_factory=wall_tags)  # where the tags truly are
    mapped: list | None = None  # what the map says, before its errors. None: the same.
    layout_error: tuple = (0.01, 0.02)
    drift: tuple = (0.01, 0.005)  # m and rad per root metre
    scale: float = 1.02
    hidden: object = lambda t, camera: False
    odometry: object = lambda t, believed: believed  # what is published; None for nothing
    rig: list = field(default_factory=list)  # the other cameras' true places
    told_rig: list | None = None
    up: str = "z"
    smooth: bool = False
    settings: dict = field(default_factory=dict)
    before_image: object = lambda tracker, t: None
    # What the tracker is not told.
    gyro_bias: float = 0.0  # rad/s about z
    late_s: tuple = (0.0, 0.0)  # each camera's stamps
    readout_s: float = 0.0
    mount_error: tuple = (0, 0, 0)  # rad, in the camera's axes
    vibration: float = 0.0  # rad
    lens: Camera = CAMERA  # the true one
    told_lens: Camera = CAMERA
    size: float = 1.0  # of the prints, over what the map says
    persistent_px: float = 0.1

    def truth(self, t):
        """At the first camera's exposure for the stamp `t`."""
        t -= self.late_s[0]
        shake = pose(turn=self.vibration * np.sin([0, 41 * t, 29 * t]))
        return dq.multiply(dq.multiply(self.carried(t), self.path(t)), shake)

    def run(self):
        rng = np.random.default_rng(self.seed)
        sigmas = np.repeat(self.layout_error, 3)
        markers = [
            shifted(m, *rng.normal(0, sigmas).reshape(2, 3)) for m in self.mapped or self.prints
        ]
        hall = Target(
            "hall", tuple(markers), motion="static", layout_error=self.layout_error, up=self.up
        )
        tracker = Tracker(
            Targets((hall,)), Settings(localize_on="hall", **self.settings), self.smooth
        )
        tracker.add_transform("base", "cam0", MOUNT)
        for k, place in enumerate([None, *(self.told_rig or self.rig)] if self.rig else []):
            tracker.add_camera(f"cam{k}", place)
        self._lasting = rng.normal(
            0, self.persistent_px, (1 + len(self.rig), len(self.prints), 4, 2)
        )
        believed, before = pose((5, -3, 0), (0, 0, 1)), 0.0
        robots, others, notices = [], [], {}
        for t in np.arange(0, self.seconds, 1 / self.rate).tolist():
            believed, before = dq.multiply(believed, self._step(rng, before, t)), t
            if (told := self.odometry(t, believed)) is not None:
                tracker.add_odometry(Odometry(t, told, frame_id="odom", child_frame_id="base"))
            self.before_image(tracker, t)
            for k, place in enumerate([dq.IDENTITY, *self.rig]):
                seen = {"hall": self._corners(rng, t, k, place)}
                estimates = tracker.track_points(t, seen, self.told_lens, f"cam{k}")
                notices |= tracker.notices
            others += estimates
            robots += filter(None, [tracker.robot_in_map(MOUNT)])
        return SimpleNamespace(
            tracker=tracker, estimates=others, notices=notices, **vars(self.scored(robots))
        )

    def scored(self, robots):
        errors = np.array(
            [lift_pose(dq.pose(e.orientation, e.position), self.truth(e.t)) for e in robots]
        )
        covariances = np.array([e.covariance[:6, :6] for e in robots])
        return SimpleNamespace(
            robots=robots,
            t=np.array([e.t for e in robots]),
            metres=np.linalg.norm(errors[:, :3], axis=1),
            radians=np.linalg.norm(errors[:, 3:], axis=1),
            sigma_m=np.sqrt(covariances[:, :3, :3].trace(0, 1, 2)),
            nees=(errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=1),
        )

    def _step(self, rng, start, end):
        step = dq.multiply(dq.conjugate(self.path(start)), self.path(end))
        shift = dq.translation(step)
        slip = rng.normal(0, np.repeat(self.drift, 3) * np.linalg.norm(shift) ** 0.5)
        slip[3:5] *= not self.up  # an odometry that is level stays so
        slip[5] += self.gyro_bias * (end - start)
        return dq.multiply(dq.pose(dq.real(step), self.scale * shift), pose(*slip.reshape(2, 3)))

    def _corners(self, rng, t, camera, place):
        corners = np.array([replace(m, size=self.size * m.size).corners for m in self.prints])
        mount = dq.multiply(dq.multiply(MOUNT, pose(turn=self.mount_error)), place)

        def seen_at(when):
            base = self.truth(when + self.late_s[0] - self.late_s[camera])
            return dq.transform_points(dq.conjugate(dq.multiply(base, mount)), corners)

        points = seen_at(t)
        normals = np.cross(points[:, 3] - points[:, 0], points[:, 1] - points[:, 0])
        shown = (np.abs(points[..., :2]) < [0.6, 0.45] * points[..., 2:]).all(axis=(1, 2))
        shown &= (normals * points[:, 0]).sum(axis=1) < 0
        rows = {self.prints[k].id: k for k in np.flatnonzero(shown & (not self.hidden(t, camera)))}
        ids, rows = [4 * i + corner for i in rows for corner in range(4)], list(rows.values())
        pixels = self.lens.project(points[rows])
        if self.readout_s:
            flow = self.lens.project(seen_at(t + self.readout_s)[rows]) - pixels
            pixels += flow * self.lens.row_shares(pixels[..., 1:])
        pixels += self._lasting[camera, rows]
        return Points(ids, (pixels + rng.normal(0, 0.2, pixels.shape)).reshape(-1, 2))
