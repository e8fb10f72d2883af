"""The modes of an IMM, and how likely each of them makes an observation."""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from ..aliases import Pair, Vector
from .kalman import Kalman


class Modes:
    """`weights` (modes, `TERMS`) say how much of each kind of noise and of drift a mode has.

    `changes` (modes, modes) are the chances of where a change of mode leads, which comes
    `change_rate` times a second. A mode below `live_probability` is dormant. In the last
    `held` modes the target has no twist of its own.
    """

    def __init__(
        self,
        weights: Array,
        prior: Array,
        changes: Array,
        change_rate: float,
        live_probability: float,
        held: int,
    ) -> None:
        count = len(prior)
        if not 0 <= held < count <= ix.MAX_MODES:
            raise ValueError(f"there must be 1 to {ix.MAX_MODES} modes, and fewer held")
        if weights.shape != (count, ix.TERMS) or changes.shape != (count, count):
            raise ValueError("each mode needs its weights, and its chances of change")
        self.count, self.first_held, self.change_rate = count, count - held, change_rate
        self.noises = 1 + max(np.flatnonzero(weights[:, : ix.NOISES].any(axis=0)), default=-1)
        self.live_probability = min(live_probability, 0.5 / count)  # so that one is always live
        self.weights, self.prior, self.changes = weights, prior, changes
        self.by_term = np.pad(weights, ((0, ix.MAX_MODES - count), (0, 0))).T.copy()
        self.recipe: tuple = ()  # a function that gives this very object, and its arguments

    def __reduce__(self) -> tuple:
        """Filters tell sets of modes apart by identity, so a copy is fetched by its `recipe`."""
        return self.recipe


