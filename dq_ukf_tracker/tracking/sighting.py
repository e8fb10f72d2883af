"""From an image to each target's observation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import cv2
import numpy as np

from ..arrays import Array
from ..estimation.measurements import Observation, image_plane
from ..vision.camera import Camera
from ..vision.detector import Detector, Kind
from .settings import Settings
from .targets import Target, Targets


class Expectation(NamedTuple):
    pose: Array
    covariance: Array
    seen_at: float


class Lookout:
    def __init__(self, targets: Targets) -> None:
        self._unlisted = targets.unlisted
        self._known = {(Kind.of(m), m.id): (t, m) for t in targets.listed for m in t.markers}
        kinds = {kind for kind, _ in self._known}
        if self._unlisted:
            kinds.add(Kind.of(self._unlisted.target(0).markers[0]))
        refine = cv2.aruco.CORNER_REFINE_SUBPIX
        self._detectors = {k: Detector(k, cornerRefinementMethod=refine) for k in sorted(kinds)}

    def observe(
        self,
        t: float,
        gray: Array,
        camera: Camera,
        expected: Mapping[Target, Expectation],
        settings: Settings,
    ) -> dict[Target, Observation]:
        return self.search_plainly(gray, camera, settings)

    def search_plainly(
        self, gray: Array, camera: Camera, settings: Settings
    ) -> dict[Target, Observation]:
        found: dict[Target, dict] = defaultdict(dict)
        for kind, detector in self._detectors.items():
            for marker_id, corners in detector(gray):
                key = (kind, marker_id)
                if key not in self._known and self._unlisted:
                    target = self._unlisted.target(marker_id)
                    if Kind.of(target.markers[0]) == kind:
                        self._known[key] = (target, target.markers[0])
                if key in self._known:
                    target, marker = self._known[key]
                    found[target][marker] = corners
        pixel = 1 / camera.focal_px
        return {
            target: Observation(
                np.array([marker.corners for marker in seen]),
                image_plane(camera.bearings(np.array(list(seen.values())))),
                image_plane,
                np.tile(np.eye(8) / (pixel * (settings.measurement_noise or 1)), (len(seen), 1, 1)),
                pixel,
            )
            for target, seen in found.items()
        }
