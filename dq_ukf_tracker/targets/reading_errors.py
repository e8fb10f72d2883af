"""What is learned of one camera's readings of one target: their noise, and their bias."""

from __future__ import annotations

import math
import statistics

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array, apply, squared_norm
from ..kernels.aliases import Vector
from ..kernels.filter.bias import Bias
from ..kernels.filter.factors import tuned
from ..kernels.filter.pose_fit import PoseFit
from ..sensors.observation import Observation

_LEAST_VARIANCE, _MOST_VARIANCE = 1e-4, 1e6  # exact or absurd readings must not make it singular


class ReadingErrors:
    """`noise_factor` multiplies the standard deviations that the sensor gives.

    A Kalman filter follows the logarithm of its square, from the residuals that no pose explains.
    """

    def __init__(self) -> None:
        self.bias = Bias()
        self._least = _LEAST_VARIANCE
        self._t = math.inf  # when the noise was last measured
        self._set_noise(0.0, tuned.first_noise_doubt)

    def begin(self, seen: Observation, centre: Vector, poses: Array) -> None:
        """Start from the first image's scatter about the best pose, if that is more than usual."""
        freedom = np.count_nonzero(seen.whitening.any(axis=-1), axis=-1)
        expected = seen.sensor(dq.transform_points(poses[:, None], seen.points - centre))
        misses = (seen.readings - expected).reshape(len(poses), len(freedom), -1)
        scale = freedom.sum() / max(freedom.sum() - 6, 1) / np.maximum(freedom, 1)
        whitened, misfit_px2 = (
            min(map(statistics.median, (scale * squared_norm(x)).tolist()))
            for x in (apply(seen.whitening, misses), misses / (seen.pixel or 1.0))
        )
        if seen.points.shape[1] > 1:
            # A marker's own pixels tell its least noise, so the misfit of a lone one is all bias.
            self._least = 1.0
            self.bias.begin(misfit_px2)
        variance = max(whitened, 1.0) if len(seen.points) > 1 else 1.0
        self._set_noise(math.log(variance), tuned.first_noise_doubt)

    def learn_noise(self, t: float, seen: Observation, fit: PoseFit) -> None:
        gate = fit.gate
        squares, k = fit.alone.cost, gate.kept - 6
        if 2 * gate.kept < gate.offered > 6:  # most fit no pose, so the noise may be far larger
            self._set_noise(2 * math.log(self.noise_factor), tuned.first_noise_doubt)
            return
        if k < 1:
            return
        if seen.slack and gate.kept > 8:  # what the layout's error may explain is no sign of noise
            layout = seen.slack**2 * gate.precision / gate.kept * k
            squares = min(squares, max(squares - layout, k))
        # The log of a chi-square over its freedom k has about this mean and this variance.
        mean, variance = -(1 + 1 / (3 * k)) / k, 2 * (1 + 1 / k) / k
        measured = math.log(max(self.noise_factor**2 * squares / k, _LEAST_VARIANCE)) - mean
        # A chi-square is seldom far too large, so a rise beyond three deviations is a real change.
        rise = max(measured - self._log, 0.0)
        drift, self._t = tuned.noise_drift * max(t - self._t, 0.0), t
        doubt = max(min(self._doubt + drift, tuned.first_noise_doubt), rise**2 - 9 * variance)
        gain = doubt / (doubt + variance)
        self._set_noise(self._log + gain * (measured - self._log), gain * variance)

    def _set_noise(self, log_variance: float, doubt: float) -> None:
        self._log, self._doubt = min(log_variance, math.log(_MOST_VARIANCE)), doubt
        # The mean of a log-normal variance, which allows for how little is known of it.
        self.noise_factor = math.sqrt(max(math.exp(self._log + doubt / 2), self._least))
