"""Finds the four-sided outlines in a mask of dark pixels, and reads a marker's code in each."""

import math

import numpy as np

from ...arrays import Array

MIN_SIDE_PX, MIN_AREA_PX, MIN_STEPS = 4.0, 36.0, 16  # a smaller outline holds no readable code
# An outline may bulge past its four sides by this much: rounded corners, and a lens's bending.
BULGE_PX, BULGE_SHARE = 1.3, 0.08
STATIONS = 6  # places along a side at which its edge is located
MIN_CONTRAST = 3.0  # grey levels between the border and the paper round it
MIN_WHITE = 0.4  # share of that contrast which some cell of the code must reach
MAX_BORDER_ERRORS = 0.2  # share of the border's cells that may read as white
UNCLEAR = 0.2  # share of the contrast; a cell nearer than this to the threshold says little
SHARPENING = 0.25  # of a cell's difference from each neighbour, which undoes half a cell of blur
SMALL_CELL_PX, GROWTH_PX = 3.0, 0.4  # blur moves the outline of smaller cells by about this
# Paper this light has burnt into the border, which then lies so many cells further out, or twice.
BURNT_GREY, BURN_CELLS = 240.0, 0.15
# In widths of a measured print: its outline is centred this near, and a nested one is smaller.
SAME_CENTRE, SAME_SIDE = 0.15, 0.7
TRACED = 2  # marks a mask's dark pixels
MAX_TILE_PX = 2**15


