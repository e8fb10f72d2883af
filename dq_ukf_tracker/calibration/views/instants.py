"""Keyframes of a rig: what all its cameras saw at one instant, though they are not in step."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera import Camera
from ...tracking.points import Points
from .cameras import Rig
from .keyframes import NEIGHBOUR_S, Keyframes, check_same
from .measure import MOVING_PX, Measurer, displacements
from .sightings import Sightings
from .trail import Trail

_LEAST_STEP_S = 0.03  # between a camera's images; more add nothing but time and memory
_INTERPOLATION_SHARE = 0.05  # of the time between images: what a vibrating rig's offset may be off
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
        self.absence = (
            "no two cameras see markers at the same time; check that they stamp on one clock"
        )
        self._cameras: dict[int, Camera] = {}
        self._times: list[list[float]] = [[] for _ in names]
        self._seen: list[list[Sightings | None]] = [[] for _ in names]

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
        period_s = max(np.ptp(times) / max(len(times) - 1, 1) for times in self._times)
        self.timing_error_s = _INTERPOLATION_SHARE * period_s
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
        """Each point on the cubic through two images before and two after.

        An uneven choice of images would look like a time offset.
        """
        times, images = self._times[number], self._seen[number]
        after = bisect.bisect(times, stamp)
        near = range(max(after - 2, 0), min(after + 2, len(times)))
        ages_s = np.array([times[k] - stamp for k in near])
        nearest = int(np.abs(ages_s).argmin())
        if not (seen := images[near[nearest]]):
            return None
        labels, wait_s = np.full(len(seen), number), abs(ages_s[nearest])
        if self.stills or len(near) < 4 or np.diff(ages_s).max() > NEIGHBOUR_S:
            return replace(seen, camera=labels) if wait_s < _IN_STEP_S else None
        unseen = np.full_like(seen.pixels, np.nan)
        moves = np.array([displacements(seen, s) if (s := images[k]) else unseen for k in near])
        known = np.isfinite(moves).all(axis=(0, 2, 3))
        moves[:, ~known] = 0.0
        shift, flow = np.tensordot(np.linalg.inv(np.vander(ages_s, increasing=True))[:2], moves, 1)
        # Noise must not pass for motion, which would seem to tell the time offset. So corners move
        # with their marker unless they clearly do not, and what hardly moves stands still.
        own = flow - flow.mean(axis=1, keepdims=True)
        step_s = ages_s[2] - ages_s[1]
        for part in own, flow:
            is_still = np.linalg.norm(part, axis=-1).mean(axis=1) * step_s < MOVING_PX
            flow -= part * is_still[:, None, None]
        skew = self._cameras[number].row_shares(seen.pixels[..., 1:]) * flow
        seen = replace(seen, pixels=seen.pixels + shift, skew_px_s=skew, flow_px_s=flow)
        return replace(seen, camera=labels)[known | (wait_s < _ON_TIME_S)] or None
