"""Fits the whole pattern to the pixels, for markers whose edges run into each other.

The model is the print through a Gaussian blur, averaged along the straight path that it takes
during the exposure, under light that varies linearly, through a tone curve.
"""

import math

import numpy as np

from ...arrays import Array
from ..aliases import Pair
from . import cell_grid as cells
from .cell_grid import CellGrid
from .least_squares import MarkerFit
from .slide import Slide

SMEAR_U, SMEAR_V, BLUR, TONE, INK, SPAN, LIGHT_X, LIGHT_Y, RESIDUAL = range(8, 17)
MAX_PASSES = 14
TRIAL_PASSES, HOPELESS_SHARE = 2, 0.2  # a fit that shows fewer of its edges by then is given up
# At most so many of a cell's pixels are read, and after a search fewer, down to this unrest.
CELL_PIXELS, ROUGH_PIXELS, ROUGH_UNREST = 20.0, 7.0, 3.0
HOPELESS_CORRELATION = 0.3  # a print correlates better than this with itself at any other smear
MIN_CORRELATION, SURE_CORRELATION = 0.5, 0.9  # with nothing to refine, and nothing else to try
MAX_SMEAR_SIDES = 0.85  # in a longer smear nearly every pixel holds light from beyond the print
TRIAL_SMEAR_CELLS = 1.5  # of the smears that are tried in case the prediction is wrong
# A search starts from a lens's usual blur, or one that reaches from each place to the next.
START_BLUR_PX, START_BLUR_CELLS = 1.0, 0.18
MIN_BLUR_PX, MAX_BLUR_CELLS = 0.4, 0.8
TONE_SIGMA, LIGHT_SIGMA = 1.0, 0.1  # priors: gamma 2.2 is a tone of 0.5
UNKNOWN_SIGMA = 1.0  # of the span: more than a surround varies, since many pixels share its error
PLACE_FLOOR_PX = 0.04  # the model's edges are never exactly the image's
TAIL_FREEDOM = 5.0  # of the Student's t that weighs pixels
SETTLED_SHARE = 0.15  # of the blur for a move, and of themselves for the blur and the span
# A cell's shade is as printed, or the opposite, if it is off by under or over these shares.
SAME_SHADE, OPPOSITE_SHADE = 0.35, 0.6
MIN_CLEARANCE = 0.9  # cells of white, without which a lone edge is not as its model has it
SAME, UNCLEAR, OPPOSITE, OUTSIDE, UNREAD = range(5)
CROSSTALK, SMEAR_ERROR = 0.25, 0.005  # as in `edge_fit`, and the share of a smear's length