def find_quads(mask: Array, tiles: Array, tile_px: int) -> Array:
    """Corners (n, 4, 2), clockwise, of the dark regions whose hulls have four sides.

    `mask` is zero where the image is light, and is written to. Only regions with a left edge in one
    of the square tiles are traced; `tiles` holds their columns and rows. A region that the border
    cuts has false corners, and is left out.
    """
    if tiles.shape[1] != 2 or not 0 < tile_px <= MAX_TILE_PX:
        raise ValueError("tiles must be (n, 2), and of a size that an image can have")
    height, width = mask.shape[0], mask.shape[1]
    if height < 3 or width < 3:
        return np.empty((0, 4, 2))
    for y in range(height):
        mask[y, 0] = mask[y, width - 1] = 0
    for x in range(width):
        mask[0, x] = mask[height - 1, x] = 0
    outline, corners = np.empty((4 * (height + width), 2), np.intc), np.empty((4, 2))
    quads: list[float] = []
    starts = np.zeros((height, (width + 7) // 8 * 8), np.uint8)
    _mark_starts(mask, starts)
    is_start, by_eight = starts, starts.view(np.uint64)
    for i in range(tiles.shape[0]):
        left, top = min(max(tiles[i, 0], 0), width), min(max(tiles[i, 1], 0), height)
        for y in range(max(top * tile_px, 1), min((top + 1) * tile_px, height - 1)):
            x, end = left * tile_px, min((left + 1) * tile_px, width)
            while x < end:
                if not by_eight[y, x >> 3]:
                    x |= 7
                elif is_start[y, x] and mask[y, x] != TRACED:
                    count = _trace(mask, x, y, outline)
                    if count and _enclose(outline, count, corners) and _is_inside(corners, mask):
                        for k in range(4):
                            quads += (corners[k, 0], corners[k, 1])
                x += 1
    return np.array(quads).reshape(-1, 4, 2)


def unmeasured(quads: Array, prints: Array) -> list[int]:
    """Which quads (n, 4, 2) are not the outline of one of `prints` (m, 3): x, y and width."""
    if quads.shape[1] != 4 or quads.shape[2] != 2 or prints.shape[1] != 3:
        raise ValueError("the quads must be (n, 4, 2), and the prints (m, 3)")
    kept = []
    for i in range(quads.shape[0]):
        x = (quads[i, 0, 0] + quads[i, 1, 0] + quads[i, 2, 0] + quads[i, 3, 0]) / 4
        y = (quads[i, 0, 1] + quads[i, 1, 1] + quads[i, 2, 1] + quads[i, 3, 1]) / 4
        side = math.hypot(quads[i, 1, 0] - quads[i, 0, 0], quads[i, 1, 1] - quads[i, 0, 1])
        for k in range(prints.shape[0]):
            dx, dy, near = x - prints[k, 0], y - prints[k, 1], SAME_CENTRE * prints[k, 2]
            if dx * dx + dy * dy < near * near and side > SAME_SIDE * prints[k, 2]:
                break
        else:
            kept.append(i)
    return kept


def _mark_starts(mask: Array, starts: Array) -> int:
    """Every outline worth tracing has a pixel like this, and a speck has none."""
    for y in range(1, mask.shape[0] - 1):
        for x in range(1, mask.shape[1] - 1):
            is_left_end = (mask[y, x] != 0) & (mask[y, x - 1] == 0)
            starts[y, x] = is_left_end & (mask[y, x + 1] != 0) & (mask[y + 1, x] != 0)
    return 0


def _is_inside(corners: Array, mask: Array) -> bool:
    for k in range(4):
        if not (1 < corners[k, 0] < mask.shape[1] - 2 and 1 < corners[k, 1] < mask.shape[0] - 2):
            return False
    return True


def _trace(mask: Array, start_x: int, start_y: int, outline: Array) -> int:
    """Walk round a region with the light on the left, and note the points where it turns right.

    Returns their number; zero for a hole or a speck. Pixels that meet only at a corner are apart,
    as are the markers of a chessboard.
    """
    x, y, dx, dy, steps, count, left_turns = start_x, start_y, 0, -1, 0, 0, 0
    while True:
        if dy < 0:
            mask[y, x] = TRACED
        if mask[y + dy, x + dx]:
            x, y, steps = x + dx, y + dy, steps + 1
            if mask[y - dx, x + dy]:
                dx, dy, left_turns = dy, -dx, left_turns + 1
                x, y = x + dx, y + dy
        else:
            if count < outline.shape[0]:
                outline[count, 0], outline[count, 1] = x, y
            dx, dy, count = -dy, dx, count + 1
        if x == start_x and y == start_y and dy < 0:
            return count if left_turns < count <= outline.shape[0] and steps >= MIN_STEPS else 0


def _enclose(outline: Array, count: int, corners: Array) -> bool:
    """Put the largest quadrilateral on an outline in `corners`. Whether the outline keeps to it."""
    a, b, c, d, area = 0, 0, count // 2, 0, 0.0
    for _ in range(3):
        b, d, left, right = _extremes(outline, count, a, c)
        if left + right <= 2 * area:
            break
        c, a, left, right = _extremes(outline, count, b, d)
        area = 0.5 * (left + right)
    if area < MIN_AREA_PX:
        return False
    for k in range(4):
        side = math.hypot(outline[a, 0] - outline[b, 0], outline[a, 1] - outline[b, 1])
        most = side * (BULGE_PX + BULGE_SHARE * math.sqrt(area))
        if side < MIN_SIDE_PX or _extremes(outline, count, a, b)[2] > most:
            return False
        corners[k, 0], corners[k, 1] = outline[a, 0], outline[a, 1]
        a, b, c, d = b, c, d, a
    return True


def _extremes(outline: Array, count: int, a: int, b: int) -> tuple[int, int, int, int]:
    """The points farthest left and right of the line from a to b, and each distance times ab."""
    x, y = outline[a, 0], outline[a, 1]
    dx, dy = outline[b, 0] - x, outline[b, 1] - y
    leftmost, rightmost, left, right = a, a, 0, 0
    for i in range(count):
        aside = (outline[i, 0] - x) * dy - (outline[i, 1] - y) * dx
        if aside > left:
            leftmost, left = i, aside
        if -aside > right:
            rightmost, right = i, -aside
    return leftmost, rightmost, left, right


class CodeReader:
    """`codes` holds each code's `side` by `side` bits, row by row, the first highest.

    Of each, only the bits that its entry in `masks` has are compared.
    """

    def __init__(
        self, codes: Array, side: int, border: int, max_errors: int, masks: Array | None = None
    ) -> None:
        masks = ~np.zeros_like(codes) if masks is None else masks
        if len(masks) != len(codes):
            raise ValueError("each code needs a mask")
        if not (0 < side <= 8 and 0 < border <= 8):
            raise ValueError("a code and its border are 1 to 8 cells wide")
        self.codes, self.masks, self.border, self.max_errors = codes, masks, border, max_errors
        self.cells = side + 2 * border
        self.shades = np.zeros((self.cells + 2, self.cells + 2))  # with the quiet zone
        self.sharp = np.zeros((self.cells, self.cells))
        self.lines = np.zeros((4, 3))

    def __reduce__(self) -> tuple:
        side, masks = self.cells - 2 * self.border, np.array(self.masks)
        return CodeReader, (np.array(self.codes), side, self.border, self.max_errors, masks)

    def read_all(
        self, gray: Array, quads: Array, reach_px: float
    ) -> list[tuple[int, int, int, int]]:
        """For each quad with a code: its index, the code's, the wrong bits and the unclear cells.

        Each of `quads` (n, 4, 2) is moved onto the edges within `reach_px` of its sides.
        """
        self._load(gray, quads)
        found = []
        for i in range(quads.shape[0]):
            quad = quads[i]
            paper, brightest = self._sample(quad)
            if paper < 0 or brightest < 0.5 * MIN_WHITE * paper:  # plain, even by rough corners
                continue
            cell_px = self._locate_sides(quad, reach_px)
            small = cell_px < SMALL_CELL_PX
            for attempt in range(3 if small or self._is_burnt() else 1):
                blurred_px = ((attempt + 1) % 3 - 1) * GROWTH_PX
                self._meet(quad, blurred_px if small else attempt * BURN_CELLS * cell_px)
                paper, brightest = self._sample(quad)
                if not (paper > MIN_CONTRAST and brightest > MIN_WHITE * paper):
                    break
                code, errors, unclear = self._decode(SHARPENING)
                if errors:
                    plain = self._decode(0.0)
                    if plain[1] < errors:
                        code, errors, unclear = plain
                if errors <= self.max_errors:
                    found.append((i, code, errors, unclear))
                    break
        return found

    def locate_all(self, gray: Array, quads: Array, reach_px: float) -> list[int]:
        """Move the quads as `read_all` does. Returns those with a dark border in a light one."""
        self._load(gray, quads)
        found = []
        for i in range(quads.shape[0]):
            quad = quads[i]
            if self._sample(quad)[0] > 0:
                self._locate_sides(quad, reach_px)
                self._meet(quad, 0.0)
                if self._sample(quad)[0] > MIN_CONTRAST and self._has_border():
                    found.append(i)
        return found

    def _is_burnt(self) -> bool:
        middle, last = self.cells // 2, self.cells + 1
        above, below = self.shades[0, middle], self.shades[last, middle]
        return min(above, below, self.shades[middle, 0], self.shades[middle, last]) > BURNT_GREY

    def _has_border(self) -> bool:
        """Whether nearly all of the outermost cells are darker than the paper beside them."""
        last, shades, wrong, total = self.cells + 1, self.shades, 0, 0.0
        for sweep in range(2):  # the first finds the mean contrast
            least = MIN_WHITE * total / (4 * self.cells)
            for k in range(1, last):
                for side in range(4):
                    outer = last if side & 1 else 0
                    inner = last - 1 if side & 1 else 1
                    step = shades[outer, k] - shades[inner, k]
                    step = step if side & 2 else shades[k, outer] - shades[k, inner]
                    total, wrong = total + step, wrong + sweep * (step < least)
        return wrong <= MAX_BORDER_ERRORS * 4 * self.cells

    def _load(self, gray: Array, quads: Array) -> int:
        if quads.shape[1] != 4 or quads.shape[2] != 2 or min(gray.shape[0], gray.shape[1]) < 2:
            raise ValueError("quads must be (n, 4, 2), in an image of at least 2 by 2 pixels")
        self.gray = gray
        return 0

    def _shade(self, x: float, y: float) -> float:
        """Interpolated. A place outside the image, or NaN, reads as the image's border."""
        x = min(x, self.gray.shape[1] - 1.001) if x > 0 else 0.0
        y = min(y, self.gray.shape[0] - 1.001) if y > 0 else 0.0
        column, row = int(x), int(y)
        x, y = x - column, y - row
        top = (1 - x) * self.gray[row, column] + x * self.gray[row, column + 1]
        bottom = (1 - x) * self.gray[row + 1, column] + x * self.gray[row + 1, column + 1]
        return top + y * (bottom - top)

    def _locate_sides(self, quad: Array, reach_px: float) -> float:
        """Fit a line to the rise from dark to light along each side. Returns a cell's width."""
        narrowest = 1e9
        for k in range(4):
            x, y = quad[k, 0], quad[k, 1]
            dx, dy = quad[(k + 1) % 4, 0] - x, quad[(k + 1) % 4, 1] - y
            length = math.hypot(dx, dy) + 1e-9
            nx, ny = dy / length, -dx / length
            cell_px = (
                nx * (x - quad[(k + 2) % 4, 0]) + ny * (y - quad[(k + 2) % 4, 1])
            ) / self.cells
            narrowest, step = min(narrowest, cell_px), min(reach_px, 0.6 * cell_px + 0.8) / 4
            total, sum_s, sum_ss, sum_o, sum_so = 1e-9, 0.0, 1e-9, 0.0, 0.0
            for station in range(STATIONS):
                s = 0.7 * (station / (STATIONS - 1.0) - 0.5)
                u, v = x + (0.5 + s) * dx, y + (0.5 + s) * dy
                before = self._shade(u - 3 * step * nx, v - 3 * step * ny)
                for j in range(-2, 6):  # an outline's pixels lie inside the edge
                    shade = self._shade(u + j * step * nx, v + j * step * ny)
                    rise, offset = max(shade - before, 0.0), (j - 0.5) * step
                    weight, before = rise * rise, shade
                    total, sum_s, sum_ss = (
                        total + weight,
                        sum_s + weight * s,
                        sum_ss + weight * s * s,
                    )
                    sum_o, sum_so = sum_o + weight * offset, sum_so + weight * s * offset
            slope = (sum_so - sum_s * sum_o / total) / (
                sum_ss - sum_s * sum_s / total + 1e-3 * total
            )
            offset = (sum_o - slope * sum_s) / total
            x, y = x + 0.5 * dx + offset * nx, y + 0.5 * dy + offset * ny
            nx, ny = (dy + slope * ny) / length, -(dx + slope * nx) / length
            self.lines[k, 0], self.lines[k, 1], self.lines[k, 2] = nx, ny, nx * x + ny * y
        return narrowest

    def _meet(self, quad: Array, growth_px: float) -> None:
        """Put the corners where the lines meet, once each is moved outwards."""
        for k in range(4):
            a, b, c = self.lines[k, 0], self.lines[k, 1], self.lines[k, 2] + growth_px
            j = (k + 3) % 4
            d, e, f = self.lines[j, 0], self.lines[j, 1], self.lines[j, 2] + growth_px
            scale = 1 / max(b * d - a * e, 1e-3)
            quad[k, 0], quad[k, 1] = (b * f - c * e) * scale, (c * d - a * f) * scale

    def _sample(self, quad: Array) -> tuple[float, float]:
        """Read each cell. Returns how much lighter than the border the paper and best cell are."""
        x, y, n = quad[0, 0], quad[0, 1], self.cells
        ax, ay = quad[1, 0] - quad[2, 0], quad[1, 1] - quad[2, 1]
        bx, by = quad[3, 0] - quad[2, 0], quad[3, 1] - quad[2, 1]
        cx, cy = x - quad[1, 0] - bx, y - quad[1, 1] - by
        scale = -1 / max(bx * ay - ax * by, 1e-3)
        g, h = (cx * by - bx * cy) * scale, (ax * cy - cx * ay) * scale
        ax, ay = quad[1, 0] * (1 + g) - x, quad[1, 1] * (1 + g) - y
        bx, by = quad[3, 0] * (1 + h) - x, quad[3, 1] * (1 + h) - y
        paper, ink, brightest = 0.0, 0.0, 0.0
        for row in range(n + 2):
            for column in range(n + 2):
                u, v = (column - 0.5) / n, (row - 0.5) / n
                scale = 1 / max(1 + g * u + h * v, 1e-3)
                shade = self._shade((x + ax * u + bx * v) * scale, (y + ay * u + by * v) * scale)
                self.shades[row, column] = shade
                ring = min(row, column, n + 1 - row, n + 1 - column)
                if ring == 0:
                    paper += shade / (4 * n + 4)
                elif ring == 1:
                    ink += shade / (4 * n - 4)
                else:
                    brightest = max(brightest, shade)
        return paper - ink, brightest - ink

    def _decode(self, sharpening: float) -> tuple[int, int, int]:
        """The code, its wrong bits (too many if there is none) and the number of unclear cells."""
        n, shades, level = self.cells, self.shades, 0.0
        for row in range(1, n + 1):
            for column in range(1, n + 1):
                near = shades[row - 1, column] + shades[row + 1, column]
                near += shades[row, column - 1] + shades[row, column + 1]
                shade = shades[row, column] + sharpening * (4 * shades[row, column] - near)
                self.sharp[row - 1, column - 1] = shade
                level += shade / (n * n)
        for _ in range(3):  # midway between the means of the dark cells and the light ones
            light, dark, count = 0.0, 0.0, 0
            for row in range(n):
                for column in range(n):
                    if self.sharp[row, column] > level:
                        light, count = light + self.sharp[row, column], count + 1
                    else:
                        dark += self.sharp[row, column]
            light, dark = light / max(count, 1), dark / max(n * n - count, 1)
            level = 0.5 * (light + dark)
        word, count, unclear = 0, 0, 0
        for row in range(n):
            for column in range(n):
                shade = (self.sharp[row, column] - level) / (light - dark + 1e-9)
                if min(row, column, n - 1 - row, n - 1 - column) >= self.border:
                    word, unclear = 2 * word + (shade > 0), unclear + (math.fabs(shade) < UNCLEAR)
                else:
                    count, unclear = count + (shade > 0), unclear + (shade > -UNCLEAR)
        best, fewest = 0, self.max_errors + 1
        if count <= MAX_BORDER_ERRORS * 4 * self.border * (n - self.border):
            for code in range(self.codes.shape[0]):
                wrong = (word ^ self.codes[code]) & self.masks[code]
                for _ in range(self.max_errors):
                    wrong &= wrong - 1  # clears the lowest wrong bit
                if not wrong:
                    best, fewest, wrong = code, 0, (word ^ self.codes[code]) & self.masks[code]
                    while wrong:
                        wrong, fewest = wrong & (wrong - 1), fewest + 1
                    break
        return best, fewest, unclear
