"""Rendered markers for the vision tests."""

import cv2
import numpy as np
from point_scenes import dual, error_of, placed

from dq_ukf_tracker import Camera, Marker, Status, Target, Targets, Tracker
from dq_ukf_tracker.simulation.renderer import Appearance, Renderer

CAMERA = Camera(640, 480, np.array([[480.0, 0, 322], [0, 478, 236], [0, 0, 1]]), [-0.2, 0.05, 0, 0])
TAG = Marker("tag36h11", 5, 0.12)


def facing(position, tilt=(0.4, 0.3, 0.2)):
    """A marker's pose, upright and towards the camera but for `tilt`."""
    return placed(tilt, position) @ placed((np.pi, 0, 0))


def drifting(t):
    return facing((0.08 * np.sin(2 * t), 0.04 * t, 0.7), (0.4, 0.3 * np.cos(1.5 * t), 0.2 * t))


class Film:
    """Feeds a tracker images at a steady rate."""

    def __init__(
        self, targets=None, camera=CAMERA, settings=None, seed=0, rate_hz=30, **appearance
    ):
        self.camera, self.frame, self.rate_hz = camera, -1, rate_hz
        self.tracker = Tracker(targets or Targets((Target("tag", (TAG,)),)), settings)
        self.renderer = Renderer(camera, Appearance(**appearance), seed=seed)

    @property
    def t(self):
        """Of the frame that is next shown."""
        return (self.frame + 1) / self.rate_hz

    def show(self, sightings, edit=None):
        """Markers with their targets' poses in; the estimates by name out."""
        image = self.renderer.render([(marker, dual(pose)) for marker, pose in sightings])
        if edit:
            edit(image)
        t, self.frame = self.t, self.frame + 1
        return {e.target.name: e for e in self.tracker.track_image(t, image, self.camera)}

    def corners_px(self, pose, marker=TAG):
        return self.camera.project(marker.corners @ pose[:3, :3].T + pose[:3, 3])


def hand(corners, share, shade=140):
    """Covers that share of the marker from one side."""
    a, b, c, d = corners
    outline = [
        a + 0.3 * (a - c),
        a + share * (b - a) + 0.3 * (a - d),
        d + share * (c - d) + 0.3 * (d - a),
        d + 0.3 * (d - b),
    ]
    return lambda image: cv2.fillConvexPoly(image, np.rint(outline).astype(np.int32), shade)


def misses(estimate, pose):
    """Metres and radians."""
    return np.linalg.norm(error_of(estimate, pose)[:6].reshape(2, 3), axis=1)


def is_measured(estimate):
    return estimate.status in (Status.TRACKING, Status.PARTIAL)
