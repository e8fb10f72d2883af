"""Fits a sharp marker edge by edge.

Every cell side that is an edge is a site, with its own brightness and contrast, so shadows move
nothing and hidden edges drop out. Pixels are read as they are, with no interpolation.
"""

import math

import numpy as np

from ...arrays import Array
from .. import indices as ix
from ..aliases import Pair
from . import cell_grid as cells
from .cell_grid import CellGrid
from .least_squares import MarkerFit

ALONG_CELLS = 0.2  # from the site to each row
REACH_BLURS, MIN_REACH_PX, MAX_REACH_CELLS = 3.0, 2.5, 0.55
MAX_PASSES = 7
MIN_SITES = 10  # fewer leave nothing over to check a homography by
# The fit has settled when a pass moves the edges, and changes the blur, by less than these shares
# of the blur: the model is linear that far. In a wide blur neighbouring edges pull on each other,
# so it is capped, and a blur misjudged by some share misjudges the move by as much.
SETTLED_MOVE, SETTLED_BLUR, SETTLED_CAP_PX, SETTLED_PRODUCT_PX = 0.35, 0.25, 1.2, 0.02
MIN_BLUR_PX, MAX_BLUR_CELLS = 0.45, 0.6
# A site shows its edge if the fit explains most of its pixels, its contrast is not a small share of
# the others', and it lies where the others put it, to within its noise and this many cells.
MAX_UNEXPLAINED, MIN_CONTRAST_SHARE, MIN_CONTRAST_GREY, MAX_MISS_CELLS = 0.3, 0.25, 4.0, 0.1
BRIEF_PERIOD = 4  # a brief fit reads one in so many of the code's edges, and all of the outline
STRAY_CONTRAST_SHARE = 0.6  # a step this high, where the print has none, is another marker's edge
TAIL_FREEDOM = 5.0  # of the Student's t that weighs sites, for edges that are partly covered
SITE_FLOOR_PX = 0.02  # the pixel grid alone moves an edge this much
# A blur that reaches the next edge must be modelled exactly, and it never is. The error, in blurs,
# is this times the square of the blur in cells.
CROSSTALK = 0.5


