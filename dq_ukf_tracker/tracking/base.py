"""What the tracker and the PnP baseline share: their inputs, their clock and their notices."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array
from ..egomotion.camera_motion import CameraMotion, CameraState
from ..egomotion.clock import Arrival, Clock
from ..egomotion.odometry import Odometry
from ..errors import InputError
from ..filtering.observation import Observation
from ..vision.cameras.camera import Camera
from ..vision.markers.targets import Target, Targets
from .checks.diagnosis import Diagnosis
from .estimate import Estimate, Learned, WorldEstimate
from .points import Points
from .settings import Settings
from .world import estimate_in_world

_TIME_NOTICE_S = 2.0  # how long trouble with the stamps is reported


class BaseTracker(ABC):
    def __init__(
        self, targets: Targets, settings: Settings | None = None, smooth: bool = False
    ) -> None:
        self.targets = targets
        self.settings = settings or Settings()
        self.notices: dict[str, str] = {}  # what is wrong now, by kind
        self.camera: Camera | None = None  # of the latest image
        self._smooth = smooth
        self._by_name = {target.name: target for target in targets.listed}
        self._motion = CameraMotion()
        self._clock = Clock()
        self._frame_id = ""
        self._camera_state: CameraState | None = None
        self._time_trouble = (-math.inf, "")
        self._diagnosis = Diagnosis(targets)
        self._expects_odometry = any(target.motion == "static" for target in targets.listed)

    @property
    def learned(self) -> dict[str, Learned]:
        """What is being learned of the camera, by the name of the parameter that would fix it."""
        return {}

    @property
    def rejections(self) -> Counter[str]:
        """How many decoded markers have not been measured, by reason."""
        return Counter()

    def add_odometry(self, odometry: Odometry) -> None:
        self._motion.path.add(odometry)
        self._expects_odometry = True

    def add_transform(
        self, parent: str, child: str, parent_from_child: Array, t: float | None = None
    ) -> None:
        """Add a link of the frame tree, as a dual pose. `t` is None for a static one."""
        unit = abs(quaternion.norm(dq.real(parent_from_child)) - 1) < 1e-3
        if not (unit and np.isfinite(parent_from_child).all()):
            raise InputError(f'the transform from "{parent}" to "{child}" is not a valid pose')
        self._motion.frames.add(parent, child, parent_from_child, t)

    def time_offset_s(self) -> float:
        """By which an image's stamp is taken to be later than its exposure."""
        return self.settings.time_offset or 0.0

    def awaits_motion(self, t: float, frame_id: str = "") -> bool:
        """Whether an image at `t` should wait a little for odometry or a moving mount."""
        return self._motion.awaits(t - self.time_offset_s(), frame_id)

    def track_image(
        self, t: float, gray: Array, camera: Camera, frame_id: str = ""
    ) -> list[Estimate]:
        """One estimate for each live track, and a last one, `lost`, for each that ends here."""
        if gray.dtype != np.uint8 or gray.shape != (camera.height, camera.width):
            raise InputError(
                f"the image is {gray.dtype} of shape {gray.shape}; the calibration needs uint8 of"
                f" shape {(camera.height, camera.width)}"
            )
        self.camera = camera

        def work() -> list[Estimate]:
            estimates = self._track_image(t, gray, camera)
            self.notices |= self._diagnosis.notices(t, gray, camera, estimates)
            return estimates

        return self._frame(t, frame_id, work)

    def track_points(
        self, t: float, seen: Mapping[str, Points], camera: Camera | None = None, frame_id: str = ""
    ) -> list[Estimate]:
        """As `track_image`, from each target's points by the target's name."""
        noise, observations = self.settings.measurement_noise, {}
        for name, points in seen.items():
            if len(points.ids):
                target = self._target_named(name)
                observations[target] = points.observation(target, camera, noise)
        return self._frame(t, frame_id, lambda: self._track(t, observations, camera))

    def in_world(self, estimate: Estimate) -> WorldEstimate | None:
        """A recent estimate in the odometry frame; None without an odometry pose for it."""
        camera = self._camera_state if estimate.t == self._clock.now else None
        camera = camera or self._camera_at(estimate.t)[0]
        return None if camera is None else estimate_in_world(estimate, camera)

    def lookup(self, frame: str, other: str, t: float) -> Array | None:
        """The dual pose `frame_from_other` when the image stamped `t` was exposed, if TF has it."""
        return self._motion.frames.lookup(frame, other, t - self.time_offset_s())

    def mount(self, t: float) -> tuple[str, Array] | None:
        """The odometry's child frame, and the camera's dual pose in it for the image stamped `t`.

        The frame's name is empty if there is a `camera_mount` but no odometry.
        """
        exposed_t = t - self.time_offset_s()
        return self._motion.mount(exposed_t, self._frame_id, self.settings.camera_mount)

    def reset(self) -> None:
        """Forget every track. Odometry and transforms are kept."""
        self._end_tracks()
        self._clock = Clock()
        self._diagnosis.reset()
        self.notices = {}

    @abstractmethod
    def predict(self, t: float) -> list[Estimate]:
        """Every track extrapolated to `t`. Nothing changes."""

    @abstractmethod
    def smoothed(self) -> Iterator[Estimate]:
        """With `smooth=True`: every estimate so far given every image, in order for each target."""

    @abstractmethod
    def _track_image(self, t: float, gray: Array, camera: Camera) -> list[Estimate]: ...

    @abstractmethod
    def _track(
        self, t: float, observations: Mapping[Target, Observation], camera: Camera | None
    ) -> list[Estimate]: ...

    @abstractmethod
    def _end_tracks(self) -> list[Estimate]:
        """Drop every track, and give their `lost` estimates."""

    def _camera_at(self, t: float) -> tuple[CameraState | None, dict[str, str]]:
        exposed_t = t - self.time_offset_s()
        return self._motion.at(exposed_t, self._frame_id, self.settings.camera_mount)

    def _frame(self, t: float, frame_id: str, work: Callable[[], list[Estimate]]) -> list[Estimate]:
        """Do an image's work, unless it is late."""
        if not math.isfinite(t):
            raise InputError(f"a frame's stamp is {t}; it must be a finite number of seconds")
        arrival = self._clock.admit(t)
        if arrival is Arrival.LATE:
            message = "a frame was skipped: its stamp is not after the previous frame's"
            self._time_trouble = (self._clock.now, message)
            self.notices["time"] = message
            return []
        ended = []
        if arrival is Arrival.JUMP:
            self._time_trouble = (t, "time jumped back, so every track was started afresh")
            ended = self._end_tracks()
        self._frame_id = frame_id
        self._camera_state, self.notices = self._camera_at(t)
        if not self._expects_odometry:
            self.notices.pop("odometry", None)
        if t - self._time_trouble[0] < _TIME_NOTICE_S:
            self.notices["time"] = self._time_trouble[1]
        try:
            return ended + work()
        except np.linalg.LinAlgError:
            # Only absurd readings or settings get here, and a robot must outlive those too.
            self.notices["numerics"] = (
                "a frame could not be computed, so tracks were started afresh"
            )
            return ended + self._end_tracks()

    def _target_named(self, name: str) -> Target:
        if name not in self._by_name:
            unlisted, number = self.targets.unlisted, name.removeprefix("tag_")
            if unlisted is None or number == name or not number.isdecimal():
                known = ", ".join(list(self._by_name)[:10]) or "none"
                raise InputError(f'no target is called "{name}"; the targets are: {known}')
            self._by_name[name] = unlisted.target(int(number))
        return self._by_name[name]
