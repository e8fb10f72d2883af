"""Keyframes of a rig: what all its cameras saw at one instant, though they are not in step."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...tracking.points import Points
from ...vision.cameras.camera import Camera
from .cameras import Rig
from .keyframes import NEIGHBOUR_S, Keyframes, check_same
from .measure import MOVING_PX, Measurer, displacements
from .sightings import Sightings
from .trail import Trail

_LEAST_STEP_S = 0.03  # between a camera's images; more add nothing but time and memory
_IN_STEP_S = 0.01  # an image that has no neighbours serves an instant so near to its stamp
_ON_TIME_S = 0.001  # and so does a marker that its neighbours lack


class RigKeyframes(Keyframes):
    """Every image is measured and its points are kept, since the time offsets are not yet known.

    If `only_rig` is sought and there is no odometry, what one camera sees alone is of no use.
    """

    def __init__(
        self,
        measurer: Measurer,
        names: Sequence[str],
        offsets_s: Sequence[float],
        stills: bool = False,
        trail: Trail | None = None,
        only_rig: bool = False,
    ) -> None:
        super().__init__(measurer, stills=stills, trail=trail)
        self.names, self._offsets_s, self._only_rig = names, np.array(offsets_s), only_rig
        self._cameras: dict[int, Camera] = {}
        self._times: list[list[float]] = [[] for _ in names]
        self._seen: list[list[Sightings | None]] = [[] for _ in names]

    @property
    def absence(self) -> str:
        return "no two cameras see markers at the same time; check that they stamp on one clock"

    @property
    def rig(self) -> Rig:
        for k, name in enumerate(self.names):
            if not any(self._seen[k]):
                raise InputError(f"no marker was found in the images of {name}")
        cameras = [self._cameras[k] for k in range(len(self.names))]
        return replace(Rig.of(*cameras), offsets_s=self._offsets_s)

    def add_image(self, t: float, gray: Array, camera: Camera, number: int = 0) -> None:
        if self._admits(t, camera, number):
            self._seen[number].append(self._measure_image(gray, camera))

    def add_points(
        self, t: float, seen: Mapping[str, Points], camera: Camera, number: int = 0
    ) -> None:
        if self._admits(t, camera, number):
            self._seen[number].append(self._measurer.points(seen))

    def finish(self) -> tuple[Array, list[Sightings]]:
        stamps = [
            t - offset_s
            for times, own, offset_s in zip(self._times, self._seen, self._offsets_s, strict=True)
            for t, seen in zip(times, own, strict=True)
            if seen
        ]
        rig, last, least_s = self.rig, -np.inf, self.candidate_step_s(np.ptp(stamps or [0]))
        least_cameras = 1 + (self._only_rig and not self._trail)
        for t in sorted(stamps):
            if not ((is_due := t - last >= least_s) or self._trail):
                continue
            seen = self.at(t, self._offsets_s)
            if not seen or len(set(seen.camera.tolist())) < least_cameras:
                continue
            last = t if is_due else last
            if (is_due or self._is_glimpse(t, seen)) and not self._repeats(seen):
                self._keep(t, seen, rig)
        return super().finish()

    def at(self, t: float, offsets_s: Array) -> Sightings | None:
        """When the first camera would have stamped an image `t`."""
        found = [self._of_camera(k, t + offset_s) for k, offset_s in enumerate(offsets_s)]
        return Sightings.joined(own) if (own := [seen for seen in found if seen]) else None

    def _admits(self, t: float, camera: Camera, number: int) -> bool:
        check_same(camera, self._cameras.setdefault(number, camera), t)
        self.frames, times = self.frames + 1, self._times[number]
        if is_due := not times or t - times[-1] >= _LEAST_STEP_S:
            times.append(t)
        return is_due

    def _of_camera(self, number: int, stamp: float) -> Sightings | None:
        """Each point on the parabola through its three nearest images."""
        times = self._times[number]
        k = min(bisect.bisect(times, stamp), len(times) - 1)
        k -= k > 0 and stamp - times[k - 1] < times[k] - stamp
        if not (seen := self._seen[number][k]):
            return None
        wait_s, ages_s = stamp - times[k], np.array(times[max(k - 1, 0) : k + 2]) - times[k]
        labels = np.full(len(seen), number)
        if self.stills or len(ages_s) < 3 or np.abs(ages_s).max() > NEIGHBOUR_S:
            return replace(seen, camera=labels) if abs(wait_s) < _IN_STEP_S else None
        before, after = (
            displacements(seen, other) / age_s if other else np.full_like(seen.pixels, np.nan)
            for other, age_s in zip(self._seen[number][k - 1 : k + 2 : 2], ages_s[::2], strict=True)
        )
        curve = (after - before) / (ages_s[2] - ages_s[0])
        known = np.isfinite(curve).all(axis=(1, 2))
        start, curve = np.nan_to_num(after - curve * ages_s[2]), np.nan_to_num(curve)
        pixels, flow = seen.pixels + (start + curve * wait_s) * wait_s, start + 2 * curve * wait_s
        # Noise must not pass for motion, which would seem to tell the time offset.
        flow *= np.linalg.norm(flow, axis=-1).mean(axis=1)[:, None, None] * ages_s[2] > MOVING_PX
        skew = self._cameras[number].row_shares(pixels[..., 1:]) * flow
        seen = replace(seen, camera=labels, pixels=pixels, skew_px_s=skew, flow_px_s=flow)
        return seen[known | (abs(wait_s) < _ON_TIME_S)] or None
