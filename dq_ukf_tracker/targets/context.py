"""What the filters of all of one camera's targets share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..estimation import measurements
from ..kernels.aliases import Vector
from ..kernels.filter.modes import Modes, Workspace
from ..kernels.filter.pose_fit import PoseFit
from ..kernels.filter.prediction import Motion
from ..kernels.filter.readings import Readings
from ..kernels.filter.report import Report
from ..kernels.lens import Lens
from ..robot.timing import Timing
from ..sensors.mirror import at_rest
from ..sensors.observation import Observation
from .process_model import Body, Step, Walks

_PINHOLE = Lens(np.eye(3), np.zeros(0), False)


class FilterContext:
    """`guess_poses` gives the dual poses that an observation alone could mean."""

    def __init__(self, guess_poses: Callable[[Observation], list[Array]], timing: Timing) -> None:
        self.guess_poses = guess_poses
        self.walks = Walks()
        self.learns_noise = True
        self.calibration_error_px = 0.0
        self.rough_lens = (0.0, 0.0, 0.0)  # see `rough_errors`
        self.timing = timing
        self.step = Step(0.0)
        self._modes: dict[bool, Modes] = {}  # for this step, by whether a body is static
        self.timing_variances = timing.variances  # as of this image's updates
        # The kernels' room to work in. One target uses it at a time.
        self.motion, self.readings, self.room = Motion(), Readings(), Workspace()
        self.report = Report()
        self._fits: list[PoseFit] = []

    def set_step(self, step: Step) -> None:
        self.step, self._modes = step, {}
        step.load(self.motion)

    def load(self, body: Body) -> Modes:
        """Set up the step for a body, and give its modes."""
        body.load(self.motion, self.walks)
        if body.static not in self._modes:
            self._modes[body.static] = body.modes(self.step.move is not None, self.walks)
        return self._modes[body.static]

    def fit(self, index: int) -> PoseFit:
        while len(self._fits) <= index:
            self._fits.append(PoseFit())
        return self._fits[index]


def load_readings(
    readings: Readings, seen: Observation, centre: Vector, noise_factor: float, readout_s: float
) -> None:
    lens = _PINHOLE if seen.sensor is measurements.image_plane else seen.lens
    readings.load(seen.points, seen.readings, seen.whitening, seen.row_shares)
    readings.set_sensor(lens, seen.sensor is measurements.bearings, seen.pixel)
    if (view := seen.viewpoint) is not None:
        readings.set_viewpoint(at_rest(view.extrinsics)[:2], view.delay_s, view.readout_s is None)
        readout_s = readout_s if view.readout_s is None else view.readout_s
    if seen.slack:
        readings.slack = seen.slack**2
    readings.set_target(centre, noise_factor, readout_s)
