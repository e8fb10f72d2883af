"""The kernels give, in every image, what the NumPy reference gives from the same first pose."""

import numpy as np
import pytest
from point_scenes import BOX, CAMERA, odometry_of, pixels_of, placed, run, seen_from, swaying
from reference_filter import ReferenceFilter

from dq_ukf_tracker.estimation.state import lift, state_from_parts
from dq_ukf_tracker.kernels.indices import OFFSET, READOUT, SIZE
from dq_ukf_tracker.targets.target_filter import TargetFilter

TIMES, READOUT_S = np.arange(45) / 30, 0.02


class Shadowed(TargetFilter):
    """Hands the reference every input, and never its own state."""

    reference = None
    compared = 0

    def predict(self):
        super().predict()
        self.reference.predict(self._context.step, self.reported.filter.modes)
        self.compare()

    def update(self, seen):
        context, outcome = self._context, super().update(seen)
        if self.reference is None:
            modes = self.reported.filter.modes
            self.reference = ReferenceFilter(self._guess(seen)[0], modes, self.bias.held)
        else:
            self.reference.age_bias(self.bias.correlation, self.bias.fresh)
        times = context.timing.readout.value, np.array(context.timing_variances)
        errors = self.noise_factor, self.bias.independence
        self.reference.update(seen, CAMERA, *errors, *times, context.step.after)
        self.compare()
        return outcome

    def retime(self, readout_s, offset_s):
        super().retime(readout_s, offset_s)
        self.reference.retime([readout_s, offset_s])

    def compare(self):
        imm, reference = self.reported.filter, self.reference
        ours, theirs = imm.moments(), reference.whole
        sigma = np.sqrt(theirs.covariance.diagonal())
        gap = lift(reference.state, state_from_parts(*map(np.array, imm.state)))
        by_times = (ours[:, [READOUT, OFFSET]] - theirs.jacobian) * np.sqrt(
            self._context.timing_variances
        )
        assert np.abs(gap / sigma[:12]).max() < 1e-4
        assert np.abs((ours[:, :SIZE] - theirs.covariance) / np.outer(sigma, sigma)).max() < 0.01
        assert np.abs(by_times / sigma[:, None]).max() < 1e-4
        assert np.abs(imm.probabilities[: imm.modes.count] - reference.chances).max() < 1e-4
        self.compared += 1


@pytest.mark.parametrize("motion", [None, "free", "static"])
def test_the_kernels_match_the_reference_in_every_image(motion, monkeypatch):
    monkeypatch.setattr("dq_ukf_tracker.targets.track.TargetFilter", Shadowed)
    rng, points = np.random.default_rng(0), 0.6 * BOX
    camera, target = swaying(rng, 0.15, 0.1, 0.6), swaying(rng, 0.2, 0.1, 0.4, at=(0, 0, 2))
    view = seen_from(
        camera, (lambda t: placed((0.3, 0.2, 0), (0, 0, 2))) if motion == "static" else target
    )
    odometry = [odometry_of(camera, t) for t in np.arange(-0.3, 2, 0.02)] if motion else []

    def faults(t, ids, pixels, rng):
        """A rolling shutter, one wrong point, and a few images that show nothing."""
        rate = (pixels_of(points, view(t + 1e-3)) - pixels_of(points, view(t))) / 1e-3
        pixels = pixels + READOUT_S * CAMERA.row_shares(pixels[:, 1:]) * rate
        pixels[2] += 40 * (t == TIMES[20])
        return (ids[:0], pixels[:0]) if TIMES[30] <= t < TIMES[34] else (ids, pixels)

    result = run(
        [view], points, TIMES, 0.3, spoil=faults, odometry=odometry, motion=motion or "free"
    )
    (track,) = result.tracker._tracks.live.values()
    assert track.filter.compared == 2 * len(TIMES) - 5
    assert result.estimates[0][20].rejected == 1
    assert result.tracker.learned["readout_time"].value > 0.005
