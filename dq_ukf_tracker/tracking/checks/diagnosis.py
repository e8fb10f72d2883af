"""Names the mistake in a set-up. It only looks on, and seldom, so tracking is the same without."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...sensors.cameras.camera import Camera
from ...sensors.observation import Observation
from ...vision.markers.artwork import sheet_size
from ...vision.markers.targets import Target, Targets
from ...vision.measurement.forecast import places_of
from ...vision.search.catalogue import pixels_of
from ...vision.search.detector import Kind, Window
from ...vision.search.diagnosis import MIRRORED, camera_faults, explain_absence, is_mirrored
from ...vision.search.sweep import window_round
from ..estimate import Estimate, Status
from .layout import MISFIT_PX, layout_slip

# A check is repeated after pauses that grow from the first to the longest, in stream time.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _PAUSE_GROWTH = 1.0, 10.0, 4.0
_EARLIER_IMAGES, _EARLIER_STEP_S = 2, 0.3  # which must bear out what an image seems to show
_FOUND_IMAGES = 5  # with a measured target; a phantom does not last so long


class _Backoff:
    def __init__(self, at_once: bool = True) -> None:
        self._last_t, self._pause_s = -math.inf if at_once else math.inf, _FIRST_PAUSE_S

    def is_due(self, t: float) -> bool:
        self._last_t = min(self._last_t, t)  # time may jump back
        if t - self._last_t < self._pause_s:
            return False
        if self._last_t > -math.inf:
            self._pause_s = min(self._pause_s * _PAUSE_GROWTH, _LONGEST_PAUSE_S)
        self._last_t = t
        return True


class Diagnosis:
    def __init__(self, targets: Targets) -> None:
        self._targets = targets
        self._camera: Camera | None = None
        self._camera_fault = ""
        self._found_images = 0
        self._absence_checks, self._mirror_checks = _Backoff(at_once=False), _Backoff()
        self._earlier: deque[tuple[float, Array]] = deque(maxlen=_EARLIER_IMAGES + 1)
        self._is_upright = False  # the images are known not to be mirrored
        self._setup_fault = ""
        self._layout_checks: dict[Target, _Backoff] = defaultdict(_Backoff)
        self._slips: dict[Target, str] = {}

    def reset(self) -> None:
        """Forget what was said. The checks' pauses stay, since stills reset before each image."""
        self._setup_fault, self._slips = "", {}
        self._earlier.clear()

    def notices(
        self, t: float, gray: Array, camera: Camera, estimates: Sequence[Estimate]
    ) -> dict[str, str]:
        """What is wrong, under `camera`, `setup` and `fit/<target>`. Call it for each image."""
        if camera is not self._camera:
            self._camera, self._camera_fault = camera, "; also, ".join(camera_faults(camera))
        measured = [(e, e.observation) for e in estimates if e.observation is not None]
        if not self._is_upright:
            self._check_images(t, gray, camera, measured)
        self._check_layouts(t, gray, camera, measured)
        notices = {"camera": self._camera_fault, "setup": self._setup_fault}
        for estimate in estimates if self._slips else ():
            notices[f"fit/{estimate.target.name}"] = self._slips.get(estimate.target, "")
        return {key: text for key, text in notices.items() if text}

    def _check_images(
        self, t: float, gray: Array, camera: Camera, measured: list[tuple[Estimate, Observation]]
    ) -> None:
        """Once a target has been found, a later absence is no mistake."""
        self._found_images += bool(measured)
        if self._found_images < _FOUND_IMAGES:
            if not self._earlier or abs(t - self._earlier[-1][0]) >= _EARLIER_STEP_S:
                self._earlier.append((t, gray.copy()))
            if not measured and self._absence_checks.is_due(t):
                earlier = [image for _, image in self._earlier][:-1]
                self._setup_fault = explain_absence(gray, self._targets, earlier)
        elif measured and self._mirror_checks.is_due(t):
            estimate, seen = measured[0]
            markers = estimate.target.markers
            marker = min(markers, key=lambda m: float(np.abs(m.corners - seen.points[0]).sum()))
            places = places_of(pixels_of(seen.readings[:1], camera))
            window = window_round(places, sheet_size(marker) / marker.size, 0.0, camera)
            mirrored = is_mirrored(gray, Kind.of(marker), window)
            self._is_upright, self._setup_fault = mirrored is False, MIRRORED if mirrored else ""

    def _check_layouts(
        self, t: float, gray: Array, camera: Camera, measured: list[tuple[Estimate, Observation]]
    ) -> None:
        """At most one target in an image."""
        for estimate, seen in measured:
            target = estimate.target
            if len(seen.points) < 2 or target in self._slips:
                continue
            fits = estimate.status is Status.TRACKING and not estimate.rejected
            if not (fits and estimate.residual < MISFIT_PX) and self._layout_checks[target].is_due(
                t
            ):
                slip, whole = layout_slip(seen, camera, target), Window(0, 0, *gray.shape[::-1])
                if slip and is_mirrored(gray, Kind.of(target.markers[0]), whole):
                    self._setup_fault = MIRRORED  # which looks like a slip in the layout
                elif slip:
                    self._slips[target] = (
                        f'target "{target.name}" does not fit: its markers\' positions {slip}'
                    )
                return
