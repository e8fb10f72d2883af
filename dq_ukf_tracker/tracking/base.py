"""What the tracker and the PnP baseline share: their inputs, their clock and their notices."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..arrays import Array
from ..egomotion.camera_motion import CameraMotion, CameraState
from ..egomotion.clock import Arrival, Clock
from ..egomotion.odometry import Odometry
from ..egomotion.steady_clock import SteadyClock
from ..errors import InputError
from ..filtering.observation import Observation
from ..vision.cameras.camera import Camera
from ..vision.cameras.repeats import Novelty, Repeats
from ..vision.markers.targets import Target, Targets
from .checks.diagnosis import Diagnosis
from .estimate import Estimate, Learned, WorldEstimate
from .points import Points
from .settings import Settings
from .world import estimate_in_world

_TIME_NOTICE_S = 2.0  # how long trouble with the stamps is reported
_STANDING = (
    "the same image keeps coming with new stamps: the camera has frozen, or a simulator is at rest"
)
_FROZEN = "the same image keeps coming while the odometry moves, so it is not measured"


class BaseTracker(ABC):
    _mends_stamps = True  # recovers the camera's steady clock, and leaves out repeated images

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
        self._steady_clock, self._repeats = SteadyClock(), Repeats()
        self._stamps: dict[float, float] = {}  # by the images' times, for smoothing
        self._latest: dict[Target, Estimate] = {}  # of the latest new image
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

    @property
    def jitter_s(self) -> float:
        """The standard deviation of the jitter that is being taken out of the images' stamps."""
        return self._steady_clock.jitter_s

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

        def work(t: float) -> list[Estimate]:
            estimates = self._track_image(t, gray, camera)
            self.notices |= self._diagnosis.notices(t, gray, camera, estimates)
            return estimates

        return self._frame(t, frame_id, work, gray)

    def skip_image(self, t: float) -> None:
        """Note an image that came but will not be tracked, so that the camera's ticks add up."""
        if self._mends_stamps and t > self._clock.now:
            self._steady_clock.admit(t)

    def track_points(
        self, t: float, seen: Mapping[str, Points], camera: Camera | None = None, frame_id: str = ""
    ) -> list[Estimate]:
        """As `track_image`, from each target's points by the target's name."""
        noise, observations = self.settings.measurement_noise, {}
        for name, points in seen.items():
            if len(points.ids):
                target = self._target_named(name)
                observations[target] = points.observation(target, camera, noise)
        return self._frame(t, frame_id, lambda t: self._track(t, observations, camera))

    def in_world(self, estimate: Estimate) -> WorldEstimate | None:
        """A recent estimate in the odometry frame; None without an odometry pose for it."""
        camera = self._camera_state if estimate.t == self._clock.now else None
        camera = camera or self._camera_at(self._steady_clock.time_of(estimate.t))[0]
        return None if camera is None else estimate_in_world(estimate, camera)

    def lookup(self, frame: str, other: str, t: float) -> Array | None:
        """The dual pose `frame_from_other` when the image stamped `t` was exposed, if TF has it."""
        return self._motion.frames.lookup(frame, other, self._exposed_t(t))

    def mount(self, t: float) -> tuple[str, Array] | None:
        """The odometry's child frame, and the camera's dual pose in it for the image stamped `t`.

        The frame's name is empty if there is a `camera_mount` but no odometry.
        """
        return self._motion.mount(self._exposed_t(t), self._frame_id, self.settings.camera_mount)

    def reset(self) -> None:
        """Forget every track. Odometry and transforms are kept."""
        self._end_tracks()
        self._clock, self._steady_clock, self._repeats = Clock(), SteadyClock(), Repeats()
        self._diagnosis.reset()
        self.notices = {}

    def predict(self, t: float) -> list[Estimate]:
        """Every track extrapolated to `t`, or to the latest image if that is later."""
        t = max(t, self._clock.now)
        return _stamped(self._ahead(self._steady_clock.time_of(t)), t)

    @abstractmethod
    def _ahead(self, t: float) -> list[Estimate]:
        """As `predict`. Here and below, `t` is on the camera's steady clock. Nothing changes."""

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

    def _exposed_t(self, stamp: float) -> float:
        return self._steady_clock.time_of(stamp) - self.time_offset_s()

    def _camera_at(self, t: float) -> tuple[CameraState | None, dict[str, str]]:
        exposed_t = t - self.time_offset_s()
        return self._motion.at(exposed_t, self._frame_id, self.settings.camera_mount)

    def _frame(
        self,
        t: float,
        frame_id: str,
        work: Callable[[float], list[Estimate]],
        gray: Array | None = None,
    ) -> list[Estimate]:
        """Do an image's work at its time on the steady clock, unless it is late or a repeat."""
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
            ended, self._repeats = self._end_tracks(), Repeats()
        self._frame_id = frame_id
        novelty = Novelty.NEW
        if self._mends_stamps and gray is not None:
            novelty = self._repeats.judge(t, gray)
        if novelty is Novelty.REPEAT and (ahead := self._ahead(t)):  # else the search goes on
            self._camera_state = self._camera_at(t)[0]
            pairs = ((e, self._latest[e.target]) for e in ahead)
            return [replace(e, status=was.status, observation=was.observation) for e, was in pairs]
        steady_t = self._steady_clock.admit(t) if self._mends_stamps else t
        self._camera_state, self.notices = self._camera_at(steady_t)
        if novelty is Novelty.STANDING:
            is_frozen = self._camera_state is not None and self._camera_state.is_moving
            self.notices["images"] = _FROZEN if is_frozen else _STANDING
            work = (lambda t: self._track(t, {}, self.camera)) if is_frozen else work
        if not self._expects_odometry:
            self.notices.pop("odometry", None)
        if t - self._time_trouble[0] < _TIME_NOTICE_S:
            self.notices["time"] = self._time_trouble[1]
        try:
            estimates = work(steady_t)
        except np.linalg.LinAlgError:
            # Only absurd readings or settings get here, and a robot must outlive those too.
            self.notices["numerics"] = (
                "a frame could not be computed, so tracks were started afresh"
            )
            estimates = self._end_tracks()
        if self._mends_stamps:
            self._note(estimates)
        if self._smooth and steady_t != t:
            self._stamps[steady_t] = t
        return ended + _stamped(estimates, t)

    def _note(self, estimates: list[Estimate]) -> None:
        self._latest = {estimate.target: estimate for estimate in estimates}
        for estimate in estimates:
            if (seen := estimate.observation) is not None and seen.pixel:
                point = estimate.target, seen.points[0, 0].tobytes()
                self._steady_clock.witness(point, seen.readings[0, 0] / seen.pixel)
                break

    def _target_named(self, name: str) -> Target:
        if name not in self._by_name:
            unlisted, number = self.targets.unlisted, name.removeprefix("tag_")
            if unlisted is None or number == name or not number.isdecimal():
                known = ", ".join(list(self._by_name)[:10]) or "none"
                raise InputError(f'no target is called "{name}"; the targets are: {known}')
            self._by_name[name] = unlisted.target(int(number))
        return self._by_name[name]


def _stamped(estimates: list[Estimate], t: float) -> list[Estimate]:
    return [estimate if estimate.t == t else replace(estimate, t=t) for estimate in estimates]
