"""The modes of an IMM, and how likely each of them makes an observation."""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from ..aliases import Pair
from .factors import tuned
from .kalman import Kalman


class Modes:
    """`weights` (modes, `TERMS`) say how much of each term a mode adds to the prediction.

    `changes` (modes, modes) are the chances of where a change of mode leads. In the last `held`
    modes the target has no twist of its own.
    """

    def __init__(self, weights: Array, prior: Array, changes: Array, held: int) -> None:
        count = len(prior)
        if not (0 <= held <= count and 0 < count <= ix.MAX_MODES):
            raise ValueError(f"there must be 1 to {ix.MAX_MODES} modes, and no more held")
        if weights.shape != (count, ix.TERMS) or changes.shape != (count, count):
            raise ValueError("each mode needs its weights, and its chances of change")
        self.count, self.first_held, self.change_rate = count, count - held, tuned.change_rate
        self.live_probability = min(tuned.live_probability, 0.5 / count)  # one is always live
        self.weights, self.prior, self.changes = weights, prior, changes
        self.totals, self.by_term = weights.sum(axis=0), np.zeros((ix.TERMS, ix.MAX_MODES))
        np.asarray(self.by_term)[:, :count] = weights.T
        self.recipe: tuple = ()  # a function that gives this very object, and its arguments

    def __reduce__(self) -> tuple:
        """Filters tell sets of modes apart by identity, so a copy is fetched by its `recipe`."""
        return self.recipe


class Workspace(Kalman):
    """Room that any number of filters can share.

    For each mode it holds what the last update found: the log likelihood, and the change of the
    time offset that it asks for, with a variance.
    """

    def __init__(self) -> None:
        Kalman.__init__(self)
        by_mode = np.zeros((4, ix.MAX_MODES))
        self.likelihood, self.offset, self.offset_variance, self.inflow = by_mode
        # Both are [S | the innovation's Jacobian by the two times | the innovation]: the part of
        # each term and last of the shared Gaussian, and the whole for each lane.
        self._parts = np.zeros((ix.WIDTH, ix.WIDTH + 3, ix.TERMS + 1))
        self._lanes = np.zeros((ix.WIDTH, ix.WIDTH + 3, ix.LANES))

    def update_live(self, j: int, model: Array, count: int, gaussian: Array, timing: Pair) -> None:
        self.innovate(model, count, gaussian, ix.SIZE)
        self._weigh(j, count, self.correct(count, gaussian, ix.SIZE), timing)

    def weigh_dormant(
        self, modes: Modes, model: Array, count: int, shared: Array, terms: Array, timing: Pair
    ) -> None:
        """Weigh every mode as if it were the Gaussian `shared` plus its weights times `terms`.

        S and the innovation are linear in the weights, so each term is projected only once.
        """
        for term in range(ix.TERMS):
            if modes.totals[term] > 0:
                self.project(model, count, terms[term], 12)
                self._keep_part(term, count)
        self.innovate(model, count, shared, ix.SIZE)
        self._keep_part(ix.TERMS, count)
        for j in range(modes.count):
            lane = j % ix.LANES
            if lane == 0:
                self._triangulate_lanes(modes, j, count)
            self._weigh(j, count, self._read_lane(lane, count), timing)

    def _keep_part(self, part: int, count: int) -> None:
        for i in range(count):
            for j in range(i, count):
                self._parts[i, j, part] = self.root[i, j]
            self._parts[i, count, part] = self.cross[i, ix.READOUT]
            self._parts[i, count + 1, part] = self.cross[i, ix.OFFSET]
            self._parts[i, count + 2, part] = self.cross[i, ix.VALUE]

    def _triangulate_lanes(self, modes: Modes, first: int, count: int) -> None:
        """`kalman.triangulate` for `LANES` modes from `first`, with no pivot below one.

        One small Cholesky factor waits on its own square roots, so many are worked side by side.
        """
        line, scale = [0.0] * 24, [0.0] * 24
        for i in range(count):
            for j in range(i, count + 3):
                part = self._parts[i, j, ix.TERMS]
                for lane in range(ix.LANES):
                    line[lane] = part
                for term in range(ix.TERMS):
                    part = self._parts[i, j, term]
                    if part != 0 and modes.totals[term] > 0:
                        for lane in range(ix.LANES):
                            line[lane] += part * modes.by_term[term, first + lane]
                for k in range(i):
                    for lane in range(ix.LANES):
                        line[lane] -= self._lanes[k, i, lane] * self._lanes[k, j, lane]
                if j == i:
                    for lane in range(ix.LANES):
                        line[lane] = max(line[lane], 1.0)
                        scale[lane] = 1 / math.sqrt(line[lane])
                for lane in range(ix.LANES):
                    self._lanes[i, j, lane] = line[lane] * scale[lane]

    def _read_lane(self, lane: int, count: int) -> float:
        """Leave in `cross`, and give, what `correct` would for that lane's mode."""
        determinant, log_determinant = 1.0, 0.0
        for i in range(count):
            determinant *= self._lanes[i, i, lane]
            if not determinant < 1e100:
                determinant, log_determinant = 1.0, log_determinant + math.log(determinant)
            self.cross[i, ix.READOUT] = self._lanes[i, count, lane]
            self.cross[i, ix.OFFSET] = self._lanes[i, count + 1, lane]
            self.cross[i, ix.VALUE] = self._lanes[i, count + 2, lane]
        return log_determinant + math.log(determinant)

    def _weigh(self, j: int, count: int, log_determinant: float, timing: Pair) -> None:
        """The whitened innovation is z + a readout + b offset. Integrate those two out (Friedland).

        With G = [a b] and their variances T, they are -C G^T z, where C = (T^-1 + G^T G)^-1.
        """
        zz = za = zb = aa = ab = bb = 0.0
        for i in range(count):
            z, a, b = self.cross[i, ix.VALUE], self.cross[i, ix.READOUT], self.cross[i, ix.OFFSET]
            zz, za, zb = zz + z * z, za + z * a, zb + z * b
            aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
        ta, tb = timing
        growth = 1 + ta * aa + tb * bb + ta * tb * max(aa * bb - ab * ab, 0.0)  # det(I + T G^T G)
        caa, cab, cbb = ta * (1 + tb * bb), -ta * tb * ab, tb * (1 + ta * aa)  # C times that
        readout, offset = -(caa * za + cab * zb) / growth, -(cab * za + cbb * zb) / growth
        squares = zz + readout * za + offset * zb
        self.likelihood[j] = -0.5 * (squares + math.log(growth)) - log_determinant
        self.offset[j], self.offset_variance[j] = offset, cbb / growth
