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
from ..errors import InputError
from ..sensors.camera_motion import CameraMotion, CameraState
from ..sensors.cameras.camera import Camera
from ..sensors.cameras.repeats import Novelty, Repeats
from ..sensors.clock import Arrival
from ..sensors.observation import Observation
from ..sensors.odometry.message import Odometry
from ..vision.markers.targets import Target, Targets
from .checks.diagnosis import Diagnosis
from .estimate import Estimate, Learned, WorldEstimate
from .map_track import MapTrack
from .points import Points
from .rig import Rig, RigCamera
from .settings import Settings
from .world import estimate_in_world

_TIME_NOTICE_S = 2.0  # how long trouble with the stamps is reported
_STANDING = (
    "the same image keeps coming with new stamps: the camera has frozen, or a simulator is at rest"
)
_FROZEN = "the same image keeps coming while the odometry moves, so it is not measured"
_UNPLACED = (
    'no transform from "{}" to its frame "{}", so its images are not used; publish it on TF, or'
    " give the rig's camchain.yaml"
)
_UNJOINED = (
    'no transform from odom_frame "{}" to the image\'s frame "{}", so tracking goes on without'
    " odometry; publish it on TF, or correct odom_frame"
)


class BaseTracker(ABC):
    _mends_stamps = True  # recovers the camera's steady clock, and leaves out repeated images
    _serves_robots = False  # takes several cameras, and a map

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
        self._stamp = -math.inf  # of the latest image
        self.rig = Rig()
        self.map: MapTrack | None = None  # with `localize_on`
        self._source = self.rig.first  # of the latest image
        self._extrinsics = dq.IDENTITY  # its `first_from_camera` then
        self._camera_state: CameraState | None = None
        self._time_trouble = (-math.inf, "")
        self._diagnoses = {self.rig.first: Diagnosis(targets)}
        self._expects_odometry = any(target.motion == "static" for target in targets.listed)
        if self.settings.localize_on and not self._serves_robots:
            raise InputError("localize_on needs the method dqukf")

    @property
    def learned(self) -> dict[str, Learned]:
        """What is being learned of the first camera, by the parameter that would fix each value."""
        return self.learned_of(self.rig.first)

    def learned_of(self, camera: RigCamera) -> dict[str, Learned]:
        """A further camera's `time_offset` is counted from the first camera's."""
        return {}

    def robot_in_map(self, base_from_camera: Array | None = None) -> Estimate | None:
        """With `localize_on`: the base's pose and twist at the latest image, in the map's axes.

        The base is the odometry's child frame, or without odometry the first camera, unless that
        camera's dual pose in another base is given. None until a marker has been seen.
        """
        return None

    def map_from_odometry(self) -> tuple[str, Array] | None:
        """With `localize_on`: the odometry's frame, and its dual pose in the map."""
        return None

    def add_camera(
        self,
        frame_id: str,
        first_from_camera: Array | None = None,
        time_offset: float = 0.0,
        name: str = "",
    ) -> None:
        """Declare one of several cameras, by the frame that its images will bear.

        Estimates are in the frame of the first that is added. Each other one's dual pose in that
        frame comes from TF unless it is given, and its stamps are later by `time_offset`.
        """
        if first_from_camera is not None:
            _check_pose(first_from_camera, f'the place of "{frame_id}"')
        if self.rig.is_declared:
            self.require_rig()
        self.rig.add(frame_id, first_from_camera, time_offset, name)
        self._diagnoses |= {
            c: Diagnosis(self.targets) for c in self.rig if c not in self._diagnoses
        }

    def require_rig(self) -> None:
        if not self._serves_robots:
            raise InputError("several cameras need the method dqukf")

    def as_seen(self, estimates: list[Estimate]) -> list[Estimate]:
        """The latest image's poses in the frame of the camera that took it, to draw on it."""
        if self._source is self.rig.first:
            return estimates
        camera_from_first = dq.conjugate(self._extrinsics)
        poses = [
            dq.multiply(camera_from_first, dq.pose(e.orientation, e.position)) for e in estimates
        ]
        return [
            replace(estimate, position=dq.translation(pose), orientation=dq.real(pose))
            for estimate, pose in zip(estimates, poses, strict=True)
        ]

    @property
    def rejections(self) -> Counter[str]:
        """How many decoded markers have not been measured, by reason."""
        return Counter()

    @property
    def jitter_s(self) -> float:
        """The standard deviation of the jitter that is being taken out of the images' stamps."""
        return max(camera.steady_clock.jitter_s for camera in self.rig)

    def add_odometry(self, odometry: Odometry) -> None:
        self._motion.path.add(odometry)
        self._motion.from_tf.message_t, self._expects_odometry = odometry.t, True

    def add_transform(
        self, parent: str, child: str, parent_from_child: Array, t: float | None = None
    ) -> None:
        """Add a link of the frame tree, as a dual pose. `t` is None for a static one."""
        _check_pose(parent_from_child, f'the transform from "{parent}" to "{child}"')
        self._motion.frames.add(parent, child, parent_from_child, t)

    def time_offset_s(self) -> float:
        """By which an image's stamp is taken to be later than its exposure."""
        return self.settings.time_offset or 0.0

    def awaits_motion(self, t: float, frame_id: str = "") -> bool:
        """Whether an image at `t` should wait a little for odometry or a moving mount."""
        self._read_tf(t, frame_id)
        offset_s, first = self.time_offset_s() + self._least_lag_s(), self.rig.first.frame_id
        frames = {frame_id, first} if len(self.rig) > 1 else {frame_id}
        if any(self._motion.awaits(t - offset_s, frame, max(-offset_s, 0.0)) for frame in frames):
            return True
        return len(frames) > 1 and self._motion.awaits_joint(t - offset_s, first, frame_id)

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
            for kind, text in (
                self._diagnoses[self._source].notices(t, gray, camera, estimates).items()
            ):
                (self.notices if kind.startswith("fit/") else self._source.notices)[kind] = text
            return estimates

        return self._frame(t, frame_id, work, gray)

    def skip_image(self, t: float, frame_id: str = "") -> None:
        """Note an image that came but will not be tracked, so that the camera's ticks add up."""
        source = self.rig.camera_of(frame_id)
        if self._mends_stamps and t > source.clock.now:
            source.steady_clock.admit(t)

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
        camera = self._camera_state if estimate.t == self._stamp else None
        camera = camera or self._camera_at(self._source.steady_clock.time_of(estimate.t))[0]
        return None if camera is None else estimate_in_world(estimate, camera)

    def lookup(self, frame: str, other: str, t: float) -> Array | None:
        """The dual pose `frame_from_other` when the image stamped `t` was exposed, if TF has it."""
        return self._motion.frames.lookup(frame, other, self._exposed_t(t))

    def mount(self, t: float) -> tuple[str, Array] | None:
        """The odometry's child frame, and the camera's dual pose in it for the image stamped `t`.

        The frame's name is empty if there is a `camera_mount` but no odometry.
        """
        frame_id = self.rig.first.frame_id
        return self._motion.mount(self._exposed_t(t), frame_id, self.settings.camera_mount)

    def reset(self) -> None:
        """Forget every track. Odometry and transforms are kept."""
        self._end_tracks()
        self._stamp, self.notices, self._time_trouble = -math.inf, {}, (-math.inf, "")
        for camera, diagnosis in self._diagnoses.items():
            camera.restart()
            diagnosis.reset()

    def predict(self, t: float) -> list[Estimate]:
        """Every track extrapolated to `t`, or to the latest image if that is later."""
        t = max(t, self._stamp)
        self._read_tf(t)
        return _stamped(self._ahead(self._source.steady_clock.time_of(t)), t)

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
    def _end_tracks(self, keeps_robot: bool = False) -> list[Estimate]:
        """Drop every track, and give their `lost` estimates."""

    def _least_lag_s(self) -> float:
        """A further camera whose stamps are early needs odometry from after them."""
        return 0.0

    def _read_tf(self, t: float, frame_id: str = "") -> None:
        """With `odom_frame`, bring the odometry up to date."""
        if odom_frame := self.settings.odom_frame:
            frame_id = self.rig.first.frame_id or frame_id
            for sample in self._motion.from_tf.news(odom_frame, frame_id, t - self.time_offset_s()):
                self._motion.path.add(sample)
                self._expects_odometry = True

    def _exposed_t(self, stamp: float) -> float:
        return self._source.steady_clock.time_of(stamp) - self.time_offset_s()

    def _camera_at(self, t: float) -> tuple[CameraState | None, dict[str, str]]:
        exposed_t = t - self.time_offset_s()
        return self._motion.at(exposed_t, self.rig.first.frame_id, self.settings.camera_mount)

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
        source = self.rig.camera_of(frame_id)
        if (ended := self._admit(t, source)) is None:
            return []
        if not self.rig.is_declared:
            source.frame_id = frame_id
        self._read_tf(t)
        extrinsics = source.extrinsics
        if extrinsics is None:
            extrinsics = self.lookup(self.rig.first.frame_id, frame_id, t - source.lag_s)
        if extrinsics is None:
            source.notices = {"transform": _UNPLACED.format(self.rig.first.frame_id, frame_id)}
            self.notices |= self.rig.notices(t)
            return ended
        self._source, self._extrinsics, self._stamp = source, extrinsics, t
        novelty = Novelty.NEW
        if self._mends_stamps and gray is not None:
            novelty = source.repeats.judge(t, gray)
        if novelty is Novelty.REPEAT:
            self._camera_state = self._camera_at(t)[0]
            pairs = ((e, source.latest.get(e.target, e)) for e in self._ahead(t))
            return [replace(e, status=was.status, observation=was.observation) for e, was in pairs]
        steady_t = source.steady_clock.admit(t) if self._mends_stamps else t
        (self._camera_state, self.notices), source.notices = self._camera_at(steady_t), {}
        if novelty is Novelty.STANDING:
            is_frozen = self._camera_state is not None and self._camera_state.is_moving
            source.notices["images"] = _FROZEN if is_frozen else _STANDING
            work = (lambda t: self._track(t, {}, self.camera)) if is_frozen else work
        if not self._expects_odometry:
            self.notices.pop("odometry", None)
        if self.settings.odom_frame and not (self._camera_state or self._motion.from_tf.is_joined):
            self.notices["transform"] = _UNJOINED.format(self.settings.odom_frame, frame_id)
        if t - self._time_trouble[0] < _TIME_NOTICE_S:
            self.notices["time"] = self._time_trouble[1]
        try:
            estimates = work(steady_t)
        except np.linalg.LinAlgError:
            # Only absurd readings or settings get here, and a robot must outlive those too.
            self.notices["numerics"] = (
                "a frame could not be computed, so tracks were started afresh"
            )
            estimates = self._end_tracks(keeps_robot=True)
        self.notices |= self.rig.notices(t)
        if self._mends_stamps:
            self._note(estimates)
        return ended + _stamped(estimates, t)

    def _admit(self, t: float, source: RigCamera) -> list[Estimate] | None:
        """The tracks that a jump in time ends, or None if the image is late.

        Only a camera's own stamps tell of a jump: another camera's may just be ahead of them.
        """
        before, arrival = source.clock.now, source.clock.admit(t)
        if arrival is Arrival.JUMP:
            source.repeats = Repeats()
        if arrival is Arrival.JUMP and t < self._stamp:
            self._time_trouble = (t, "time jumped back, so every track was started afresh")
            self._stamp = t
            return self._end_tracks()
        if arrival is Arrival.LATE or t < self._stamp:
            message = "a frame was skipped: its stamp is not after the previous frame's"
            if arrival is not Arrival.LATE:
                message = (
                    f"an image of {source.name} was skipped: it came {self._stamp - t:.2f} s"
                    " behind another camera's; give the images in the order of their stamps"
                )
            self._time_trouble, self.notices["time"] = (self._stamp, message), message
            return None
        source.period_s = t - before if t > before else source.period_s
        return []

    def _note(self, estimates: list[Estimate]) -> None:
        self._source.latest = {estimate.target: estimate for estimate in estimates}
        for estimate in estimates:
            if (seen := estimate.observation) is not None and seen.pixel:
                point = estimate.target, seen.points[0, 0].tobytes()
                self._source.steady_clock.witness(point, seen.readings[0, 0] / seen.pixel)
                break

    def _target_named(self, name: str) -> Target:
        if name not in self._by_name:
            unlisted, number = self.targets.unlisted, name.removeprefix("tag_")
            if unlisted is None or number == name or not number.isdecimal():
                known = ", ".join(list(self._by_name)[:10]) or "none"
                raise InputError(f'no target is called "{name}"; the targets are: {known}')
            self._by_name[name] = unlisted.target(int(number))
        return self._by_name[name]


def _check_pose(pose: Array, what: str) -> None:
    is_finite = np.shape(pose) == (8,) and np.isfinite(pose).all()
    if not (is_finite and abs(quaternion.norm(dq.real(pose)) - 1) < 1e-3):
        raise InputError(f"{what} is not a valid pose")


def _stamped(estimates: list[Estimate], t: float) -> list[Estimate]:
    return [estimate if estimate.t == t else replace(estimate, t=t) for estimate in estimates]
