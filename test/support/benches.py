"""A tool moves about a bench with fixed cameras round it, which give its corners."""

from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
from halls import CAMERA, pose

from dq_ukf_tracker import Marker, Points, Settings, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.estimation.state import lift_pose

TAG = Marker("tag36h11", 0, 0.1)
SIDE = pose((1.2, 0, 0.6), (0, -0.9, 0))  # each looks at the tool, 1.5 m before the first camera
ABOVE = pose((0, -1.0, 0.4), (-0.74, 0, 0))


def waved(t):
    position = 0.15 * np.sin([1.9 * t, 1.3 * t + 1, 1.1 * t + 2]) + [0, 0, 1.5]
    return dq.multiply(
        pose(position, 0.2 * np.sin([t, 1.2 * t, 0.8 * t]) - [0, 0.35, 0]), pose(turn=(np.pi, 0, 0))
    )


@dataclass
class Bench:
    places: list = field(default_factory=lambda: [dq.IDENTITY, SIDE])  # as the rig's file has them
    seconds: float = 3.0
    rates: tuple = (20, 15, 10)
    phases: tuple = (0.0, 0.007, 0.013)
    seed: int = 0
    path: object = waved
    knock: object = lambda t, camera: dq.IDENTITY  # from its given place to its true one
    sees: object = lambda t, camera: True
    late_s: tuple = (0, 0, 0)
    readout_s: tuple = (0, 0, 0)
    markers: tuple = (TAG,)
    prints: tuple = ()  # where the markers truly are, if not as given
    layout_error: tuple | None = None
    noise_px: float = 0.1
    smooth: bool = False
    settings: Settings = field(default_factory=Settings)

    def run(self):
        rng, tool = (
            np.random.default_rng(self.seed),
            Target("tool", self.markers, layout_error=self.layout_error),
        )
        tracker, cameras = (
            Tracker(Targets((tool,)), self.settings, self.smooth),
            range(len(self.places)),
        )
        for k in cameras if len(cameras) > 1 else ():
            tracker.add_camera(f"cam{k}", self.places[k])
        times = [
            (t, k)
            for k in cameras
            for t in np.arange(0, self.seconds, 1 / self.rates[k]) + self.phases[k]
        ]
        estimates, notices = {}, {}
        for t, k in sorted(times):
            seen = {"tool": self._corners(rng, t - self.late_s[k], k)} if self.sees(t, k) else {}
            estimates |= {e.t: e for e in tracker.track_points(t, seen, CAMERA, f"cam{k}")}
            notices |= tracker.notices
        return SimpleNamespace(
            tracker=tracker, notices=notices, **vars(self.scored(estimates.values()))
        )

    def scored(self, estimates):
        estimates = list(estimates)
        errors = np.array(
            [lift_pose(dq.pose(e.orientation, e.position), self.path(e.t)) for e in estimates]
        )
        covariances = np.array([e.covariance[:6, :6] for e in estimates])
        velocities = [
            lift_pose(self.path(e.t - 5e-4), self.path(e.t + 5e-4))[:3] * 1e3 for e in estimates
        ]
        return SimpleNamespace(
            estimates=estimates,
            t=np.array([e.t for e in estimates]),
            metres=np.linalg.norm(errors[:, :3], axis=1),
            radians=np.linalg.norm(errors[:, 3:], axis=1),
            speed_errors=np.linalg.norm(
                np.subtract([e.velocity for e in estimates], velocities), axis=1
            ),
            nees=(errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=1),
        )

    def _corners(self, rng, t, camera):
        markers = self.prints or self.markers
        corners = np.concatenate([marker.corners for marker in markers])
        camera_from_first = dq.conjugate(dq.multiply(self.places[camera], self.knock(t, camera)))

        def project(when, points):
            return CAMERA.project(
                dq.transform_points(dq.multiply(camera_from_first, self.path(when)), points)
            )

        pixels = project(t, corners)
        if self.readout_s[camera]:
            times = t + self.readout_s[camera] * CAMERA.row_shares(pixels[:, 1])
            pixels = np.concatenate(list(map(project, times, corners[:, None])))
        ids = [4 * marker.id + corner for marker in markers for corner in range(4)]
        return Points(ids, pixels + rng.normal(0, self.noise_px, pixels.shape))