class Workspace(Kalman):
    """Room that any number of filters can share.

    For each mode it holds what the last update found: the log likelihood, the change of the time
    offset that it asks for, with a variance, and for a live mode what `Kalman.miss` gives.
    """

    def __init__(self) -> None:
        Kalman.__init__(self)
        by_mode = np.zeros((6, ix.MAX_MODES))
        self.likelihood, self.offset, self.offset_variance = by_mode[:3]
        self.squared_miss, self.miss_freedom, self.inflow = by_mode[3:]
        # Both are [S | the innovation's slopes by the two times | the innovation]:
        # what each term adds to it, and itself for each lane.
        self._terms = np.zeros((ix.WIDTH, ix.WIDTH + 3, ix.TERMS + 1))
        self._lanes = np.zeros((ix.WIDTH, ix.WIDTH + 3, ix.LANES))

    def update_live(self, j: int, model: Array, count: int, gaussian: Array, timing: Pair) -> None:
        self.innovate(model, count, gaussian, ix.SIZE)
        log_determinant = self.correct(count, gaussian, ix.SIZE)
        zz = za = zb = aa = ab = bb = 0.0
        for i in range(count):
            z, a, b = self.seen[i, ix.MEAN], self.seen[i, ix.BY_READOUT], self.seen[i, ix.BY_OFFSET]
            zz, za, zb = zz + z * z, za + z * a, zb + z * b
            aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
        self._integrate(j, log_determinant, (zz, za, zb), (aa, ab, bb), timing)
        self.squared_miss[j], self.miss_freedom[j] = self.miss(count, self.offset[j])

    def weigh_dormant(
        self, modes: Modes, model: Array, count: int, gaussian: Array, terms: Array, timing: Pair
    ) -> None:
        """Weigh every mode as if it were `gaussian` plus its own share of each of the `terms`.

        One small Cholesky factor waits on its own square roots, so many are worked side by side.
        """
        self.innovate(model, count, gaussian, ix.SIZE)
        self._project(modes, model, count, terms)
        for first in range(0, modes.count, ix.LANES):
            self._factor(modes, first, count)
            for lane in range(min(ix.LANES, modes.count - first)):
                self._read_lane(first + lane, lane, count, timing)

    def _project(self, modes: Modes, model: Array, count: int, terms: Array) -> None:
        """What the readings see of each noise and drift, and last of the Gaussian without any."""
        for i in range(count):
            for j in range(i, count + 3):
                self._terms[i, j, ix.TERMS] = (
                    self.rows[i, j] if j < count else self.seen[i, ix.SIZE + j - count]
                )
            for term in range(modes.noises):
                half = [0.0] * 12
                for k in range(12):
                    slope = model[i, k]
                    if slope != 0:
                        for j in range(12):
                            half[j] += slope * terms[term, k, j]
                for j in range(i, count):
                    even = odd = 0.0
                    for k in range(0, 12, 2):
                        even, odd = (
                            even + half[k] * model[j, k],
                            odd + half[k + 1] * model[j, k + 1],
                        )
                    self._terms[i, j, term] = even + odd
            for term in range(ix.NOISES, ix.TERMS):
                slope = 0.0
                for k in range(12):
                    slope += model[i, k] * terms[ix.NOISES, term - ix.NOISES, k]
                self._terms[i, count + 1, term] = slope * (term == ix.OFFSET)
                self._terms[i, count + 2, term] = slope * (term != ix.OFFSET)

    def _factor(self, modes: Modes, first: int, count: int) -> None:
        """`kalman.triangulate` for `LANES` modes from `first`, with no pivot below one."""
        line, scale = [0.0] * 30, [0.0] * 30
        for i in range(count):
            for j in range(i, count + 3):
                term = self._terms[i, j, ix.TERMS]
                for lane in range(ix.LANES):
                    line[lane] = term
                end = modes.noises if j < count else 0 if j == count else ix.TERMS
                for k in range(0 if j < count else ix.NOISES, end):  # S has noises, the rest drifts
                    term = self._terms[i, j, k]
                    if term != 0:
                        for lane in range(ix.LANES):
                            line[lane] += term * modes.by_term[k, first + lane]
                for k in range(i):
                    for lane in range(ix.LANES):
                        line[lane] -= self._lanes[k, i, lane] * self._lanes[k, j, lane]
                if j == i:
                    for lane in range(ix.LANES):
                        line[lane] = max(line[lane], 1.0)
                        scale[lane] = 1 / math.sqrt(line[lane])
                for lane in range(ix.LANES):
                    self._lanes[i, j, lane] = line[lane] * scale[lane]

    def _read_lane(self, j: int, lane: int, count: int, timing: Pair) -> None:
        determinant, log_determinant = 1.0, 0.0
        zz = za = zb = aa = ab = bb = 0.0
        for i in range(count):
            determinant *= self._lanes[i, i, lane]
            if not determinant < 1e100 or i == count - 1:
                determinant, log_determinant = 1.0, log_determinant + math.log(determinant)
            a, b = self._lanes[i, count, lane], self._lanes[i, count + 1, lane]
            z = self._lanes[i, count + 2, lane]
            zz, za, zb = zz + z * z, za + z * a, zb + z * b
            aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
        self._integrate(j, log_determinant, (zz, za, zb), (aa, ab, bb), timing)

    def _integrate(
        self, j: int, log_determinant: float, with_mean: Vector, of_slopes: Vector, timing: Pair
    ) -> None:
        """The innovation z is linear in the two times, so they can be integrated out (Friedland).

        With its slopes a and b, all whitened, the products are (zz, za, zb) and (aa, ab, bb).
        """
        zz, za, zb = with_mean
        aa, ab, bb = of_slopes
        a, c = timing
        growth = 1 + a * aa + c * bb + a * c * max(aa * bb - ab * ab, 0.0)
        a, b, c = a * (1 + c * bb) / growth, -a * c * ab / growth, c * (1 + a * aa) / growth
        readout, offset = -(a * za + b * zb), -(b * za + c * zb)
        squares = zz + readout * za + offset * zb
        self.likelihood[j] = -0.5 * (squares + math.log(growth)) - log_determinant
        self.offset[j], self.offset_variance[j] = offset, c
