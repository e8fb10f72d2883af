"""Fits the whole pattern to the pixels, for markers whose edges run into each other.

The model is the print through a Gaussian blur, averaged along the straight path that it takes
during the exposure, under light that varies linearly, through a tone curve.
"""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from ..aliases import Pair
from . import blur as blurs
from . import cell_grid as cells
from .blur import Blur
from .cell_grid import CellGrid
from .least_squares import MarkerFit
from .slide import Slide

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
    """It takes a block of cells at a time, and their pixels in blocks too."""

    def __init__(self) -> None:
        MarkerFit.__init__(self, ix.RESIDUAL)
        self.values = np.zeros(ix.RESIDUAL)  # of its own unknowns; the smear's add to the predicted
        self.verdict = np.zeros((cells.MAX_CELLS, cells.MAX_CELLS), np.uint8)
        self.match, self._blur = Slide(), Blur()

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
        self.values[ix.TONE] = cells.clamp(tone, -1, 1)
        self.values[ix.INK], self.values[ix.SPAN], self.noise = greys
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
        self.shift_u = self.shift_v = self.values[ix.TONE] * self.sigma_px / cells.TONE_PER_SHIFT
        self.ink, self.span = self.values[ix.INK], self.values[ix.SPAN]
        self.softness = self.sigma_px / self.cell_px
        crosstalk = CROSSTALK * self.sigma_px * self.softness * self.softness
        self.model_px = math.hypot(crosstalk, SMEAR_ERROR * length)
        self.smear_px2 = length * length
        self.smear_sigma_px2 = 1 + 4 * self.sigma_px * self.sigma_px + 0.1 * self.smear_px2
        path = math.hypot(du * self.width_u, dv * self.width_v) / self.sigma_px
        self.speed_px2_s2 = (
            self.speed_px_s * self.speed_px_s if self._blur.set_path(path) > 1 else 0
        )
        legible = math.hypot(du, dv) < MAX_SMEAR_SIDES * 2 * self.grid.half
        return unrest < 3 and self.span > 0 and legible

    def _correlate(self, du: float, dv: float) -> float:
        """With one smear, and the blur at the point last located."""
        per_u, per_v = self.width_u / self.sigma_px, self.width_v / self.sigma_px
        return self.match.correlate(self.grid, self._blur, (per_u, per_v), (du, dv))

    def _smear(self, x: float, y: float) -> tuple[float, float]:
        """The path of a point during the exposure, in cells."""
        scale = self.exposure_s * self.grid.half
        du = scale * self.flow(self.rates, 0, x, y) + self.values[ix.SMEAR_U]
        return du, scale * self.flow(self.rates, 1, x, y) + self.values[ix.SMEAR_V]

    def _slide(self, gray: Array, sigma_px: float) -> bool:
        """Start from the place and the smear at which the pattern correlates best."""
        grid, match = self.grid, self.match
        du, dv = self._smear(0.0, 0.0)
        length = math.hypot(du, dv)
        # A prediction's error grows with the speed, and so does the smear.
        match.sample(self, gray, 2 * (3 * sigma_px / self.cell_px + length))
        self.locate(grid.centre_u, grid.centre_v)
        self.sigma_px = max(min(self.sigma_px, START_BLUR_PX), START_BLUR_CELLS * self.cell_px)
        correlation = self._correlate(du, dv)
        if correlation < HOPELESS_CORRELATION:
            return False
        doubtful = correlation < SURE_CORRELATION or length < 0.4 * TRIAL_SMEAR_CELLS
        trial, best, seed_u, seed_v = max(TRIAL_SMEAR_CELLS, length), 0.0, du, dv
        if doubtful and trial * self.cell_px > 4 * self.sigma_px:  # else the blur hides the smear
            for k in range(4):
                way_u, way_v = math.cos(k * math.atan(1.0)), math.sin(k * math.atan(1.0))
                correlation = self._correlate(trial * way_u, trial * way_v)
                if correlation > best:
                    best, seed_u, seed_v = correlation, 0.4 * trial * way_u, 0.4 * trial * way_v
        # No smear at all is a stationary point of the fit, so it starts with some.
        if math.hypot(match.du, match.dv) >= 0.4 * TRIAL_SMEAR_CELLS:
            seed_u, seed_v = match.du, match.dv
        self.values[ix.SMEAR_U], self.values[ix.SMEAR_V] = seed_u - du, seed_v - dv
        self.values[ix.INK], self.values[ix.SPAN], self.noise = match.ink, match.span, match.noise
        self.shift(match.u, match.v)
        self.slack_px = 0.1 * self.cell_px
        return match.correlation > MIN_CORRELATION

    def _read_all(self, gray: Array) -> int:
        self.clear()
        grid, at, count = self.grid, self.places, 0
        self.sites, self.squares, self.pixels = 0, 0.0, 1e-9
        for i in range(grid.first, grid.end_u):
            for j in range(grid.first, grid.end_v):
                if grid.kind[i, j] != cells.UNKNOWN:
                    at.u[count], at.v[count] = i + 0.5, j + 0.5
                    self._u[count], self._v[count], count = i + 0.5, j + 0.5, count + 1
                if count == ix.BLOCK or (i == grid.end_u - 1 and j == grid.end_v - 1):
                    self._read(gray, grid, count)
                    count = self._judge(gray, count)
        count = grid.lone.shape[0] if grid.clearance > MIN_CLEARANCE else 0
        for n in range(count):
            at.u[n], at.v[n], self._u[n], self._v[n] = self.lone_site(n)
        return self._read(gray, self.lone_model, count)

    def _read(self, gray: Array, model: CellGrid, count: int) -> int:
        """Add the equations of the cells round the places."""
        at, longest, waiting = self.places, 0.0, 0
        self.locate_all(count)
        at.copy_shifted(count, 3, 0.5, 0.0)
        at.copy_shifted(count, 4, 0.0, 0.5)
        self.project_all(3 * count, 5 * count)
        for k in range(count):
            du, dv = self._smear(self._x_of(k), self._y_of(k))
            self._du[k], self._dv[k], du, dv = du, dv, du * at.width_u[k], dv * at.width_v[k]
            longest = max(longest, du * du + dv * dv) if at.is_sound(k) else longest
            for n in range(6):
                self._sums[k][n] = 0
        self._blur.set_path(math.sqrt(longest) / self.sigma_px)
        for k in range(count):
            if at.is_sound(k):
                waiting = self._take_pixels(gray, model, k, count, waiting)
        self._add_pixels(model, waiting)
        for k in range(count):
            self._note(0, k, at.width_u[k], self._sums[k][0], self._sums[k][1])
            self._note(1, k, at.width_v[k], self._sums[k][2], self._sums[k][3])
        return 0

    def _x_of(self, k: int) -> float:
        return (self.places.u[k] - self.grid.centre_u) * self.per_half

    def _y_of(self, k: int) -> float:
        return (self.places.v[k] - self.grid.centre_v) * self.per_half

    def _take_pixels(self, gray: Array, model: CellGrid, k: int, count: int, n: int) -> int:
        """Append one cell's pixels to the `n` that wait. Returns how many wait then."""
        at, blur = self.places, self._blur
        px, py, ux, uy, vx, vy = at.x[k], at.y[k], at.ux[k], at.uy[k], at.vx[k], at.vy[k]
        # Perspective and the lens bend a large cell: by this much at its sides.
        side = 3 * count + k
        aa, ba = at.to_cells(k, at.x[side] - px - 0.5 * ux, at.y[side] - py - 0.5 * uy)
        side += count
        ab, bb = at.to_cells(k, at.x[side] - px - 0.5 * vx, at.y[side] - py - 0.5 * vy)
        wide, high = 0.5 * (abs(ux) + abs(vx)), 0.5 * (abs(uy) + abs(vy))
        left, right = int(max(px - wide + 1, 0.0)), int(max(px + wide + 1, 0.0))
        top, bottom = int(max(py - high + 1, 0.0)), int(max(py + high + 1, 0.0))
        period, each = self.tilt * self.tilt + 1, 1 / at.area[k]
        per_u, per_v = at.width_u[k] / self.sigma_px, at.width_v[k] / self.sigma_px
        for row in range(top, min(bottom, gray.shape[0])):
            column = left - period
            if self.tilt:
                column += (period - (left + self.tilt * row) % period) % period
            while column + period < min(right, gray.shape[1]):
                column += period
                a = ((column - px) * vy - (row - py) * vx) * each
                b = ((row - py) * ux - (column - px) * uy) * each
                is_inside = (a >= -0.5) & (a < 0.5) & (b >= -0.5) & (b < 0.5)
                a, b = a - 4 * (aa * a * a + ab * b * b), b - 4 * (ba * a * a + bb * b * b)
                blur.u[n], blur.v[n] = self._u[k] + a, self._v[k] + b
                blur.per_u[n], blur.per_v[n] = per_u, per_v
                blur.du[n], blur.dv[n] = self._du[k], self._dv[k]
                self.at_x[n] = self._x_of(k) + a * self.per_half
                self.at_y[n] = self._y_of(k) + b * self.per_half
                self._cell[n], self._grey[n] = k, gray[row, column]
                n += is_inside  # a branch would often be mispredicted
                if n == ix.BLOCK:
                    n = self._add_pixels(model, n)
        return n

    def _add_pixels(self, model: CellGrid, count: int) -> int:
        """Add their equations, and their pulls and firmness to their cells'. Returns zero."""
        blur, half, noise, freedom = self._blur, self.grid.half, self.noise, TAIL_FREEDOM
        ink, span, tone = self.values[ix.INK], self.values[ix.SPAN], math.exp(self.values[ix.TONE])
        light_x, light_y = self.values[ix.LIGHT_X], self.values[ix.LIGHT_Y]
        per_px, slack_px, stray_grey = 1 / self.sigma_px, self.slack_px, UNKNOWN_SIGMA * span
        squares = pixels = 0.0
        blur.expose(model, count)
        for k in range(count):
            curve = 1 / (1 + (tone - 1) * blur.light[k])
            shade = tone * blur.light[k] * curve
            lit = 1 + light_x * self.at_x[k] + light_y * self.at_y[k]
            grey, gain = ink + span * shade, lit * span * tone * curve * curve
            residual = self._grey[k] - lit * grey
            by_u, by_v = -gain * blur.by_u[k], -gain * blur.by_v[k]
            slope_u, slope_v = by_u * per_px / blur.per_u[k], by_v * per_px / blur.per_v[k]
            self.by_x[k], self.by_y[k] = half * by_u, half * by_v
            self.equations[ix.SMEAR_U][k] = gain * blur.by_du[k]
            self.equations[ix.SMEAR_V][k] = gain * blur.by_dv[k]
            self.equations[ix.BLUR][k] = gain * blur.by_blur[k]
            self.equations[ix.TONE][k] = lit * span * shade * (1 - shade)
            self.equations[ix.INK][k], self.equations[ix.SPAN][k] = lit, lit * shade
            self.equations[ix.LIGHT_X][k] = grey * self.at_x[k]
            self.equations[ix.LIGHT_Y][k] = grey * self.at_y[k]
            self.equations[ix.RESIDUAL][k] = residual
            stray = stray_grey * blur.unknown[k]
            slack = (slope_u * slope_u + slope_v * slope_v) * slack_px * slack_px
            precision = 1 / (noise + stray * stray + slack)
            square = residual * residual * precision
            self.weights[k] = weight = precision * (freedom + 1) / (freedom + square)
            squares, pixels = squares + weight * square, pixels + precision
            self._terms[0][k], self._terms[1][k] = (
                weight * slope_u * residual,
                weight * slope_u * slope_u,
            )
            self._terms[2][k], self._terms[3][k] = (
                weight * slope_v * residual,
                weight * slope_v * slope_v,
            )
            self._terms[4][k], self._terms[5][k] = (
                precision * gain * residual,
                precision * gain * gain,
            )
        self.squares, self.pixels = self.squares + squares, self.pixels + pixels
        for k in range(count):
            for n in range(6):
                self._sums[self._cell[k]][n] += self._terms[n][k]
        return self.add_equations(count)

    def _note(self, axis: int, place: int, width: float, pull: float, firm: float) -> int:
        if firm * width * width > 1:  # else it says nothing of where it is
            k = self.sites
            self.axis[k], self.width_px[k] = axis, width
            self.x[k], self.y[k] = self._x_of(place), self._y_of(place)
            self.miss_px[k], self.weight[k], self.sites = pull / firm, firm, k + 1
        return 0

    def _judge(self, gray: Array, count: int) -> int:
        """Whether each cell that was just read has its printed shade. Returns zero."""
        at, blur = self.places, self._blur
        for k in range(count):
            blur.per_u[k], blur.per_v[k] = (
                at.width_u[k] / self.sigma_px,
                at.width_v[k] / self.sigma_px,
            )
            blur.du[k], blur.dv[k] = self._du[k], self._dv[k]
        blur.respond(count)
        for k in range(count):
            i, j = int(at.u[k]), int(at.v[k])
            pull, firm, response = self._sums[k][4], self._sums[k][5], blur.light[k]
            off = pull / (firm * response) * (1 - 2 * self.grid.shade[i, j])
            if not firm > 0:  # it lies between pixels, or outside the image
                is_inside = at.is_sound(k) and self.grey_of(gray, k) >= 0
                self.verdict[i, j] = UNREAD if is_inside else OUTSIDE
            elif firm * response * response * SAME_SHADE * SAME_SHADE < 1:
                self.verdict[i, j] = UNREAD if self.grid.kind[i, j] != cells.CODED else UNCLEAR
            elif abs(off) < SAME_SHADE:
                self.verdict[i, j] = SAME
            else:
                self.verdict[i, j] = OPPOSITE if off > OPPOSITE_SHADE else UNCLEAR
        return 0

    def _prior(self, k: int, sigma: float) -> int:
        self.damping[k] = 1 / (sigma * sigma)
        self.gram[k][ix.RESIDUAL] -= self.damping[k] * self.values[k]
        return 0

    def _update(self) -> float:
        """One Gauss-Newton step. The result is under 1 if the model is linear that far."""
        du, dv = self._smear(0.0, 0.0)
        length = math.hypot(du, dv)
        self.damping[ix.SMEAR_U] = self.damping[ix.SMEAR_V] = 16 / (length * length + 1e-3)
        self.damping[ix.BLUR], self.damping[ix.INK], self.damping[ix.SPAN] = 10.0, 1e-6, 1e-6
        self._prior(ix.TONE, TONE_SIGMA)
        self._prior(ix.LIGHT_X, LIGHT_SIGMA)
        self._prior(ix.LIGHT_Y, LIGHT_SIGMA)
        self.solve()
        self.move(self.step)
        for k in range(ix.SMEAR_U, ix.RESIDUAL):
            limit = 0.5 * length if k < ix.BLUR else 0.5 if k < ix.INK else 255.0
            self.values[k] += cells.clamp(self.step[k], -limit, limit)
        self.values[ix.TONE] = cells.clamp(self.values[ix.TONE], -3, 3)
        for k in range(self.sites):
            moved = self.flow(self.step, self.axis[k], self.x[k], self.y[k])
            self.miss_px[k] -= moved * self.grid.half * self.width_px[k]
        # The instants must stay close enough to make a smooth ramp.
        least_px = max(0.5 * length * self.cell_px / blurs.MAX_INSTANTS, MIN_BLUR_PX)
        old_px, noise, slack_px = self.sigma_px, self.noise, self.slack_px
        blur_px = old_px * math.exp(cells.clamp(self.step[ix.BLUR], -0.5, 0.5))
        self.sigma_px = min(max(blur_px, least_px), MAX_BLUR_CELLS * self.cell_px)
        self.noise = max(noise * self.squares / self.pixels, 1.0 / 12)
        step_px = self.rms_px(self.step)
        self.slack_px = math.hypot(step_px, PLACE_FLOOR_PX)
        smear_px = math.hypot(self.step[ix.SMEAR_U], self.step[ix.SMEAR_V]) * self.cell_px
        change = max(
            abs(self.sigma_px / old_px - 1), abs(self.step[ix.SPAN] / self.values[ix.SPAN])
        )
        change = max(change, max(step_px, 0.1 * smear_px) / old_px)
        # The weights must have settled too, for they become the whitening.
        weights = max(noise / self.noise, self.noise / noise) / 2
        return max(change / SETTLED_SHARE, max(weights, slack_px / (0.25 * old_px)))

    def _count(self) -> int:
        """Tally the cell sides by the shades of the cells that they part."""
        grid = self.grid
        self.tally[:, :] = 0
        edges = 1e-9
        for n in range(grid.side_count):
            axis, i, j, inner = (
                grid.sides[n, 0],
                grid.sides[n, 1],
                grid.sides[n, 2],
                grid.sides[n, 4],
            )
            low = min(self.verdict[i, j], self.verdict[i - 1 + axis, j - axis])
            high = max(self.verdict[i, j], self.verdict[i - 1 + axis, j - axis])
            if n < grid.edges:
                edges += inner or high != UNREAD
                if high < OUTSIDE:
                    verdict = 0 if high == SAME else 2 if low == OPPOSITE else 1
                    self.tally[1 if inner else 0, verdict] += 1
            elif inner and high < OUTSIDE:
                self.tally[2, 2 if low == SAME and high == OPPOSITE else 0] += 1
        self.seen_share = (self.tally[0, 0] + self.tally[1, 0]) / edges
        return 0