class PixelFit(MarkerFit):
    def __init__(self) -> None:
        MarkerFit.__init__(self, RESIDUAL)
        self.values = np.zeros(RESIDUAL)  # of its own unknowns; the smear's add to the predicted
        self.verdict = np.zeros((cells.MAX_CELLS, cells.MAX_CELLS), np.uint8)
        self.match = Slide()

    def run(
        self,
        gray: Array,
        blur_px: Pair,
        shift_px: Pair,
        greys: tuple[float, float, float],
        sigma_px: float,
        exposure_s: float,
    ) -> bool:
        """Whether the fit settles. `greys` are the ink, span and noise that it last found, or 0."""
        if not self.check(gray):
            return False
        self.values[:] = 0
        self.exposure_s, self.sigma_px = exposure_s, min(blur_px[0], blur_px[1])
        tone = cells.TONE_PER_SHIFT * (shift_px[0] + shift_px[1]) / (blur_px[0] + blur_px[1])
        self.values[TONE] = cells.clamp(tone, -1, 1)
        self.values[INK], self.values[SPAN], self.noise = greys
        self.slack_px = math.hypot(0.5 * sigma_px, PLACE_FLOOR_PX)
        area, rough = abs(self.area), not self.noise > 0
        if rough and not self._slide(gray, sigma_px):
            return False
        unrest = 3.0
        for passes in range(MAX_PASSES):
            # Pixels are taken on a tilted lattice, which meets every row and every column.
            most = ROUGH_PIXELS if rough else CELL_PIXELS
            self.tilt = int(math.sqrt(max(area / most - 1, 0.0)) + 0.99)
            self._read_all(gray)
            self._count()
            if passes >= TRIAL_PASSES and self.seen_share < HOPELESS_SHARE:
                return False
            if not (self.sites and self.locate(self.grid.centre_u, self.grid.centre_v)):
                return False
            unrest = self._update()
            if unrest < 1 and not (rough and self.tilt):
                break
            rough = rough and unrest > ROUGH_UNREST and passes < MAX_PASSES // 2
        du, dv = self._smear(0.0, 0.0)
        length = math.hypot(du * self.ux + dv * self.vx, du * self.uy + dv * self.vy)
        self.blur_u = self.blur_v = self.sigma_px
        self.shift_u = self.shift_v = self.values[TONE] * self.sigma_px / cells.TONE_PER_SHIFT
        self.ink, self.span = self.values[INK], self.values[SPAN]
        self.softness = self.sigma_px / self.cell_px
        crosstalk = CROSSTALK * self.sigma_px * self.softness * self.softness
        self.model_px = math.hypot(crosstalk, SMEAR_ERROR * length)
        self.smear_px2 = length * length
        self.smear_sigma_px2 = 1 + 4 * self.sigma_px * self.sigma_px + 0.1 * self.smear_px2
        self.speed_px2_s2 = self.speed_px_s * self.speed_px_s if self.blur.instants > 1 else 0.0
        legible = math.hypot(du, dv) < MAX_SMEAR_SIDES * 2 * self.grid.half
        return unrest < 3 and self.span > 0 and legible

    def _focus(self, du: float, dv: float, sigma_px: float) -> int:
        """Set the blur and the smear for the point last located."""
        return self.blur.set(sigma_px / self.width_u, sigma_px / self.width_v, du, dv)

    def _smear(self, x: float, y: float) -> tuple[float, float]:
        """The path of a point during the exposure, in cells."""
        scale = self.exposure_s * self.grid.half
        du = scale * self.flow(self.rates, 0, x, y) + self.values[SMEAR_U]
        return du, scale * self.flow(self.rates, 1, x, y) + self.values[SMEAR_V]

    def _slide(self, gray: Array, sigma_px: float) -> bool:
        """Start from the place and the smear at which the pattern correlates best."""
        grid, match = self.grid, self.match
        du, dv = self._smear(0.0, 0.0)
        length = math.hypot(du, dv)
        # A prediction's error grows with the speed, and so does the smear.
        match.sample(self, gray, 2 * (3 * sigma_px / self.cell_px + length))
        self.locate(grid.centre_u, grid.centre_v)
        self.sigma_px = max(min(self.sigma_px, START_BLUR_PX), START_BLUR_CELLS * self.cell_px)
        self._focus(du, dv, self.sigma_px)
        correlation = match.correlate(grid, self.blur)
        if correlation < HOPELESS_CORRELATION:
            return False
        doubtful = correlation < SURE_CORRELATION or length < 0.4 * TRIAL_SMEAR_CELLS
        trial, best, seed_u, seed_v = max(TRIAL_SMEAR_CELLS, length), 0.0, du, dv
        if doubtful and trial * self.cell_px > 4 * self.sigma_px:  # else the blur hides the smear
            for k in range(4):
                angle = k * math.atan(1.0)
                self._focus(trial * math.cos(angle), trial * math.sin(angle), self.sigma_px)
                correlation = match.correlate(grid, self.blur)
                if correlation > best:
                    best, seed_u, seed_v = correlation, 0.4 * self.blur.du, 0.4 * self.blur.dv
        # No smear at all is a stationary point of the fit, so it starts with some.
        if math.hypot(match.du, match.dv) >= 0.4 * TRIAL_SMEAR_CELLS:
            seed_u, seed_v = match.du, match.dv
        self.values[SMEAR_U], self.values[SMEAR_V] = seed_u - du, seed_v - dv
        self.values[INK], self.values[SPAN], self.noise = match.ink, match.span, match.noise
        self.shift(match.u, match.v)
        self.slack_px = 0.1 * self.cell_px
        return match.correlation > MIN_CORRELATION

    def _read_all(self, gray: Array) -> int:
        self.clear()
        self.sites, self.squares, self.pixels = 0, 0.0, 1e-9
        for i in range(self.grid.first, self.grid.end_u):
            for j in range(self.grid.first, self.grid.end_v):
                self.verdict[i, j] = OUTSIDE
                if self.grid.kind[i, j] != cells.UNKNOWN and self.locate(i + 0.5, j + 0.5):
                    pull, firm = self._read(gray, i + 0.5, j + 0.5, self.grid, i + 0.5, j + 0.5)
                    if firm > 0:
                        self._judge(i, j, pull, firm, self.blur.response())
                    elif self.grey_at(gray, i + 0.5, j + 0.5) >= 0:
                        self.verdict[i, j] = UNREAD  # it lies between pixels
        for n in range(self.grid.lone.shape[0] if self.grid.clearance > MIN_CLEARANCE else 0):
            u, v, model_u, model_v = self.lone_site(n)
            if self.locate(u, v):
                self._read(gray, u, v, self.lone_model, model_u, model_v)
        return 0

    def _read(
        self, gray: Array, u: float, v: float, model: CellGrid, model_u: float, model_v: float
    ) -> tuple[float, float]:
        """Add the equations of the cell round (u, v). Returns its shade's pull and firmness."""
        grid, half = self.grid, self.grid.half
        x, y = (u - grid.centre_u) / half, (v - grid.centre_v) / half
        px, py = self.px, self.py
        # Perspective and the lens bend a large cell: by this much at its sides.
        self.project(u + 0.5, v)
        aa, ba = self.to_cells(self.px - px - 0.5 * self.ux, self.py - py - 0.5 * self.uy)
        self.project(u, v + 0.5)
        ab, bb = self.to_cells(self.px - px - 0.5 * self.vx, self.py - py - 0.5 * self.vy)
        du, dv = self._smear(x, y)
        self._focus(du, dv, self.sigma_px)
        ink, span, tone = self.values[INK], self.values[SPAN], math.exp(self.values[TONE])
        wide, high = 0.5 * (abs(self.ux) + abs(self.vx)), 0.5 * (abs(self.uy) + abs(self.vy))
        left, right = int(max(px - wide + 1, 0.0)), int(max(px + wide + 1, 0.0))
        top, bottom = int(max(py - high + 1, 0.0)), int(max(py + high + 1, 0.0))
        period = self.tilt * self.tilt + 1
        pull_u = pull_v = firm_u = firm_v = pull = firm = 0.0
        for row in range(top, min(bottom, gray.shape[0])):
            column = left + (period - (left + self.tilt * row) % period) % period - period
            while column + period < min(right, gray.shape[1]):
                column += period
                a, b = self.to_cells(column - px, row - py)
                if not (-0.5 <= a < 0.5 and -0.5 <= b < 0.5):
                    continue
                a, b = a - 4 * (aa * a * a + ab * b * b), b - 4 * (ba * a * a + bb * b * b)
                light = self.blur.expose(model, model_u + a, model_v + b)
                curve = 1 / (1 + (tone - 1) * light)
                shade, here_x, here_y = tone * light * curve, x + a / half, y + b / half
                lit = 1 + self.values[LIGHT_X] * here_x + self.values[LIGHT_Y] * here_y
                grey, gain = ink + span * shade, lit * span * tone * curve * curve
                residual = gray[row, column] - lit * grey
                by_u, by_v = -gain * self.blur.by_u, -gain * self.blur.by_v
                slope_u, slope_v = by_u / self.width_u, by_v / self.width_v
                self.row[SMEAR_U] = gain * self.blur.by_du
                self.row[SMEAR_V] = gain * self.blur.by_dv
                self.row[BLUR] = gain * self.blur.by_blur
                self.row[TONE] = lit * span * shade * (1 - shade)
                self.row[INK], self.row[SPAN], self.row[RESIDUAL] = lit, lit * shade, residual
                self.row[LIGHT_X], self.row[LIGHT_Y] = grey * here_x, grey * here_y
                stray = UNKNOWN_SIGMA * span * self.blur.unknown
                slack = (slope_u * slope_u + slope_v * slope_v) * self.slack_px * self.slack_px
                precision = 1 / (self.noise + stray * stray + slack)
                square = residual * residual * precision
                weight = precision * (TAIL_FREEDOM + 1) / (TAIL_FREEDOM + square)
                self.add(half * by_u, half * by_v, here_x, here_y, weight)
                self.squares += weight * residual * residual * precision
                self.pixels += precision
                pull_u, firm_u = pull_u + weight * slope_u * residual, firm_u + weight * slope_u**2
                pull_v, firm_v = pull_v + weight * slope_v * residual, firm_v + weight * slope_v**2
                pull, firm = pull + precision * gain * residual, firm + precision * gain * gain
        if firm > 0:
            self._note(0, x, y, self.width_u, pull_u, firm_u)
            self._note(1, x, y, self.width_v, pull_v, firm_v)
        return pull, firm

    def _note(self, axis: int, x: float, y: float, width: float, pull: float, firm: float) -> int:
        if firm * width * width > 1:  # else it says nothing of where it is
            k = self.sites
            self.axis[k], self.x[k], self.y[k], self.width_px[k] = axis, x, y, width
            self.miss_px[k], self.weight[k], self.sites = pull / firm, firm, k + 1
        return 0

    def _judge(self, i: int, j: int, pull: float, firm: float, response: float) -> int:
        off = pull / (firm * response) * (1 - 2 * self.grid.shade[i, j])
        if firm * response * response * SAME_SHADE * SAME_SHADE < 1:
            self.verdict[i, j] = UNREAD if self.grid.kind[i, j] != cells.CODED else UNCLEAR
        elif abs(off) < SAME_SHADE:
            self.verdict[i, j] = SAME
        else:
            self.verdict[i, j] = OPPOSITE if off > OPPOSITE_SHADE else UNCLEAR
        return 0

    def _prior(self, k: int, sigma: float) -> int:
        self.damping[k] = 1 / (sigma * sigma)
        self.gram[k, RESIDUAL] -= self.damping[k] * self.values[k]
        return 0

    def _update(self) -> float:
        """One Gauss-Newton step. The result is under 1 if the model is linear that far."""
        du, dv = self._smear(0.0, 0.0)
        self._focus(du, dv, self.sigma_px)
        length = math.hypot(du, dv)
        self.damping[SMEAR_U] = self.damping[SMEAR_V] = 16 / (length * length + 1e-3)
        self.damping[BLUR], self.damping[INK], self.damping[SPAN] = 10.0, 1e-6, 1e-6
        self._prior(TONE, TONE_SIGMA)
        self._prior(LIGHT_X, LIGHT_SIGMA)
        self._prior(LIGHT_Y, LIGHT_SIGMA)
        self.solve()
        self.move(self.step)
        for k in range(SMEAR_U, RESIDUAL):
            limit = 0.5 * length if k < BLUR else 0.5 if k < INK else 255.0
            self.values[k] += cells.clamp(self.step[k], -limit, limit)
        self.values[TONE] = cells.clamp(self.values[TONE], -3, 3)
        for k in range(self.sites):
            moved = self.flow(self.step, self.axis[k], self.x[k], self.y[k])
            self.miss_px[k] -= moved * self.grid.half * self.width_px[k]
        # The instants must stay close enough to make a smooth ramp.
        least_px = max(0.5 * length * self.cell_px / cells.MAX_INSTANTS, MIN_BLUR_PX)
        old_px, noise, slack_px = self.sigma_px, self.noise, self.slack_px
        blur_px = old_px * math.exp(cells.clamp(self.step[BLUR], -0.5, 0.5))
        self.sigma_px = min(max(blur_px, least_px), MAX_BLUR_CELLS * self.cell_px)
        self.noise = max(noise * self.squares / self.pixels, 1.0 / 12)
        step_px = self.rms_px(self.step)
        self.slack_px = math.hypot(step_px, PLACE_FLOOR_PX)
        smear_px = math.hypot(self.step[SMEAR_U], self.step[SMEAR_V]) * self.cell_px
        change = max(abs(self.sigma_px / old_px - 1), abs(self.step[SPAN] / self.values[SPAN]))
        change = max(change, max(step_px, 0.1 * smear_px) / old_px)
        # The weights must have settled too, for they become the whitening.
        weights = max(noise / self.noise, self.noise / noise) / 2
        return max(change / SETTLED_SHARE, max(weights, slack_px / (0.25 * old_px)))

    def _count(self) -> int:
        """Tally the cell sides by the shades of the cells that they part."""
        grid = self.grid
        self.tally[:, :] = 0
        edges = 1e-9
        for axis in range(2):
            for i in range(grid.first, grid.end_u):
                for j in range(grid.first, grid.end_v):
                    a, b = i - 1 + axis, j - axis
                    if grid.kind[i, j] == cells.UNKNOWN or grid.kind[a, b] == cells.UNKNOWN:
                        continue
                    low = min(self.verdict[i, j], self.verdict[a, b])
                    high = max(self.verdict[i, j], self.verdict[a, b])
                    inner = max(grid.kind[i, j], grid.kind[a, b]) == cells.CODED
                    if grid.shade[i, j] != grid.shade[a, b]:
                        edges += inner or high != UNREAD
                        if high < OUTSIDE:
                            verdict = 0 if high == SAME else 2 if low == OPPOSITE else 1
                            self.tally[1 if inner else 0, verdict] += 1
                    elif inner and high < OUTSIDE:
                        self.tally[2, 2 if low == SAME and high == OPPOSITE else 0] += 1
        self.seen_share = (self.tally[0, 0] + self.tally[1, 0]) / edges
        return 0
