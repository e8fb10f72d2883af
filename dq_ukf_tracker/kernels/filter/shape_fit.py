"""What one observation says by itself, owing nothing to the motion model."""

import numpy as np

from ...arrays import Array
from .. import indices as ix
from .. import rigid
from ..aliases import Vector
from . import kalman
from .factors import tuned
from .gating import Gate
from .mixture import Mixture
from .readings import Readings


class ShapeFit:
    """The least-squares fit of a free pose and the distortion. The .pxd file lists its results."""

    def __init__(self) -> None:
        self.rows = np.zeros((8, 12))
        self._geometry, self.residuals = np.zeros((6, 6)), np.zeros((0, 0))

    def run(self, seen: Readings, prior: Mixture, gram: Array, gate: Gate, at: Vector) -> None:
        """`gram` is of the groups that `gate` has accepted."""
        if self.residuals.shape[0] < seen.groups or self.residuals.shape[1] != seen.height:
            self.residuals = np.zeros((seen.groups, seen.height))
        # A prior on the pose that only holds what the points leave open. It must not outweigh
        # them, however noisy they are thought to be, or that belief would confirm itself.
        loose = tuned.linear_reach * max(seen.noise_factor, 1.0)
        self._position = at
        self._solve(prior, gram, loose)
        self._geometry[:, :] = 0.0
        for g in range(seen.groups):
            is_accepted = gate.scores[g] == 0
            is_whole = is_accepted and gate.freedoms[g] == seen.height
            for i in range(seen.height):
                residual = seen.raw[g, i, ix.VALUE]
                for k in range(6):
                    residual -= seen.raw[g, i, k] * self.rows[k, 8]
                    if is_accepted:
                        for j in range(6):
                            self._geometry[k, j] += seen.raw[g, i, k] * seen.raw[g, i, j]
                self.residuals[g, i] = residual if is_whole else 0.0
        points = (seen.groups - gate.rejected) * seen.members
        self._per_point = 1 / (points * seen.pixel * seen.pixel + 1e-100)

    def lens_covariance(self, shift_px: float, stretch_px: float, tilt2: float, out: Array) -> None:
        """The pose's covariance (6, 6) if its image is off by a shift, and by a stretch per point.

        It is (H^T H / stretch^2 + prior)^-1, plus the shift across the line of sight.
        Near the frontal view a line cannot tell, and `tilt2` bounds the variances.
        """
        if out.shape[0] != 6 or out.shape[1] != 6:
            raise ValueError("the covariance must be 6 by 6")
        rows, geometry = self.rows, self._geometry
        squared_range = rigid.squared_range(self._position)
        # A lens errs alike at neighbouring points, so more than four do not help.
        weight = 4 * self._per_point / (stretch_px * stretch_px + 1e-20)
        for i in range(6):
            for j in range(6):
                rows[i, j], rows[i, 6 + j] = weight * geometry[i, j], 1.0 * (i == j)
            rows[i, i] += 1 / ((tilt2 + 1e-20) * (squared_range if i < 3 else 1.0))
        kalman.triangulate(rows, 6, 12, 1e-20)
        rows[6, 0], rows[6, 1], rows[6, 2] = rigid.unit(self._position)
        per_metre2 = self._per_point * (geometry[0, 0] + geometry[1, 1] + geometry[2, 2]) / 2
        across = shift_px * shift_px / (per_metre2 + 1e-20)
        for i in range(6):
            for j in range(6):
                total = across * ((i == j) - rows[6, i] * rows[6, j]) if i < 3 and j < 3 else 0.0
                for k in range(6):
                    total += rows[k, 6 + i] * rows[k, 6 + j]
                out[i, j] = total

    def _solve(self, prior: Mixture, gram: Array, loose: float) -> None:
        """Minimise |z - H (pose, distortion)|^2 plus the distortion's prior, by normal equations.

        Their right-hand side is column 8 of `rows`, and its Jacobian by the readout time column 9.
        Column 8 is left with the pose that fits best without any distortion.
        """
        rows, first = self.rows, ix.DISTORTION
        innovation, readout = ix.VALUE, ix.READOUT
        squared_range = rigid.squared_range(self._position)
        for i in range(8):  # the pose, then the distortion
            row = i if i < 6 else first + i - 6
            for j in range(i, 8):
                rows[i, j] = gram[row, j if j < 6 else first + j - 6]
            rows[i, 8], rows[i, 9] = gram[row, innovation], -gram[row, readout]
            if i < 6:
                rows[i, i] += 1 / (loose * loose * (squared_range if i < 3 else 1.0))
        cost = self.misfit = gram[innovation, innovation]
        gradient, information = gram[innovation, readout], gram[readout, readout]
        for i in range(2):
            mean = prior.gaussians[ix.MIXTURE, first + i, ix.VALUE]
            jacobian = prior.gaussians[ix.MIXTURE, first + i, ix.READOUT]
            precision = 1 / prior.gaussians[ix.MIXTURE, first + i, first + i]
            rows[6 + i, 6 + i] += precision
            rows[6 + i, 8] += precision * mean
            rows[6 + i, 9] += precision * jacobian
            cost += precision * mean * mean
            gradient -= precision * mean * jacobian
            information += precision * jacobian * jacobian
        kalman.triangulate(rows, 8, 10, 1e-20)
        self.cost = cost - kalman.column_product(rows, 8, 8, 8)
        gradient += kalman.column_product(rows, 8, 8, 9)
        self.readout_evidence = (gradient, information - kalman.column_product(rows, 8, 9, 9))
        for i in range(5, -1, -1):
            self.misfit = max(self.misfit - rows[i, 8] * rows[i, 8], 0.0)
            for k in range(i + 1, 6):
                rows[i, 8] -= rows[i, k] * rows[k, 8]
            rows[i, 8] /= rows[i, i]
