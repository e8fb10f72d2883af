"""What a random walk leaves out: real acceleration lasts a while, and real speed is bounded."""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from ..aliases import Error, State
from . import kalman
from .factors import tuned
from .prediction import Process

# The rows of `table`, each in the columns of an error's twist. The lead is the twist less its mean.
MEAN, VARIANCE = 0, 1  # of the twist: m and s^2
SWAY, SWAY_VARIANCE = 2, 3  # the lead's integral, which is the pose's distance from a steady path
CORRECTION, PRODUCT = 4, 5  # the last update's, and the mean product of two in a row
TWIST, NEW = 6, 7  # room


class TwistHistory:
    """Running means over about `motion_memory_s`, axis by axis."""

    def __init__(self) -> None:
        self.table, self.age_s, self.period_s = np.zeros((8, 12)), 0.0, 0.0

    def __reduce__(self) -> tuple:
        return TwistHistory, (), (np.array(self.table), self.age_s, self.period_s)

    def __setstate__(self, state: tuple) -> None:
        self.table, self.age_s, self.period_s = state

    def copy_from(self, other: "TwistHistory") -> None:
        self.table[:, :], self.age_s, self.period_s = other.table, other.age_s, other.period_s

    def note(self, state: State, correction: Error, dt: float) -> None:
        """Take in an update, which came `dt` after the one before."""
        table = self.table
        kalman.write_error(table, TWIST, (state[0], state[0], state[2], state[3]))
        kalman.write_error(table, NEW, correction)
        # The first update after a gap counts like any other.
        share = min(2 * self.period_s / dt, 1.0) if self.period_s > 0 else 1.0
        dt *= share
        # While the track is young its later half counts, and its rough start does not.
        gain = dt / (dt + min(self.age_s / 2, tuned.motion_memory_s))
        self.age_s += dt
        self.period_s += gain * (dt - self.period_s)
        for i in range(ix.TWIST, ix.BIAS):
            table[MEAN, i] += gain * (table[TWIST, i] - table[MEAN, i])
            lead = table[TWIST, i] - table[MEAN, i]
            table[VARIANCE, i] += gain * (lead * lead - table[VARIANCE, i])
            table[SWAY, i] = (1 - gain) * (table[SWAY, i] + lead * dt)
            table[SWAY_VARIANCE, i] += gain * (
                table[SWAY, i] * table[SWAY, i] - table[SWAY_VARIANCE, i]
            )
            table[NEW, i] *= share
            table[PRODUCT, i] += gain * (table[NEW, i] * table[CORRECTION, i] - table[PRODUCT, i])
            table[CORRECTION, i] = table[NEW, i]

    def transform(self, process: Process, state: State) -> None:
        _, _, velocity, spin = kalman.read_error(self.table, MEAN)
        _, _, velocity, spin = process.move((state[0], state[1], velocity, spin))
        kalman.write_error(self.table, MEAN, (velocity, spin, velocity, spin))

    def decayed(self, state: State, start_s: float, end_s: float, noise: Array) -> State:
        """The state between two times since it was measured. Writes the diagonal of `noise`.

        After a time t, a sway of frequency w keeps the share rho = exp(-w^2 t^2 / 2) of its twist's
        lead on the mean m, and the variance (1 - rho^2) s^2 is unknown. The mean of a swaying
        target is mere chance, so only the share m^2 / (m^2 + s^2) of it is believed.
        """
        if noise.shape[0] < 12 or noise.shape[1] < 12:
            raise ValueError("the noise must be at least 12 by 12")
        table = self.table
        kalman.write_error(table, TWIST, (state[0], state[0], state[2], state[3]))
        for i in range(ix.TWIST, ix.BIAS):
            mean, variance = table[MEAN, i], table[VARIANCE, i]
            goal = mean * mean * mean / (mean * mean + variance + 1e-100)
            # w^2 is s^2 / sway^2, and also a^2 / s^2. A drift lowers one, and noise the other.
            by_sway = variance / (table[SWAY_VARIANCE, i] + 1e-100)
            by_change = abs(table[PRODUCT, i]) / (variance * self.period_s * self.period_s + 1e-100)
            rate = max(by_sway, by_change)
            kept = math.exp(-0.5 * rate * (end_s * end_s - start_s * start_s))
            table[TWIST, i] = goal + kept * (table[TWIST, i] - goal)
            noise[i, i] = variance * math.exp(-rate * start_s * start_s) * (1 - kept * kept)
        _, _, velocity, spin = kalman.read_error(table, TWIST)
        return state[0], state[1], velocity, spin

    def lag_variance(self, i: int) -> float:
        """Two images show the twist halfway between them, which has since changed by a dt / 2.

        A random walk's corrections are independent, so their product is (a dt)^2, where a is an
        acceleration that lasts.
        """
        if not 0 <= i < 12:
            raise ValueError("an error has 12 numbers")
        return abs(self.table[PRODUCT, i]) / 4
