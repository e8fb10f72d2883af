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
from .edge_profiles import EdgeProfiles
from .least_squares import MarkerFit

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
        self._profiles = EdgeProfiles()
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
        grid, at, count, coded = self.grid, self.places, 0, 0
        self.sites = self.grid_sites = self.edges = 0
        for n in range(grid.edges + grid.lone.shape[0]):
            if n < grid.edges:
                coded += grid.sides[n, 4]
                if self.brief and grid.sides[n, 4] and coded % BRIEF_PERIOD:
                    continue
                self.edges += 1
                at.u[count] = grid.sides[n, 1] + 0.5 * grid.sides[n, 0]
                at.v[count] = grid.sides[n, 2] + 0.5 - 0.5 * grid.sides[n, 0]
            else:
                at.u[count], at.v[count], _, _ = self.lone_site(n - grid.edges)
            self._chosen[count], count = n, count + 1
            if count == ix.BLOCK:
                count = self._read(gray, count)
        return self._read(gray, count)

    def _read(self, gray: Array, count: int) -> int:
        """Make a site of each chosen edge that lies in the image. Returns zero."""
        grid, at, found, first = self.grid, self.places, self._profiles, self.sites
        blur_px = [self.blur_u, self.blur_v]
        tones = [_tone(self.shift_u / self.blur_u), _tone(self.shift_v / self.blur_v)]
        self.locate_all(count)
        found.count = 0
        for k in range(count):
            n = self._chosen[k]
            if n < grid.edges:
                axis = grid.sides[n, 0]
            else:
                axis = 1 if grid.lone[n - grid.edges, 0] != 0 else 0
            if at.is_sound(k) and found.add(gray, at, k, axis, blur_px):
                self._keep(k, n, axis, tones[axis])
        found.read(gray)
        for k in range(first, self.sites):
            n, width = k - first, self.width_px[k]
            contrast, squares = found.contrast[n], max(found.sums[ix.GREY][ix.GREY][n], 0.0)
            self.contrast[k] = contrast if squares < MAX_UNEXPLAINED * found.variance[n] else 0.0
            offset = found.shift[n] / max(abs(contrast), 1e-3)
            self.offset_px[k] = width * cells.clamp(offset, -0.5, 0.5)
            # No less than the rounding to greys.
            self.variance[k] = squares / (ix.EDGE_SAMPLES - 3) + 1.0 / 12
            firmness = max(found.sums[ix.SHIFT][ix.SHIFT][n], 0.0)
            self.sharpness[k] = firmness * contrast * contrast / (width * width) + 1e-9
            self.blur_pull[k] = found.sums[ix.WIDENING][ix.GREY][n] * contrast
            self.blur_weight[k] = found.sums[ix.WIDENING][ix.WIDENING][n] * contrast * contrast
        return 0

    def _keep(self, place: int, n: int, axis: int, tone: float) -> int:
        grid, at, k = self.grid, self.places, self.sites
        self.axis[k], self.sites = axis, k + 1
        self.width_px[k] = at.width_v[place] if axis else at.width_u[place]
        self.x[k] = (at.u[place] - grid.centre_u) * self.per_half
        self.y[k] = (at.v[place] - grid.centre_v) * self.per_half
        if n < grid.edges:
            i, j = grid.sides[n, 1], grid.sides[n, 2]
            self._profiles.describe(grid, axis, i, j, tone)
            self.polarity[k], self.inner[k] = grid.sides[n, 3], grid.sides[n, 4]
            after, before = (
                grid.kind[i + 1 - axis, j + axis],
                grid.kind[i - 2 + 2 * axis, j - 2 * axis],
            )
            clearance = min(grid.clearance, 1.0) if min(after, before) == cells.UNKNOWN else 0.0
            self.grid_sites = k + 1
        else:
            _, _, u, v = self.lone_site(n - grid.edges)
            # The model's square spans cells 5 to 10, and an absurd site must not index beyond it.
            i, j = int(cells.clamp(u, 5, 10)), int(cells.clamp(v, 5, 10))
            self._profiles.describe(self.lone_model, axis, i, j, tone)
            self.polarity[k], clearance = -grid.lone[n - grid.edges, 1], grid.clearance
        # What the model lacks, if it lies `clearance` cells off, blurs into the site.
        blur = self.blur_v if axis else self.blur_u
        blurs = clearance * self.width_px[k] / blur
        self.bleed[k] = blur * blur * math.exp(-0.25 * blurs * blurs) if clearance > 0 else 0.0
        return 0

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
            self._add_sites()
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

    def _add_sites(self) -> int:
        self.clear()
        n = 0
        for k in range(self.sites):
            if self.weight[k] > 0:
                axis, scale = self.axis[k], self.width_px[k] * self.grid.half
                self.by_x[n], self.by_y[n] = scale * (1 - axis), scale * axis
                self.at_x[n], self.at_y[n], self.weights[n] = self.x[k], self.y[k], self.weight[k]
                self.equations[8 + axis][n], self.equations[9 - axis][n] = -self.polarity[k], 0
                self.equations[10][n], n = self.offset_px[k], n + 1
            if n == ix.BLOCK:
                n = self.add_equations(n)
        return self.add_equations(n)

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
        at, reach, count = self.places, cells.clamp(1.5 * self.softness, 0.25, 0.5), 0
        for n in range(grid.edges, grid.side_count):
            if grid.sides[n, 4]:
                axis = grid.sides[n, 0]
                u, v = grid.sides[n, 1] + 0.5 * axis, grid.sides[n, 2] + 0.5 - 0.5 * axis
                at.u[count], at.u[count + 1] = u - reach * (1 - axis), u + reach * (1 - axis)
                at.v[count], at.v[count + 1] = v - reach * axis, v + reach * axis
                count += 2
            if count == ix.BLOCK or n == grid.side_count - 1:
                count = self._count_strays(gray, count)
        return 0

    def _count_strays(self, gray: Array, count: int) -> int:
        """Each pair of places lies across a blank side. Returns zero."""
        self.project_all(0, count)
        for k in range(0, count, 2):
            first, second = self.grey_of(gray, k), self.grey_of(gray, k + 1)
            if first >= 0 and second >= 0:
                stray = abs(first - second) > STRAY_CONTRAST_SHARE * self.typical
                self.tally[2, 2 if stray else 0] += 1
        return 0


def _tone(shift_blurs: float) -> float:
    """The parameter of the tone curve that moves an edge so far."""
    return math.exp(cells.TONE_PER_SHIFT * cells.clamp(shift_blurs, -2, 2))
