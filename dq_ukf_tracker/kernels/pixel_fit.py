"""Fits the whole pattern to the pixels, for markers whose edges run into each other.

The model is the print through a Gaussian blur, averaged along the straight path that it takes during
the exposure, under light that varies linearly, through a tone curve.
"""

import math

import numpy as np

from ..arrays import Array
from . import cell_grid as cells
from .marker_fit import MarkerFit

SMEAR_U, SMEAR_V, BLUR, TONE, INK, CONTRAST, LIGHT_X, LIGHT_Y, RESIDUAL = range(8, 17)
MAX_PASSES, MAX_INSTANTS = 14, 20
INSTANT_BLURS = 1.8  # copies of an edge this far apart add up to a smooth ramp
CELL_PIXELS = 20.0  # at most this many of a cell's pixels are read
SLIDE_CELLS = 3  # the farthest that the pattern is slid, in half cells at a time
MIN_CORRELATION = 0.5  # below it there is nothing to refine
TRIAL_SMEAR_CELLS = 1.5  # of the smears that are tried in case the prediction is wrong
MIN_BLUR_PX, MAX_BLUR_CELLS, MAX_SMEAR_CELLS = 0.4, 0.8, 8.0
TONE_PER_SHIFT = 1.65  # as in `edge_fit`
TONE_SIGMA, LIGHT_SIGMA = 1.0, 0.1  # priors: gamma 2.2 is a tone of 0.5
UNKNOWN_SIGMA = 1.0  # contrasts: more than a surround varies, since many pixels share its error
PLACE_FLOOR_PX = 0.04  # the model's edges are never exactly the image's
TAIL_FREEDOM = 5.0  # of the Student's t that weighs pixels
SETTLED_PX, SETTLED_SIGMAS = 0.01, 0.5
# A cell's shade is as printed, or the opposite, if it is off by under or over these shares.
SAME_SHADE, OPPOSITE_SHADE = 0.35, 0.6
SAME, UNCLEAR, OPPOSITE, OUTSIDE, UNREAD = range(5)
CROSSTALK, SMEAR_ERROR = 0.25, 0.005  # as in `edge_fit`, and the share of a smear's length


