"""One print before a small pinhole camera, ray-cast row by row and instant by instant."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from dq_ukf_tracker import Camera, Marker
from dq_ukf_tracker.vision.markers import families
from dq_ukf_tracker.vision.measurement.homography import HOMOGENEOUS_CORNERS, homography_from_rays
from dq_ukf_tracker.vision.measurement.pattern_fit import Start, fit_pattern

CAMERA = Camera(200, 160, np.array([[300.0, 0, 100], [0, 300, 80], [0, 0, 1]]))
TAG = Marker("tag36h11", 5, 1.0)
INK, PAPER, WALL = 0.12, 0.85, 0.4
_TEXELS, _MARGIN_CELLS, _BLUR_PX = 24, 2, 0.8
_RAYS = CAMERA.bearings(np.indices((CAMERA.width, CAMERA.height)).T)


@dataclass
class Shot:
    """A print of size 1 in steady motion. Time 0 is the middle of the middle row's exposure."""

    marker: Marker = TAG
    position: tuple = (0.0, 0.0, 4.5)
    tilt: tuple = (0.3, 0.2, 0.4)
    velocity: tuple = (0.0, 0.0, 0.0)
    spin: tuple = (0.0, 0.0, 0.0)
    exposure_s: float = 0.0
    readout_s: float = 0.0
    gamma: float = 1.0
    noise: float = 2.0
    bow: float = 0.0  # how far the middle of the print seems pushed along y, in sizes

    def homography(self, t=0.0):
        t = np.asarray(t)[..., None]
        turn = Rotation.from_rotvec(t * self.spin) * Rotation.from_rotvec(self.tilt)
        plane = turn.as_matrix() * [1, -1, 0]
        plane[..., 2] = self.position + t * self.velocity
        return plane

    def corners_px(self, t=0.0):
        return CAMERA.project(HOMOGENEOUS_CORNERS @ self.homography(t).T)

    def seen_px(self):
        """Each corner at its own row's time."""
        pixels = self.corners_px()
        for _ in range(6):
            times = self._row_time(pixels[:, 1])
            pixels = np.array([self.corners_px(t)[k] for k, t in enumerate(times)])
        return pixels

    def velocity_px_s(self):
        return (self.corners_px(1e-5) - self.corners_px(-1e-5)) / 2e-5

    def image(self, rng, white=None, side=None):
        """Of the marker, or of the cells `white`, of which the middle `side` make size 1."""
        if white is None:
            cells = families.pattern(self.marker.family, self.marker.id)
            white, side = np.pad(cells, 1, constant_values=True), len(cells)
        sheet = np.pad(np.where(white, PAPER, INK), _MARGIN_CELLS, constant_values=WALL)
        sheet = sheet.repeat(_TEXELS, 0).repeat(_TEXELS, 1).astype(np.float32)
        texels = side * _TEXELS
        size_px = CAMERA.focal_px / self.position[2]
        sheet = cv2.GaussianBlur(sheet, (0, 0), _BLUR_PX * texels / size_px)
        count = 32 if self.exposure_s else 1
        rows, light = self._row_time(np.arange(CAMERA.height)), 0.0
        for t in self.exposure_s * ((np.arange(count) + 0.5) / count - 0.5):
            x, y, w = np.moveaxis(
                _RAYS @ np.linalg.inv(self.homography(rows + t)).swapaxes(1, 2), 2, 0
            )
            x, y = x / w, y / w
            maps = np.array([x, self.bow * (1 - 4 * x * x) - y]) * texels + (len(sheet) - 1) / 2
            light += cv2.remap(
                sheet, *maps.astype(np.float32), cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
            )
        grey = 255 * (light / count) ** (1 / self.gamma) + rng.normal(
            0, self.noise, _RAYS.shape[:2]
        )
        return np.clip(np.rint(grey), 0, 255).astype(np.uint8)

    def start(self, off_px=0.0, **changes):
        """What a filter would predict, but for a shift of `off_px`."""
        homography = homography_from_rays(CAMERA.bearings(self.corners_px() + off_px))
        start = Start(self.marker, homography, 1.0, velocity_px_s=self.velocity_px_s())
        return replace(
            replace(start, exposure_s=self.exposure_s, readout_s=self.readout_s), **changes
        )

    def measure(self, rng, off_px=0.0, **changes):
        return fit_pattern(self.image(rng), CAMERA, self.start(off_px, **changes))

    def error(self, found):
        """(8,) on the plane z = 1."""
        rays = CAMERA.bearings(self.seen_px())
        return (found.corners - rays[:, :2] / rays[:, 2:]).ravel()

    def error_px(self, found):
        return np.sqrt(np.mean(self.error(found) ** 2)) * CAMERA.focal_px

    def _row_time(self, row):
        return self.readout_s * (row / (CAMERA.height - 1) - 0.5)


def nees(found, error, camera=CAMERA):
    """For each combination of corners that was measured, under the noise and the bias together."""
    rows = found.whitening[found.whitening.any(axis=1)]
    bias = rows * found.bias_px / camera.focal_px
    white = rows @ error
    return white @ np.linalg.solve(np.eye(len(rows)) + bias @ bias.T, white) / len(rows)
