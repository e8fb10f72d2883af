"""The default filter once more, slowly, in NumPy on dual quaternions, as docs/estimator.md has it.

It is one hypothesis of a free or static target of more than four points, read in pixels. It is
given what is learned outside the two steps: the noise, the bias's size and the camera's times.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra.quaternion import quaternion_from_rotation_vector, skew
from dq_ukf_tracker.estimation.sigma_points import SigmaPoints
from dq_ukf_tracker.estimation.state import (
    POSE,
    ROTATION,
    TWIST,
    dual_pose,
    lift,
    parts_from_state,
    retract,
    state_from_parts,
)
from dq_ukf_tracker.kernels.filter.factors import tuned
from dq_ukf_tracker.kernels.indices import FOLLOWING, IGNORING, SWERVE, WANDER

ERROR, POSE_BIAS = slice(0, 12), slice(12, 18)


class Gaussian(NamedTuple):
    """Of the error from the state, and of the bias."""

    mean: np.ndarray  # (20,)
    covariance: np.ndarray  # (20, 20): P
    jacobian: np.ndarray  # (20, 2): V, the mean's by the readout time and the time offset

    def mapped(self, matrix, noise=0.0):
        return Gaussian(
            matrix @ self.mean, matrix @ self.covariance @ matrix.T + noise, matrix @ self.jacobian
        )


class Model(NamedTuple):
    """Readings of unit noise: innovation = H error + by_times (their errors) + bend u + noise."""

    innovation: np.ndarray
    h: np.ndarray
    by_times: np.ndarray
    bend: np.ndarray

    def times(self, matrix):
        return Model(*(matrix @ part for part in self))


def mix(chances, gaussians):
    chances = np.asarray(chances) / np.sum(chances)
    mean, covariance, jacobian = (np.tensordot(chances, x, 1) for x in zip(*gaussians, strict=True))
    gaps = np.array([g.mean for g in gaussians]) - mean
    return Gaussian(mean, covariance + gaps.T * chances @ gaps, jacobian)


def padded(error):
    """With zeros for the bias."""
    return np.pad(error, (0, 8))


def carried(state, twist):
    """The twist at which a camera with `twist` would carry the target along, as an error (12,)."""
    position, (linear, angular) = parts_from_state(state).position, np.array(twist)
    zero = np.zeros_like(position)
    return np.concatenate([zero, zero, linear + np.cross(angular, position), zero + angular], -1)


# ---- The prediction


def coast(states, dt):
    position, orientation, velocity, spin = parts_from_state(states)
    turned = dq.multiply(
        dq.pose(quaternion_from_rotation_vector(spin * dt), np.zeros(3)),
        dq.pose(orientation, np.zeros(3)),
    )
    return state_from_parts(position + velocity * dt, dq.real(turned), velocity, spin)


def move_relative(states, step):
    """The twist relative to the camera stays as it is."""
    moved = coast(retract(states, -carried(states, step.before)), step.dt)
    return retract(moved, carried(moved, step.after))


def move(states, step):
    if step.move is None:
        return move_relative(states, step)
    new_from_old = dq.pose(np.array(step.move.turn), np.array(step.move.shift))
    moved = coast(states, step.dt)
    pose = dq.multiply(new_from_old, dual_pose(moved))
    return np.concatenate([pose, dq.change_frame(new_from_old, moved[..., 8:])], axis=-1)


def walks(position, in_time):
    """The covariances (4, 12, 12) of the terms ACROSS, ALONG, SPIN and CAMERA_SPIN."""
    along, none = np.outer(position, position), np.zeros((3, 3))
    across, turn = (position @ position + 1e-4) * np.eye(3) - along, lever(position)[:, 3:]
    shapes = block_diag(across, none), block_diag(along, none), block_diag(none, np.eye(3))
    return np.array([np.kron(in_time, shape) for shape in (*shapes, turn @ turn.T)])


def lever(position):
    return np.block([[np.eye(3), -skew(position)], [np.zeros((3, 3)), np.eye(3)]])


def own_terms(start, moved, step):
    """What each term adds to a Gaussian's mean, covariance and jacobian: the modes weigh these."""
    dt, position = step.dt, parts_from_state(moved).position
    shifts, noises, jacobian = np.zeros((8, 20)), np.zeros((8, 20, 20)), np.zeros((8, 20, 2))
    noises[:4, ERROR, ERROR] = walks(position, [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    _, _, velocity, spin = parts_from_state(retract(start, -carried(start, step.before)))
    turning = np.cross(spin * dt, velocity) / (1 + spin @ spin * dt**2) ** 2
    shifts[SWERVE, :3], shifts[SWERVE, 6:9] = turning * dt / 2, turning
    if step.move is not None:
        arm, (old, new) = lever(position), step.move.steady_twists
        shifts[IGNORING, ERROR] = lift(moved, move_relative(start, step))
        noises[FOLLOWING, POSE, POSE] = arm @ step.move.slip @ arm.T
        turn = np.kron(np.eye(2), dq.rotation_matrix(np.array(step.move.turn)))
        jacobian[FOLLOWING, POSE, 1] = (
            carried(moved, new)[TWIST] - turn @ carried(start, old)[TWIST]
        )
        drift = np.diag(np.repeat([position @ position + 1e-4, 1], 3))
        noises[WANDER, POSE, POSE] = dt * arm @ drift @ arm.T
    return shifts, noises, jacobian


class History:
    """Running means of the twist, of its variance and sway, and of two corrections' product."""

    def __init__(self):
        self.mean, self.variance, self._sway, self._sway_variance = np.zeros((4, 6))
        self._product, self._correction = np.zeros((2, 6))
        self.period_s = self._age_s = 0.0

    def note(self, twist, correction, dt):
        share = min(2 * self.period_s / dt, 1) or 1  # an update after a gap counts like any other
        dt, correction = share * dt, share * correction
        gain = dt / (dt + min(self._age_s / 2, tuned.motion_memory_s))
        self._age_s, self.period_s = self._age_s + dt, self.period_s + gain * (dt - self.period_s)
        self.mean = self.mean + gain * (twist - self.mean)
        self.variance = self.variance + gain * ((twist - self.mean) ** 2 - self.variance)
        self._sway = (1 - gain) * (self._sway + (twist - self.mean) * dt)
        self._sway_variance = self._sway_variance + gain * (self._sway**2 - self._sway_variance)
        self._product = self._product + gain * (correction * self._correction - self._product)
        self._correction = correction

    def kept(self, t):
        """rho(t)"""
        by_change = np.abs(self._product) / self.period_s**2 / self.variance
        return np.exp(-0.5 * np.maximum(self.variance / self._sway_variance, by_change) * t**2)


# ---- The update


def linearize(state, spread, seen, camera, noise_px, readout_s, camera_twist):
    """The unscented fit of the readings, by the 13 sigma points of the pose."""
    points, pixels = seen.points[:, 0], seen.readings[:, 0]
    relative = retract(state, -carried(state, camera_twist))

    def read(states, shares):
        position, _, velocity, spin = (part[..., None, :] for part in parts_from_state(states))
        places = dq.transform_points(dual_pose(states), points)
        rates = velocity + np.cross(spin, places - position)
        return camera.project(places + readout_s * shares[:, None] * rates)

    shares = camera.row_shares(read(relative, seen.row_shares[:, 0])[:, 1])
    sigma, root = SigmaPoints(6), np.linalg.cholesky(spread)
    values = read(retract(relative, np.pad(sigma.errors(root), [(0, 0), (0, 6)])), shares)
    expected, factor = sigma.fit(values.reshape(13, -1))
    by_pose, shares = np.linalg.solve(root.T, factor[:6]).T, np.repeat(shares, 2)[:, None]
    saddle = (points @ [1, 0.2, 0.7]) * (points @ [0.1, 1, 0.6])
    patterns, signs = np.linalg.qr(np.c_[by_pose, np.kron(saddle[:, None], np.eye(2))])
    by_bias = patterns * np.sign(signs.diagonal()) * np.sqrt(len(points) / 4)
    rate = by_pose @ np.concatenate(parts_from_state(relative)[2:])
    model = Model(
        pixels.ravel() - expected,
        np.c_[by_pose, shares * readout_s * by_pose, by_bias],
        shares * np.outer(rate, [1, 0]),
        np.sqrt(2) * (expected - values[0].ravel()),
    )
    return model.times(np.eye(len(expected)) / noise_px)


def innovate(prior, model):
    """The innovation, its covariance S, and its jacobian G by the two times, negated."""
    s = model.h @ prior.covariance @ model.h.T + np.eye(len(model.h))
    g = model.h @ prior.jacobian + model.by_times
    return model.innovation - model.h @ prior.mean, s + np.outer(model.bend, model.bend), g


def log_likelihood(prior, model, timing):
    innovation, s, g = innovate(prior, model)
    s = s + g * timing @ g.T
    return -0.5 * (innovation @ np.linalg.solve(s, innovation) + np.linalg.slogdet(s)[1])


def correct(prior, model):
    innovation, s, g = innovate(prior, model)
    gain = np.linalg.solve(s, model.h @ prior.covariance).T
    covariance = prior.covariance - gain @ s @ gain.T
    return Gaussian(prior.mean + gain @ innovation, covariance, prior.jacobian - gain @ g)


def with_times(gaussian, model, timing):
    """The same problem with the two times as states: mean (22,), covariance, and H."""
    causes = np.block([[np.eye(20), gaussian.jacobian], [np.zeros((2, 20)), np.eye(2)]])
    covariance = causes @ block_diag(gaussian.covariance, np.diag(timing)) @ causes.T
    both = Gaussian(np.r_[gaussian.mean, 0, 0], covariance, np.zeros((22, 2)))
    return both, model._replace(h=np.c_[model.h, model.by_times], by_times=0 * model.by_times)


def without_outliers(wide, model, timing, noise_px):
    """Drop the point that the prior and the others contradict most, while it is likelier wrong."""
    spread = tuned.wrong_spread * max(1 / noise_px, 1)
    limit = -2 * np.log(tuned.wrong_chance) + 4 * np.log(spread)
    while True:
        innovation, s, _ = innovate(*with_times(wide, model, timing))
        precision = np.linalg.inv(s)
        misses = (precision @ innovation).reshape(-1, 2)
        blocks = [precision[i : i + 2, i : i + 2] for i in range(0, len(s), 2)]
        scores = [r @ np.linalg.solve(block, r) for r, block in zip(misses, blocks, strict=True)]
        if max(scores) <= limit:
            return model
        model = model.times(np.delete(np.eye(len(s)), 2 * np.argmax(scores) + np.arange(2), 0))


def discounted(model, independence):
    """What neither the pose nor the two distortions explain counts for a share only."""
    shapes = np.linalg.qr(model.h[:, [0, 1, 2, 3, 4, 5, 18, 19]])[0]
    rest = np.eye(len(shapes)) - shapes @ shapes.T
    return model.times(shapes @ shapes.T + np.sqrt(independence) * rest)


def spread_of(covariance):
    """The pose's covariance given the bias, within the reach of a line."""
    across = covariance[POSE, POSE_BIAS]
    spread = covariance[POSE, POSE] - across @ np.linalg.solve(
        covariance[POSE_BIAS, POSE_BIAS], across.T
    )
    return spread * min(1, tuned.linear_reach**2 / np.trace(spread[ROTATION, ROTATION]))


# ---- The modes side by side


class ReferenceFilter:
    """`own` has a Gaussian for each live mode, and `whole` is that of the mixture."""

    def __init__(self, pose, modes, bias_px2):
        self.state, self.history, self.unseen_s = np.r_[pose, dq.ZERO], History(), 0.0
        position = dq.translation(pose)
        ranges = np.repeat([position @ position + 1e-4, 1], 3)
        variances = np.r_[ranges * np.repeat([tuned.vague**2, 1], 3), ranges * tuned.first_speed**2]
        self.whole = Gaussian(
            np.zeros(20), np.diag(np.r_[variances, [bias_px2] * 8]), np.zeros((20, 2))
        )
        self._set_modes(modes)
        noises = np.zeros((8, 20, 20))
        noises[:4, ERROR, ERROR] = walks(position, np.diag([0, tuned.motion_memory_s]))
        self.own = dict.fromkeys(range(modes.count), self.whole)
        self._add_terms((np.zeros((8, 20)), noises, np.zeros((8, 20, 2))))

    def predict(self, step, modes):
        if modes is not self.modes:
            self._set_modes(modes)
        if self.unseen_s:
            self._decay(self.unseen_s, self.unseen_s + step.dt)
        self._switch_modes(step.dt)
        start, root = self.state, np.linalg.cholesky(self.whole.covariance[ERROR, ERROR])
        at_mean = state_from_parts(*parts_from_state(start)[:2], *self.history.mean.reshape(2, 3))
        self.history.mean = np.concatenate(parts_from_state(move(at_mean, step))[2:])
        self.state, jacobian = SigmaPoints(12).propagate(start, root, lambda x: move(x, step))
        jacobian = block_diag(np.linalg.solve(root.T, jacobian.T).T, np.eye(8))
        self._apply(lambda gaussian: gaussian.mapped(jacobian))
        self._add_terms(own_terms(start, self.state, step))
        self.unseen_s += step.dt

    def age_bias(self, correlation, fresh):
        kept, noise = np.repeat([1, correlation], [12, 8]), np.repeat([0, fresh], [12, 8])
        self._apply(lambda gaussian: gaussian.mapped(np.diag(kept), np.diag(noise)))

    def update(self, seen, camera, noise_px, independence, readout_s, timing, camera_twist):
        predicted, spread = self.state, spread_of(self.whole.covariance)
        for iteration in range(8):
            model = linearize(self.state, spread, seen, camera, noise_px, readout_s, camera_twist)
            model = without_outliers(self.wide, model, timing, noise_px)
            information, skews = np.sum(model.h[:, ROTATION] ** 2) / 3, np.sum(model.by_times**2)
            model = discounted(model, independence)
            result = correct(*with_times(self.wide, model, timing))
            step, before, spread = result.mean[ERROR], spread, spread_of(result.covariance)
            units = np.repeat([np.sum(dq.translation(dual_pose(self.state)) ** 2) + 1e-4, 1], 3)
            reach = np.sum((step[POSE] ** 2 + np.abs((spread - before).diagonal())) / units)
            holds = np.sqrt(information) * reach / 2 < tuned.nonlinearity
            if (
                holds and not (iteration == 0 and readout_s and skews * timing[0] > 1)
            ) or iteration == 7:
                break
            step[POSE] *= min(1, 2 * tuned.vague / np.sqrt(reach))
            self._rebase(retract(self.state, step))

        priors = self.own | self.dormant
        logs = np.array([log_likelihood(priors[j], model, timing) for j in sorted(priors)])
        self.chances = self.chances * np.exp(np.maximum(logs - logs.max(), -60))
        self.chances /= self.chances.sum()
        woken = [j for j in self.dormant if self.chances[j] > self.modes.live_probability]
        self.own = {
            j: self._schmidt(priors[j], correct(priors[j], model)) for j in [*self.own, *woken]
        }
        self.dormant = {}
        self._gather()
        if self.unseen_s:
            twist = np.concatenate(parts_from_state(self.state)[2:])
            self.history.note(twist, lift(predicted, self.state)[TWIST], self.unseen_s)
        self.unseen_s = 0.0

    def retime(self, changes):
        self._apply(lambda g: g._replace(mean=g.mean + g.jacobian @ changes))
        self._rebase(retract(self.state, self.whole.mean[ERROR]))

    def _set_modes(self, modes):
        self.modes, self.chances, self.own, self.dormant = modes, np.array(modes.prior), {}, {}
        self.wide = self.whole

    def _decay(self, start_s, end_s):
        history, (position, orientation, *twist) = self.history, parts_from_state(self.state)
        before, after = history.kept(start_s), history.kept(end_s)
        goal = history.mean**3 / (history.mean**2 + history.variance)
        twist = goal + after / before * (np.concatenate(twist) - goal)
        self.state = state_from_parts(position, orientation, *twist.reshape(2, 3))
        noise = np.diag(np.r_[np.zeros(6), history.variance * (before**2 - after**2), np.zeros(8)])
        self._apply(lambda gaussian: gaussian.mapped(np.eye(20), noise))

    def _switch_modes(self, dt):
        modes, leaving = self.modes, 1 - np.exp(-self.modes.change_rate * dt)
        stay, inflow = (1 - leaving) * self.chances, leaving * self.chances @ modes.changes
        least = 0 if self.unseen_s else modes.live_probability
        live = {j: g for j, g in (self.own | self.dormant).items() if self.chances[j] >= least}
        self.own = {j: mix([stay[j], inflow[j]], [g, self.whole]) for j, g in live.items()}
        self.chances, self.dormant = stay + inflow, {}
        for j in range(modes.first_held, modes.count):  # the twist is zero, and certain
            free = np.repeat([1.0, 0, 1], [6, 6, 8])
            self.own[j] = self.own.get(j, self.whole).mapped(
                np.diag(free), np.diag(1e-10 * (1 - free))
            )
            self.own[j].mean[TWIST] = -np.concatenate(parts_from_state(self.state)[2:])

    def _add_terms(self, terms):
        def plus(gaussian, weights):
            pairs = zip(gaussian, terms, strict=True)
            return Gaussian(*(part + np.tensordot(weights, term, 1) for part, term in pairs))

        weights = np.asarray(self.modes.weights)
        self.dormant = {j: plus(self.whole, w) for j, w in enumerate(weights) if j not in self.own}
        self.own = {j: plus(gaussian, weights[j]) for j, gaussian in self.own.items()}
        self._gather()
        floor, shifts = tuned.unforeseen * weights.sum(axis=0), terms[0]
        covariance = plus(self.whole, floor).covariance + shifts.T * floor * (1 - floor) @ shifts
        self.wide = self.whole._replace(covariance=covariance)

    def _gather(self):
        modes = self.own | self.dormant
        self.whole = mix(self.chances[list(modes)], list(modes.values()))
        self._rebase(retract(self.state, self.whole.mean[ERROR]))

    def _rebase(self, state):
        gap, self.state = padded(lift(state, self.state)), state
        self._apply(lambda gaussian: gaussian._replace(mean=gaussian.mean + gap))

    def _apply(self, change):
        self.whole, self.wide = change(self.whole), change(self.wide)
        self.own, self.dormant = (
            {j: change(g) for j, g in x.items()} for x in (self.own, self.dormant)
        )

    @staticmethod
    def _schmidt(prior, posterior):
        """The biases that pass for a pose are allowed for, and never estimated."""
        posterior.covariance[POSE_BIAS, POSE_BIAS] = prior.covariance[POSE_BIAS, POSE_BIAS]
        posterior.mean[POSE_BIAS] = posterior.jacobian[POSE_BIAS] = 0
        return posterior
