"""One target's life: when it was seen, and what status that earns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..filtering.context import FilterContext
from ..filtering.observation import Observation
from ..filtering.outcome import Outcome
from ..filtering.process_model import Body, principal_axes
from ..filtering.smoother import Record
from ..filtering.target_filter import TargetFilter
from ..vision.targets import Target
from .centre import centre_of
from .estimate import Estimate, Status
from .fit_check import FitCheck, is_gross_misfit
from .moments import CameraView

# Images that must show a marker before its track may coast, so that a chance decode leaves nothing.
_IMAGES_TO_CONFIRM = 2


class PastImage(NamedTuple):
    """What smoothing needs of one image."""

    record: Record
    estimate: Estimate
    view: CameraView


@dataclass(eq=False)
class Track:
    target: Target
    filter: TargetFilter
    seen_at: float  # the last image with an accepted measurement
    times_seen: int = 0
    has_scale_error: bool = False  # a camera has seen it, so its range rests on its printed size
    last: Estimate | None = None
    fit: FitCheck = field(default_factory=FitCheck)
    past: list[PastImage] = field(default_factory=list)

    @classmethod
    def of(cls, target: Target, t: float, context: FilterContext) -> Track:
        inertia = None if target.inertia is None else np.asarray(target.inertia, float)
        principal = principal_axes(inertia) if inertia is not None and inertia.any() else None
        body = Body(tuple(centre_of(target).tolist()), target.motion == "static", principal)
        return cls(target, TargetFilter(body, context), t)

    @property
    def may_be_phantom(self) -> bool:
        return bool(self.target.markers) and self.times_seen < _IMAGES_TO_CONFIRM

    def note(self, t: float, seen: Observation | None, outcome: Outcome | None) -> Status:
        """Record what an image did."""
        if seen is None or outcome is None:
            return Status.COASTING
        self.fit.note(seen, outcome)
        if not outcome.accepted:
            return Status.COASTING
        self.seen_at, self.times_seen = t, self.times_seen + 1
        self.has_scale_error = bool(seen.pixel)
        if not outcome.fixes_pose or is_gross_misfit(seen, outcome, self.filter.bias):
            return Status.PARTIAL
        return Status.TRACKING