class PixelFit(MarkerFit):
    def __init__(self) -> None:
        MarkerFit.__init__(self, RESIDUAL)
        self.values = np.zeros(RESIDUAL)  # of its own unknowns; the smear's add to the predicted
        self.verdict = np.zeros((cells.MAX_CELLS, cells.MAX_CELLS), np.uint8)
        self.patch = np.zeros((2 * cells.MAX_CELLS + 4 * SLIDE_CELLS,) * 2)
        self.model, self.trust = np.zeros((2, 2 * cells.MAX_CELLS, 2 * cells.MAX_CELLS))

    def run(
        self, gray: Array, blur_px: Array, shift_px: Array, sigma_px: float, exposure_s: float
    ) -> bool:
        """Whether the fit settles. The optics are the lens's, along the marker's two axes."""
        if gray is None or blur_px is None or shift_px is None:
            raise ValueError("a fit needs an image and optics")
        if blur_px.shape[0] != 2 or shift_px.shape[0] != 2:
            raise ValueError("the optics must have a value for each of two axes")
        if not (self.aimed and self.locate(self.grid.centre_u, self.grid.centre_v)):
            return False
        self.values[:] = 0
        self.exposure_s, self.slack_px = exposure_s, 0.1 * self.cell_px
        self.sigma_px = max(min(blur_px[0], blur_px[1]), 0.15 * self.cell_px)
        tone = TONE_PER_SHIFT * (shift_px[0] + shift_px[1]) / (blur_px[0] + blur_px[1])
        self.values[TONE] = cells.clamp(tone, -1, 1)
        # Pixels are taken on a tilted lattice, which meets every row and every column.
        self.tilt = int(math.ceil(math.sqrt(max(abs(self.area) / CELL_PIXELS - 1, 0.0))))
        if not self._slide(gray, sigma_px):
            return False
        unrest = 3.0
        for _ in range(MAX_PASSES):
            self._read_all(gray)
            if self.sites < 20 or not self.locate(self.grid.centre_u, self.grid.centre_v):
                return False
            unrest = self._update()
            if unrest < 1 or not self.values[CONTRAST] > 0:
                break
        self._count()
        du, dv = self._smear(0.0, 0.0)
        length = math.hypot(du * self.ux + dv * self.vx, du * self.uy + dv * self.vy)
        self.blur_u = self.blur_v = self.sigma_px
        self.shift_u = self.shift_v = self.values[TONE] * self.sigma_px / TONE_PER_SHIFT
        self.softness = self.sigma_px / self.cell_px
        crosstalk = CROSSTALK * self.sigma_px * self.softness * self.softness
        self.model_px = math.hypot(crosstalk, SMEAR_ERROR * length)
        self.smear_px2 = length * length
        self.smear_sigma_px2 = 1 + 4 * self.sigma_px * self.sigma_px + 0.1 * self.smear_px2
        self.speed_px2_s2 = self.speed_px_s * self.speed_px_s if self.instants > 1 else 0.0
        return unrest < 3 and self.values[CONTRAST] > 0

    def _smear(self, x: float, y: float) -> tuple[float, float]:
        """The path of a point during the exposure, in cells."""
        scale = self.exposure_s * self.grid.half
        du = scale * self.flow(self.rates, 0, x, y) + self.values[SMEAR_U]
        return du, scale * self.flow(self.rates, 1, x, y) + self.values[SMEAR_V]

    def _focus(self, du: float, dv: float, sigma_px: float) -> int:
        """Set the blur, and the instants that stand for the exposure, at the point last located."""
        self.blur.set(sigma_px / self.width_u, sigma_px / self.width_v)
        blurs = math.hypot(du * self.width_u, dv * self.width_v) / sigma_px
        self.instants = int(cells.clamp(blurs / INSTANT_BLURS + 1.7, 1, MAX_INSTANTS))
        # Spaced so that they have the variance of the whole path.
        self.spacing = 1 / math.sqrt(max(self.instants * self.instants - 1.0, 1.0))
        return 0

    def _expose(self, u: float, v: float, du: float, dv: float) -> float:
        """The mean light during the exposure. Its derivatives go to `by_u`, `by_v` and `row`."""
        light = unknown = by_u = by_v = by_du = by_dv = by_blur = 0.0
        for k in range(self.instants):
            t = (k - 0.5 * (self.instants - 1)) * self.spacing
            self.blur.look(self.grid, u + t * du, v + t * dv)
            light, unknown = light + self.blur.light, unknown + self.blur.unknown
            by_u, by_v = by_u + self.blur.by_u, by_v + self.blur.by_v
            by_du, by_dv = by_du + t * self.blur.by_u, by_dv + t * self.blur.by_v
            by_blur += self.blur.by_blur_u + self.blur.by_blur_v
        each = 1.0 / self.instants
        self.by_u, self.by_v, self.unknown = by_u * each, by_v * each, unknown * each
        self.row[SMEAR_U], self.row[SMEAR_V] = by_du * each, by_dv * each
        self.row[BLUR] = by_blur * each
        return light * each

    def _slide(self, gray: Array, sigma_px: float) -> bool:
        """Start from the place and the smear at which the pattern correlates best."""
        grid = self.grid
        du, dv = self._smear(0.0, 0.0)
        # A prediction's error grows with the speed, and so does the smear.
        reach = int(
            cells.clamp(6 * sigma_px / self.cell_px + 2 * math.hypot(du, dv), 0, 2 * SLIDE_CELLS)
        )
        for i in range(2 * (grid.columns + reach)):
            for j in range(2 * (grid.rows + reach)):
                u, v = (
                    cells.MARGIN + 0.5 * (i - reach) + 0.25,
                    cells.MARGIN + 0.5 * (j - reach) + 0.25,
                )
                self.patch[i, j] = self.grey_at(gray, u, v)
        self.locate(grid.centre_u, grid.centre_v)
        self.best = MIN_CORRELATION
        self.step[:] = 0
        self._correlate(du, dv, reach, du, dv)
        if self.cell_px * TRIAL_SMEAR_CELLS > 4 * self.sigma_px:  # else the blur hides such a smear
            length = max(TRIAL_SMEAR_CELLS, math.hypot(du, dv))
            for k in range(4):
                angle = k * math.atan(1.0)
                self._correlate(length * math.cos(angle), length * math.sin(angle), reach, du, dv)
        self.move()
        return self.best > MIN_CORRELATION

    def _correlate(self, du: float, dv: float, reach: int, known_u: float, known_v: float) -> int:
        columns, rows = 2 * self.grid.columns, 2 * self.grid.rows
        self._focus(du, dv, max(self.sigma_px, 0.19 * self.cell_px))
        for i in range(columns):
            for j in range(rows):
                u, v = cells.MARGIN + 0.5 * i + 0.25, cells.MARGIN + 0.5 * j + 0.25
                self.model[i, j] = self._expose(u, v, du, dv)
                self.trust[i, j] = self.unknown < 0.2
        for a in range(2 * reach + 1):
            for b in range(2 * reach + 1):
                n = s = g = ss = sg = gg = 0.0
                for i in range(columns):
                    for j in range(rows):
                        shade, grey = self.model[i, j], self.patch[i + a, j + b]
                        if self.trust[i, j] and grey >= 0:
                            n, s, g = n + 1, s + shade, g + grey
                            ss, sg, gg = ss + shade * shade, sg + shade * grey, gg + grey * grey
                ss, sg, gg = ss - s * s / n, sg - s * g / n, gg - g * g / n
                correlation = sg / math.sqrt(ss * gg + 1e-9)
                if correlation > self.best and 4 * n > columns * rows:
                    self.best = correlation
                    self.step[2] = 0.5 * (a - reach) / self.grid.half
                    self.step[5] = 0.5 * (b - reach) / self.grid.half
                    self.values[SMEAR_U], self.values[SMEAR_V] = du - known_u, dv - known_v
                    self.values[CONTRAST], self.values[INK] = sg / ss, (g - s * sg / ss) / n
                    self.noise = (gg - sg * sg / ss) / n + 1
        return 0

    def _read_all(self, gray: Array) -> int:
        self.clear()
        self.sites, self.squares, self.pixels = 0, 0.0, 1e-9
        for i in range(self.grid.first, self.grid.end_u):
            for j in range(self.grid.first, self.grid.end_v):
                self.verdict[i, j] = OUTSIDE
                if self.grid.kind[i, j] != cells.UNKNOWN and self.locate(i + 0.5, j + 0.5):
                    self._read(gray, i, j)
        return 0

    def _read(self, gray: Array, i: int, j: int) -> int:
        """Add the equations of one cell's pixels, and judge its shade and its offsets."""
        grid, half = self.grid, self.grid.half
        x, y = (i + 0.5 - grid.centre_u) / half, (j + 0.5 - grid.centre_v) / half
        px, py = self.px, self.py
        # Perspective and the lens bend a large cell: by this much at its sides.
        self.project(i + 1.0, j + 0.5)
        aa, ba = self.to_cells(self.px - px - 0.5 * self.ux, self.py - py - 0.5 * self.uy)
        self.project(i + 0.5, j + 1.0)
        ab, bb = self.to_cells(self.px - px - 0.5 * self.vx, self.py - py - 0.5 * self.vy)
        du, dv = self._smear(x, y)
        self._focus(du, dv, self.sigma_px)
        ink, contrast, tone = self.values[INK], self.values[CONTRAST], math.exp(self.values[TONE])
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
                light = self._expose(i + 0.5 + a, j + 0.5 + b, du, dv)
                curve = 1 / (1 + (tone - 1) * light)
                shade, here_x, here_y = tone * light * curve, x + a / half, y + b / half
                lit = 1 + self.values[LIGHT_X] * here_x + self.values[LIGHT_Y] * here_y
                grey, gain = ink + contrast * shade, lit * contrast * tone * curve * curve
                residual = gray[row, column] - lit * grey
                slope_u, slope_v = (
                    -gain * self.by_u / self.width_u,
                    -gain * self.by_v / self.width_v,
                )
                for k in range(SMEAR_U, TONE):
                    self.row[k] *= gain
                self.row[TONE] = lit * contrast * shade * (1 - shade)
                self.row[INK], self.row[CONTRAST], self.row[RESIDUAL] = lit, lit * shade, residual
                self.row[LIGHT_X], self.row[LIGHT_Y] = grey * here_x, grey * here_y
                stray = UNKNOWN_SIGMA * contrast * self.unknown
                slack = (slope_u * slope_u + slope_v * slope_v) * self.slack_px * self.slack_px
                precision = 1 / (self.noise + stray * stray + slack)
                square = residual * residual * precision
                weight = precision * (TAIL_FREEDOM + 1) / (TAIL_FREEDOM + square)
                self.add(-gain * half * self.by_u, -gain * half * self.by_v, here_x, here_y, weight)
                self.squares += weight * residual * residual * precision
                self.pixels += precision
                pull_u, firm_u = pull_u + weight * slope_u * residual, firm_u + weight * slope_u**2
                pull_v, firm_v = pull_v + weight * slope_v * residual, firm_v + weight * slope_v**2
                pull, firm = pull + precision * gain * residual, firm + precision * gain * gain
        if firm > 0:
            self._note(0, x, y, self.width_u, pull_u, firm_u)
            self._note(1, x, y, self.width_v, pull_v, firm_v)
            self._judge(i, j, pull, firm, self._response(du, dv))
        elif 0 <= px < gray.shape[1] and 0 <= py < gray.shape[0]:
            self.verdict[i, j] = UNREAD  # it lies between pixels
        return 0

    def _note(self, axis: int, x: float, y: float, width: float, pull: float, firm: float) -> int:
        if firm * width * width > 1:  # else it says nothing of where it is
            k = self.sites
            self.axis[k], self.x[k], self.y[k], self.width_px[k] = axis, x, y, width
            self.miss_px[k], self.weight[k], self.sites = pull / firm, firm, k + 1
        return 0

    def _response(self, du: float, dv: float) -> float:
        """The share of a cell's light that stays within it."""
        per_u = 1 / math.sqrt(1 / (self.blur.per_u * self.blur.per_u) + 1.0 / 12)
        per_v = 1 / math.sqrt(1 / (self.blur.per_v * self.blur.per_v) + 1.0 / 12)
        total = 0.0
        for k in range(self.instants):
            t = (k - 0.5 * (self.instants - 1)) * self.spacing
            wide = self.blur.rise((t * du + 0.5) * per_u) - self.blur.rise((t * du - 0.5) * per_u)
            high = self.blur.rise((t * dv + 0.5) * per_v) - self.blur.rise((t * dv - 0.5) * per_v)
            total += wide * high
        return total / self.instants

    def _judge(self, i: int, j: int, pull: float, firm: float, response: float) -> int:
        off = pull / (firm * response) * (1 - 2 * self.grid.shade[i, j])
        if firm * response * response * SAME_SHADE * SAME_SHADE < 1:
            self.verdict[i, j] = UNREAD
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
        """One Gauss-Newton step. The result is under 1 if it was too small to matter."""
        du, dv = self._smear(0.0, 0.0)
        self._focus(du, dv, self.sigma_px)
        length = math.hypot(du, dv)
        self.damping[SMEAR_U] = self.damping[SMEAR_V] = 16 / (length * length + 1e-3)
        self.damping[BLUR], self.damping[INK], self.damping[CONTRAST] = 10.0, 1e-6, 1e-6
        self._prior(TONE, TONE_SIGMA)
        self._prior(LIGHT_X, LIGHT_SIGMA)
        self._prior(LIGHT_Y, LIGHT_SIGMA)
        self.solve()
        self.move()
        for k in range(SMEAR_U, RESIDUAL):
            limit = 0.5 * length if k < BLUR else 0.5 if k < INK else 255.0
            self.values[k] += cells.clamp(self.step[k], -limit, limit)
        self.values[TONE] = cells.clamp(self.values[TONE], -3, 3)
        # The instants must stay close enough for a smooth ramp.
        least = min(length, MAX_SMEAR_CELLS) * self.cell_px / (INSTANT_BLURS * MAX_INSTANTS)
        blur = self.sigma_px * math.exp(cells.clamp(self.step[BLUR], -0.5, 0.5))
        self.sigma_px = max(min(blur, MAX_BLUR_CELLS * self.cell_px), max(least, MIN_BLUR_PX))
        noise, total = self.noise, 1e-12
        self.noise = max(noise * self.squares / self.pixels, 1.0 / 12)
        for k in range(self.sites):
            total += self.weight[k]
        step_px, slack_px = self.rms_px(self.step), self.slack_px
        self.slack_px = math.hypot(step_px, PLACE_FLOOR_PX)
        small_px = max(SETTLED_PX, SETTLED_SIGMAS * math.sqrt(8 * self.scatter() / total))
        # The weights must have settled too, for they become the whitening.
        return max(step_px / small_px, max(noise / self.noise, slack_px / self.slack_px) / 1.5)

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
                        edges += high != UNREAD
                        if high < OUTSIDE:
                            verdict = 0 if high == SAME else 2 if low == OPPOSITE else 1
                            self.tally[1 if inner else 0, verdict] += 1
                    elif inner and high < OUTSIDE:
                        self.tally[2, 2 if low == SAME and high == OPPOSITE else 0] += 1
        self.seen_share = (self.tally[0, 0] + self.tally[1, 0]) / edges
        return 0
