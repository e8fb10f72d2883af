"""Whatever the filter's kernels are given, they compute something or raise a ValueError."""

import contextlib

import numpy as np
import pytest

from dq_ukf_tracker.kernels.filter.bias import Bias
from dq_ukf_tracker.kernels.filter.imm import Imm
from dq_ukf_tracker.kernels.filter.modes import Modes, Workspace
from dq_ukf_tracker.kernels.filter.pose_fit import PoseFit
from dq_ukf_tracker.kernels.filter.prediction import Mirror, Motion
from dq_ukf_tracker.kernels.filter.readings import Readings
from dq_ukf_tracker.kernels.filter.report import Report
from dq_ukf_tracker.kernels.lens import Lens
from dq_ukf_tracker.targets.branching import first_covariance
from dq_ukf_tracker.targets.process_noise import Trust, mode_set

pytestmark = pytest.mark.kernel_inputs

ODD = [np.nan, np.inf, -np.inf, 0.0, 1e300, -1e300, 1e-300]
STILL = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
STATE = ((0.0, 0.0, 2.0), (0.9, 0.3, 0.3, 0.1), *STILL)


class Spoiler:
    """Passes most values on as they are, and spoils a number or a shape now and then."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.chance = self.rng.choice([0.0, 0.02, 0.15])

    def numbers(self, values):
        if isinstance(values, tuple):
            return tuple(map(self.numbers, values))
        return float(self.rng.choice(ODD)) if self.rng.random() < self.chance else values

    def array(self, values):
        values = np.array(values, float)
        if self.rng.random() < self.chance:
            values.flat[self.rng.integers(values.size)] = self.rng.choice(ODD)
        if self.rng.random() < self.chance / 2:
            values = np.resize(values, np.maximum(values.shape + self.rng.integers(-3, 3), 0))
        return values


def one_image(spoil, imm, bias, motion, readings, fit):
    rng = spoil.rng
    groups, members, width = rng.choice([1, 3, 20]), rng.choice([1, 4]), rng.choice([2, 3])
    points = rng.normal(0, 0.2, (groups, members, 3))
    values = (points[..., :width] + np.array([0, 0, 2])[:width]) / (2 if width == 2 else 1)
    whitening = np.tile(rng.choice([1, 1e3]) * np.eye(members * width), (groups, 1, 1))
    rows = spoil.array(values[..., 1]) if rng.random() < 0.7 else None
    motion.set_step(spoil.numbers(0.1), spoil.numbers(STILL), spoil.numbers(STILL))
    motion.set_move(spoil.numbers(STATE[1]), STILL[0], spoil.array(np.eye(6)), (STILL, STILL))
    motion.set_target(True, spoil.numbers((STATE[1], (1.0, 2.0, 2.5))))
    imm.decay(*spoil.numbers((0.1, 0.2)))
    imm.predict(motion)
    readings.load(*map(spoil.array, (points, values, whitening)), rows)
    lens = Lens(np.eye(3), np.zeros(0), False) if rng.random() < 0.7 else None
    readings.set_sensor(lens, rng.random() < 0.5, spoil.numbers(0.002))
    readings.set_target(spoil.numbers(STILL[0]), spoil.numbers(1.0), spoil.numbers(0.02))
    timing = spoil.numbers((1e-4, 1e-3))
    ids = np.clip(np.nan_to_num(spoil.array(rng.integers(5, size=(groups, members)))), -9, 9)
    bias.advance(readings, ids.astype(int), *spoil.numbers((0.1, 0.4, STILL[0])))
    imm.age_bias(bias.correlation, spoil.numbers(0.1))
    fit.run_once(readings, imm, spoil.numbers(STATE), spoil.array(np.eye(20)), STILL, 1.0)
    fit.run(readings, imm, spoil.numbers(STATE), STILL, timing, spoil.numbers(0.5))
    count = fit.evidence.count + (rng.random() < spoil.chance) * rng.integers(-30, 30)
    imm.update(spoil.array(fit.evidence.model), count, fit.reference, timing)
    imm.remember(spoil.numbers(0.1))
    fit.alone.lens_covariance(*spoil.numbers((0.4, 0.2, 0.01)), spoil.array(np.zeros((6, 6))))
    bias.learn(readings, fit, fit if rng.random() > spoil.chance else PoseFit(), True)
    child = imm.copy()
    child.transform(Mirror(*spoil.numbers((STILL[0], (0.0, 0.0, 1.0)))))
    child.nudge(*readings.mismatch(imm.state, child.state)[:3])
    child.add_noise(spoil.array(np.eye(20)))
    child.retime(*spoil.numbers((0.01, 0.01)))
    child.report(imm.state, imm.distance(child), True, spoil.array(np.zeros((14, 12))))
    report = Report()
    report.begin(int(rng.random() > spoil.chance), timing)
    report.set_camera(*spoil.numbers((STILL, STILL)), spoil.array(np.eye(6)))
    report.add(child, imm.state, 1.0, False)
    report.add_pose_error(spoil.array(bias.lens_error))
    report.add_moments(spoil.array(np.ones((14, 12))))
    report.finish(imm.state, *spoil.numbers(((0.1, 0.0, 0.0), 0.01, 1.0)))


def test_bad_shapes_and_numbers_reach_no_unchecked_index():
    room, motion, readings, fit, finished = Workspace(), Motion(), Readings(), PoseFit(), 0
    for seed in range(150):
        spoil, modes = Spoiler(seed), mode_set(list(Trust)[seed % 3], *[0.3 * (seed % 2)] * 2)
        imm, bias = Imm(spoil.numbers(STATE), modes, room), Bias()
        with contextlib.suppress(ValueError):
            imm.begin(motion, spoil.array(first_covariance(STATE, 0.1, 0.1)))
            for _ in range(2):
                one_image(spoil, imm, bias, motion, readings, fit)
            finished += 1
    assert 50 < finished < 140


def test_calls_out_of_order_or_range_are_refused():
    imm = Imm(STATE, mode_set(Trust.NONE), Workspace())
    calls = [
        lambda: imm.update(np.zeros((24, 24)), 0, STATE, (0.0, 0.0)),
        lambda: PoseFit().run(Readings(), imm, STATE, STILL, (0.0, 0.0), 1.0),
        lambda: imm.variance(10),
        lambda: imm.bias(-1),
        lambda: imm.share(11),
        lambda: Modes(np.zeros((99, 8)), np.ones(99), np.eye(99), 0),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"must|needs|there|starts"):
            call()
