"""The cameras that feed one tracker, and what each keeps of its own stream of images."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from ..errors import InputError
from ..sensors.cameras.repeats import Repeats
from ..sensors.clock import Clock
from ..sensors.steady_clock import SteadyClock
from ..vision.markers.targets import Target
from .estimate import Estimate

_MISSED_IMAGES, _LONGEST_PERIOD_S = 2.5, 1.0  # a camera that is silent for longer has stalled


@dataclass(eq=False)
class RigCamera:
    number: int = 0
    frame_id: str = ""
    name: str = ""  # in messages
    extrinsics: Array | None = None  # the dual pose `first_from_camera`; None: it is on TF
    lag_s: float = 0.0  # by which its stamps are said to be later than the first camera's
    clock: Clock = field(default_factory=Clock)
    steady_clock: SteadyClock = field(default_factory=SteadyClock)
    repeats: Repeats = field(default_factory=Repeats)
    period_s: float = _LONGEST_PERIOD_S  # between its last two images
    latest: dict[Target, Estimate] = field(default_factory=dict)  # of its latest new image
    notices: dict[str, str] = field(default_factory=dict)  # of its latest image

    @property
    def patience_s(self) -> float:
        """For how long its latest image still says what it sees."""
        return _MISSED_IMAGES * min(self.period_s, _LONGEST_PERIOD_S)

    def restart(self) -> None:
        self.clock, self.steady_clock, self.repeats = Clock(), SteadyClock(), Repeats()
        self.notices = {}


class Rig:
    """Until a camera is added there is one, whatever frame its images bear."""

    def __init__(self) -> None:
        self._cameras, self.is_declared = [RigCamera(extrinsics=dq.IDENTITY)], False

    def __iter__(self) -> Iterator[RigCamera]:
        return iter(self._cameras)

    def __len__(self) -> int:
        return len(self._cameras)

    @property
    def first(self) -> RigCamera:
        return self._cameras[0]

    def add(self, frame_id: str, extrinsics: Array | None, lag_s: float, name: str) -> None:
        name = name or frame_id
        if not self.is_declared:
            self.first.frame_id, self.first.name, self.is_declared = frame_id, name, True
            return
        self._check_unique(frame_id, name, self._cameras)
        if not math.isfinite(lag_s):
            raise InputError(f"the time offset of {name} is {lag_s}; it must be finite")
        self._cameras.append(RigCamera(len(self), frame_id, name, extrinsics, lag_s))

    def rename_first(self, frame_id: str) -> None:
        self._check_unique(frame_id, self.first.name, self._cameras[1:])
        self.first.frame_id = frame_id

    def camera_of(self, frame_id: str) -> RigCamera:
        if not self.is_declared:
            return self.first
        if camera := next((camera for camera in self if camera.frame_id == frame_id), None):
            return camera
        known = ", ".join(f'"{camera.frame_id}"' for camera in self)
        raise InputError(f'no camera has the frame "{frame_id}"; the rig has {known}')

    def notices(self, t: float) -> dict[str, str]:
        """Those of each camera that has not stalled. Among several, each bears its name."""
        if not self.is_declared:
            return self.first.notices
        return {
            f"{kind}@{camera.name}": f"{camera.name}: {text}"
            for camera in self
            if t - camera.clock.now <= camera.patience_s
            for kind, text in camera.notices.items()
        }

    @staticmethod
    def _check_unique(frame_id: str, name: str, others: list[RigCamera]) -> None:
        if twin := next((camera for camera in others if camera.frame_id == frame_id), None):
            raise InputError(
                f'the cameras {twin.name} and {name} both bear the frame "{frame_id}", so TF cannot'
                " place them; give each its own, or give the rig's camchain.yaml"
            )