class EdgeFit(MarkerFit):
    """Its own unknowns are the shifts of the edges towards dark, along each axis."""

    def __init__(self) -> None:
        MarkerFit.__init__(self, 10)
        self.damping[8] = self.damping[9] = 1.0
        columns = np.zeros((10, len(self.x)))
        self.polarity, self.inner, self.contrast, self.offset_px, self.variance = columns[:5]
        self.sharpness, self.bleed, self.precision, self.blur_pull, self.blur_weight = columns[5:]
        self.samples = np.zeros((ix.EDGE_SAMPLES, 4))
        self.brief = False  # whether to pass over most of the code, which then is not verified

    def run(
        self, gray: Array, blur_px: Pair, shift_px: Pair, sigma_px: float, exposure_s: float
    ) -> bool:
        """Whether the fit settles. The optics are the lens's, along the marker's two axes."""
        if not self.check(gray):
            return False
        smear_u = self.speed_u * exposure_s * self.speed_u * exposure_s / 12
        smear_v = self.speed_v * exposure_s * self.speed_v * exposure_s / 12
        total_u = math.sqrt(blur_px[0] * blur_px[0] + smear_u)
        total_v = math.sqrt(blur_px[1] * blur_px[1] + smear_v)
        self.shift_u = shift_px[0] * total_u / blur_px[0]
        self.shift_v = shift_px[1] * total_v / blur_px[1]
        # Assuming more blur than there is widens the reach; each pass then narrows it.
        sigma_px = min(sigma_px, MAX_BLUR_CELLS * self.cell_px)
        self.blur_u, self.blur_v = max(total_u, sigma_px), max(total_v, sigma_px)
        unrest = 2.0
        for _ in range(MAX_PASSES):
            self._read_all(gray)
            if self._fit() < MIN_SITES:
                return False
            self.move(self.step)
            step_px = self.rms_px(self.step)
            self.softness = 0.0
            unrest = max(self._refocus(0, step_px), self._refocus(1, step_px))
            if unrest < 1:
                break
        self._count(gray)
        wide_u, wide_v = self.blur_u * self.blur_u, self.blur_v * self.blur_v
        widest = max(self.blur_u, self.blur_v)
        self.model_px = CROSSTALK * widest * self.softness * self.softness
        # The lens blurs both axes about alike, so the difference between them is the smear's.
        self.smear_px2, self.smear_sigma_px2 = 12 * (wide_u - wide_v), 1 + 2 * widest * widest
        self.speed_px2_s2 = self.speed_u * self.speed_u - self.speed_v * self.speed_v
        lens_u = math.sqrt(max(wide_u - smear_u, MIN_BLUR_PX * MIN_BLUR_PX))
        lens_v = math.sqrt(max(wide_v - smear_v, MIN_BLUR_PX * MIN_BLUR_PX))
        self.shift_u *= lens_u / self.blur_u
        self.shift_v *= lens_v / self.blur_v
        self.blur_u, self.blur_v = lens_u, lens_v
        return unrest < 2

    def _read_all(self, gray: Array) -> int:
        """The grid's sites come first. The lone ones place the marker, but do not identify it."""
        grid = self.grid
        self.sites = self.edges = coded = 0
        self.tone_u = _tone(self.shift_u / self.blur_u)
        self.tone_v = _tone(self.shift_v / self.blur_v)
        for axis in range(2):
            for i in range(grid.first, grid.end_u):
                for j in range(grid.first, grid.end_v):
                    a, b = i - 1 + axis, j - axis  # the cell before
                    polarity = grid.shade[i, j] - grid.shade[a, b]
                    if polarity == 0 or min(grid.kind[i, j], grid.kind[a, b]) == cells.UNKNOWN:
                        continue
                    inner = max(grid.kind[i, j], grid.kind[a, b]) == cells.CODED
                    coded += inner
                    if self.brief and inner and coded % BRIEF_PERIOD:
                        continue
                    self.edges += 1
                    u, v = i + 0.5 * axis, j + 0.5 - 0.5 * axis
                    if self._read(gray, axis, u, v, grid, u, v):
                        self.inner[self.sites] = inner
                        beyond = grid.unknown[i + 1 - axis, j + axis]
                        beyond += grid.unknown[a - 1 + axis, b - axis]
                        self._keep(polarity, min(grid.clearance, 1.0) if beyond else 0.0)
        self.grid_sites = self.sites
        for n in range(grid.lone.shape[0]):
            u, v, model_u, model_v = self.lone_site(n)
            if self._read(gray, grid.lone[n, 0] != 0, u, v, self.lone_model, model_u, model_v):
                self._keep(-grid.lone[n, 1], grid.clearance)
        return 0

    def _keep(self, polarity: float, clearance: float) -> int:
        """What the model lacks, if it lies `clearance` cells off, blurs into the site."""
        k = self.sites
        self.polarity[k], self.bleed[k], self.sites = polarity, 0, k + 1
        if clearance > 0:
            blur = self.blur_v if self.axis[k] else self.blur_u
            blurs = clearance * self.width_px[k] / blur
            self.bleed[k] = blur * blur * math.exp(-0.25 * blurs * blurs)
        return 0

    def _read(
        self,
        gray: Array,
        axis: int,
        u: float,
        v: float,
        model: CellGrid,
        model_u: float,
        model_v: float,
    ) -> bool:
        """Regress a site's pixels on the model's shade and its changes with offset and blur."""
        if not self.locate(u, v):
            return False
        width, blur_px = (self.width_v, self.blur_v) if axis else (self.width_u, self.blur_u)
        reach = min(max(REACH_BLURS * blur_px, MIN_REACH_PX) / width, MAX_REACH_CELLS)
        across_x, across_y = (self.vx, self.vy) if axis else (self.ux, self.uy)
        along_x, along_y = (self.ux, self.uy) if axis else (self.vx, self.vy)
        self.blur.set(self.blur_u / self.width_u, self.blur_v / self.width_v, 0.0, 0.0)
        each = 1 / self.area
        ux, uy, vx, vy = self.vy * each, -self.vx * each, -self.uy * each, self.ux * each
        step = 2.0 * reach / (ix.EDGE_SAMPLES - 1)
        px, py = self.px, self.py
        wide = reach * abs(across_x) + ALONG_CELLS * abs(along_x)
        high = reach * abs(across_y) + ALONG_CELLS * abs(along_y)
        if not (wide - 0.49 < px < gray.shape[1] - 0.51 - wide):
            return False
        if not (high - 0.49 < py < gray.shape[0] - 0.51 - high):
            return False
        for n in range(ix.EDGE_SAMPLES):
            out, side = n * step - reach, ALONG_CELLS * (2 * (n & 1) - 1)
            column = int(px + 0.5 + out * across_x + side * along_x)
            row = int(py + 0.5 + out * across_y + side * along_y)
            dx, dy = column - px, row - py
            self.samples[n, 0] = model_u + dx * ux + dy * uy
            self.samples[n, 1] = model_v + dx * vx + dy * vy
            self.samples[n, 3] = gray[row, column]
        self.blur.look_along(model, axis, self.samples)
        tone = self.tone_v if axis else self.tone_u
        s = o = b = g = ss = so = sb = sg = oo = ob = og = bb = bg = gg = 0.0
        for n in range(ix.EDGE_SAMPLES):
            light, grey = self.samples[n, 0], self.samples[n, 3]
            curve = 1 / (1 + (tone - 1) * light)
            shade, gain = tone * light * curve, tone * curve * curve
            by_offset, by_blur = -gain * self.samples[n, 1], gain * self.samples[n, 2]
            s, o, b, g = s + shade, o + by_offset, b + by_blur, g + grey
            ss, so, sb = ss + shade * shade, so + shade * by_offset, sb + shade * by_blur
            sg, og, bg = sg + shade * grey, og + by_offset * grey, bg + by_blur * grey
            oo, ob = oo + by_offset * by_offset, ob + by_offset * by_blur
            bb, gg = bb + by_blur * by_blur, gg + grey * grey
        # Eliminate the brightness, then the contrast, then the offset.
        each = 1.0 / ix.EDGE_SAMPLES
        ss, so = ss - s * s * each + 1e-6, so - s * o * each
        sb, sg, variance = sb - s * b * each, sg - s * g * each, gg - g * g * each
        oo = max(oo - o * o * each - so * so / ss, 0.0) + 1e-9
        ob, og = ob - o * b * each - so * sb / ss, og - o * g * each - so * sg / ss
        bb = bb - b * b * each - sb * sb / ss - ob * ob / oo
        bg = bg - b * g * each - sb * sg / ss - ob * og / oo
        squares = max(variance - sg * sg / ss - og * og / oo, 0.0)
        contrast = (sg - so * og / oo) / ss
        k = self.sites
        self.axis[k], self.width_px[k] = axis, width
        self.x[k] = (u - self.grid.centre_u) / self.grid.half
        self.y[k] = (v - self.grid.centre_v) / self.grid.half
        self.contrast[k] = contrast if squares < MAX_UNEXPLAINED * variance else 0.0
        self.offset_px[k] = width * cells.clamp(og / oo / max(abs(contrast), 1e-3), -0.5, 0.5)
        self.variance[k] = (
            squares / (ix.EDGE_SAMPLES - 3) + 1.0 / 12
        )  # no less than the rounding to greys
        self.sharpness[k] = oo * contrast * contrast / (width * width) + 1e-9
        self.blur_pull[k], self.blur_weight[k] = bg * contrast, bb * contrast * contrast
        return True

    def _weigh(self) -> int:
        """Give each site that shows an edge the right way round a precision. Returns how many."""
        squares, total = 0.0, 1e-12
        for k in range(self.sites):
            squares += self.contrast[k] * self.contrast[k]
            total += abs(self.contrast[k])
        self.typical = squares / total
        count, total = 0, 1e-12
        for k in range(self.sites):
            if not abs(self.contrast[k]) > max(
                MIN_CONTRAST_SHARE * self.typical, MIN_CONTRAST_GREY
            ):
                self.contrast[k] = 0
            if self.contrast[k] > 0:
                count, total = count + 1, total + 1 / self.variance[k]
        for k in range(self.sites):
            # A site's own nine degrees of freedom are few, so its noise is pooled with the others'.
            variance = 0.5 * (self.variance[k] + count / total) / self.sharpness[k] + self.bleed[k]
            self.precision[k] = (self.contrast[k] > 0) / (variance + SITE_FLOOR_PX * SITE_FLOOR_PX)
            self.weight[k] = self.precision[k]
        return count

    def _fit(self) -> int:
        """One robust step. Returns the number of sites that agree with it."""
        if self._weigh() < MIN_SITES:
            return 0
        for rounds_left in range(3, -1, -1):
            self.clear()
            for k in range(self.sites):
                if self.weight[k] > 0:
                    axis, scale = self.axis[k], self.width_px[k] * self.grid.half
                    self.row[8 + axis], self.row[9 - axis] = -self.polarity[k], 0
                    self.row[10] = self.offset_px[k]
                    self.add(scale * (1 - axis), scale * axis, self.x[k], self.y[k], self.weight[k])
            self.solve()
            worst = 0.0
            for k in range(self.sites):
                moved = self.flow(self.step, self.axis[k], self.x[k], self.y[k]) * self.grid.half
                shifted = self.polarity[k] * self.step[8 + self.axis[k]]
                self.miss_px[k] = self.offset_px[k] - moved * self.width_px[k] + shifted
                worst = max(worst, self.precision[k] * self.miss_px[k] * self.miss_px[k])
            scatter = self.scatter()
            if worst < 12 * scatter or not rounds_left:  # nothing stands out of so many errors
                break
            for k in range(self.sites):
                square = self.precision[k] * self.miss_px[k] * self.miss_px[k] / scatter
                self.weight[k] = self.precision[k] * (TAIL_FREEDOM + 1) / (TAIL_FREEDOM + square)
        count = 0
        for k in range(self.sites):
            if self.weight[k] > 0:
                slack = min(3 / math.sqrt(self.precision[k]), MAX_MISS_CELLS * self.width_px[k])
                if abs(self.miss_px[k]) < MAX_MISS_CELLS * self.width_px[k] + slack:
                    count += k < self.grid_sites
                else:
                    self.weight[k] = 0
        self.seen_share = count / max(float(self.edges), 1.0)
        return count

    def _refocus(self, axis: int, step_px: float) -> float:
        """Update one axis's optics. The result is under 1 if that and the step were small."""
        pull, firmness, width, count = 0.0, 1e-9, 0.0, 0
        for k in range(self.sites):
            if self.axis[k] == axis and self.precision[k] > 0:
                pull, firmness = pull + self.blur_pull[k], firmness + self.blur_weight[k]
                width, count = width + self.width_px[k], count + 1
        width = width / count if count else self.cell_px
        old, shift = (self.blur_v, self.shift_v) if axis else (self.blur_u, self.shift_u)
        blur = old * cells.clamp(1 + pull / firmness, 0.4, 1.6)
        blur = max(min(blur, MAX_BLUR_CELLS * width), MIN_BLUR_PX)
        shift = cells.clamp(shift + self.step[8 + axis], -2 * blur, 2 * blur)
        self.softness = max(self.softness, blur / width)
        if axis:
            self.blur_v, self.shift_v = blur, shift
        else:
            self.blur_u, self.shift_u = blur, shift
        move, misjudged = max(step_px, abs(self.step[8 + axis])), abs(blur / old - 1)
        unrest = max(misjudged / SETTLED_BLUR, move * misjudged / SETTLED_PRODUCT_PX)
        return max(move / (SETTLED_MOVE * min(old, SETTLED_CAP_PX)), unrest)

    def _count(self, gray: Array) -> int:
        """Tally the edges, and look for edges between cells of one colour."""
        grid = self.grid
        for k in range(self.grid_sites):
            verdict = 0 if self.weight[k] > 0 else 2 if self.contrast[k] < 0 else 1
            self.tally[1 if self.inner[k] else 0, verdict] += 1
        if self.brief:
            return 0
        reach = cells.clamp(1.5 * self.softness, 0.25, 0.5)
        for axis in range(2):
            for i in range(grid.first, grid.end_u):
                for j in range(grid.first, grid.end_v):
                    a, b = i - 1 + axis, j - axis
                    if (
                        grid.shade[i, j] != grid.shade[a, b]
                        or grid.unknown[i, j] + grid.unknown[a, b]
                    ):
                        continue
                    if max(grid.kind[i, j], grid.kind[a, b]) == cells.CODED:
                        u, v = i + 0.5 * axis, j + 0.5 - 0.5 * axis
                        first = self.grey_at(gray, u - reach * (1 - axis), v - reach * axis)
                        second = self.grey_at(gray, u + reach * (1 - axis), v + reach * axis)
                        if first >= 0 and second >= 0:
                            stray = abs(first - second) > STRAY_CONTRAST_SHARE * self.typical
                            self.tally[2, 2 if stray else 0] += 1
        return 0


def _tone(shift_blurs: float) -> float:
    """The parameter of the tone curve that moves an edge so far."""
    return math.exp(cells.TONE_PER_SHIFT * cells.clamp(shift_blurs, -2, 2))
