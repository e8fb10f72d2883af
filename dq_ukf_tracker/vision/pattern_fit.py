"""Locates markers finely from whichever edges of their patterns can be seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, apply, clip, inverse, solve, total, transpose
from .camera import Camera
from .edge_reading import Edges, read_edges
from .edge_sites import ENTRIES_FROM_MOVES, Sites, sites_of
from .homography import HOMOGENEOUS_CORNERS
from .marker import Marker

_MAX_PASSES = 7
# The fit has settled when a pass moves the edges, and changes the blur, by less than these shares
# of the blur: the model is linear that far.
_SETTLED_MOVE, _SETTLED_BLUR = 0.35, 0.25
_SETTLED_BLUR_CAP_PX = (
    1.2  # in a wider blur neighbouring edges pull on each other, so it takes longer
)
_SETTLED_PRODUCT_PX = 0.02  # a blur misjudged by some share misjudges the move by as much
_MIN_BLUR_PX, _MAX_BLUR_CELLS = 0.45, 0.6
# A site shows its edge if the fit explains most of its pixels, its contrast is not a small share of
# the others', and it lies where the others put it.
_MAX_UNEXPLAINED, _MIN_CONTRAST_SHARE, _MAX_MISS_CELLS = 0.3, 0.25, 0.2
_MIN_CONTRAST = 6.0  # grey levels
_TAIL_FREEDOM = 5.0  # of the Student's t that weighs sites, for edges that are partly covered
_SITE_FLOOR_PX = 0.02  # no edge is printed or imaged better
_CORNER_FLOOR_PX = 0.01  # errors that neighbouring sites share
# A blur that reaches the next edge must be modelled exactly, and it never is. The error, in blurs,
# is this times the square of the blur in cells.
_SMEAR = 0.5
# A combination of corners that is no surer than this is reported as not measured.
_MAX_SIGMA_CELLS = 0.3
_MIN_SITES = 10  # fewer leave nothing over to check a homography by
# The marker is whole if this share of its edges is seen.
_WHOLE = 0.85
# It is recognised in part by this share and number of its inner edges, if no more than this share
# as many run the wrong way round, as another marker's would.
_PART_SHARE, _PART_COUNT, _MAX_CONTRARY = 0.2, 8, 0.12
# A print's edges lie on its grid to within this, RMS, and those of look-alike texture do not.
_MAX_RAGGED_CELLS, _MAX_RAGGED_PX = 0.05, 0.1
# These keep what is not seen in place: to a cell for the corners, and a pixel for the shift.
_CORNER_DAMPING, _SHIFT_DAMPING = np.diag([1.0] * 8 + [0] * 2), np.diag([0.0] * 8 + [1] * 2)


class Optics(NamedTuple):
    """What the camera does to a marker's edges, along each of the marker's two axes."""

    blur_px: Array
    shift_px: Array  # towards the dark side: gamma, bloom and soft focus


FIRST_OPTICS = Optics(np.ones(2), np.zeros(2))


class Start(NamedTuple):
    marker: Marker
    homography: Array  # (3, 3) from the marker's plane, at size 1, into the camera frame
    sigma_px: float  # how far off that may be
    optics: Optics = FIRST_OPTICS
    velocity_px_s: Array | None = None  # (4, 2) of the corners in the image
    exposure_s: float = 0.0
    readout_s: float = 0.0  # from the first row's exposure to the last's
    exposure_sigma_s: float = 0.0
    as_seen: bool = False  # the homography is from this image's corners, not the middle row's time


@dataclass(frozen=True, eq=False)
class Measurement:
    corners: Array  # (4, 2) on the plane z = 1
    whitening: Array  # (8, 8), as in `Observation`
    seen_share: float  # of its edges
    moved_px: float  # from the start, RMS over the edges seen
    optics: Optics
    log_odds: float  # that this is the marker's print, and not clutter or another marker
    bias_px: Array  # (4, 2) standard deviations of the error that persists from image to image

    @property
    def whole(self) -> bool:
        return self.seen_share >= _WHOLE


def fit_pattern(gray: Array, camera: Camera, start: Start) -> Measurement | None:
    return fit_patterns(gray, camera, [start])[0]


def fit_patterns(gray: Array, camera: Camera, starts: Sequence[Start]) -> list[Measurement | None]:
    """Measure each marker near its start. None where it is not recognised."""
    results: list[Measurement | None] = [None] * len(starts)
    if not starts:
        return results
    rows = np.arange(len(starts))
    homography = np.array([start.homography for start in starts])
    # Assuming more blur than there is widens the reach; each pass then narrows it.
    blur = np.array([np.maximum(start.optics.blur_px, start.sigma_px) for start in starts])
    shift = np.array([start.optics.shift_px for start in starts])
    travel = np.zeros((len(starts), 8))
    for passes_left in range(_MAX_PASSES - 1, -1, -1):
        sites = sites_of([starts[row].marker for row in rows.tolist()])
        edges = read_edges(gray, camera, sites, homography, blur, shift)
        fit = _Pass(sites, edges, blur)
        entries = np.concatenate([fit.moves @ ENTRIES_FROM_MOVES.T, np.zeros((len(rows), 1))], 1)
        homography = homography + homography @ entries.reshape(-1, 3, 3)
        shift, travel = clip(shift + fit.shift_px, -2 * blur, 2 * blur), travel + fit.moves
        blur = fit.blur_px
        hopeless = fit.count < _MIN_SITES
        done = ~hopeless & (fit.settled if passes_left else fit.nearly_settled)
        if done.any():
            moved = fit.rms_px(travel)
            for k, corners, whitening in fit.recognised(np.flatnonzero(done), homography):
                share, optics = fit.count[k] / sites.real[k].sum(), Optics(blur[k], shift[k])
                results[rows[k]] = Measurement(
                    corners, whitening, share, moved[k], optics, 20 * share, np.zeros((4, 2))
                )
        going = ~(done | hopeless)
        if not going.any():
            break
        rows, homography, blur = rows[going], homography[going], blur[going]
        shift, travel = shift[going], travel[going]
    return results


class _Pass:
    """One robust step for the corners' moves, in marker sizes, and for the optics."""

    def __init__(self, sites: Sites, edges: Edges, blur_px: Array) -> None:
        self._sites = sites
        clean = sites.real & edges.inside & (edges.unexplained < _MAX_UNEXPLAINED)
        strength = np.abs(edges.contrast)
        typical = _mean(strength, clean * strength)
        clean &= strength > np.maximum(_MIN_CONTRAST_SHARE * typical, _MIN_CONTRAST)
        self._contrary = clean & (edges.contrast < 0)
        usable = clean & (edges.contrast > 0)
        # A site's own nine degrees of freedom are few, so its noise is pooled with the others'.
        noise = 0.5 * (edges.noise + 1 / (_mean(1 / edges.noise, usable) + 1e-12))
        # Whatever lies beyond the quiet zone blurs into the outline.
        blur = apply(sites.axis, blur_px)
        bleed = ~sites.inner * blur**2 * np.exp(-0.25 * (edges.cell_px / blur) ** 2)
        precision = usable / (noise / edges.sharpness + bleed + _SITE_FLOOR_PX**2)
        self._size_px = edges.cell_px * sites.cells[:, None]
        self._cell_px = total(edges.cell_px) / edges.cell_px.shape[1]
        offset = clip(edges.offset_px, -0.5 * edges.cell_px, 0.5 * edges.cell_px)
        design = np.concatenate(
            [
                sites.design * self._size_px[..., None],
                sites.axis * -sites.polarity[..., None],
                offset[..., None],
            ],
            axis=-1,
        )
        damping = sites.cells[:, None, None] ** 2 * _CORNER_DAMPING + _SHIFT_DAMPING
        weight, scale = precision, 1.0
        for _ in range(3):
            gram = transpose(design) @ (design * weight[..., None])
            solution = solve(gram[:, :10, :10] + damping, gram[:, :10, 10:])[..., 0]
            miss = offset - apply(design[..., :10], solution)
            squares = miss * miss * precision
            count = total(usable)[..., None]
            scale = total(miss * miss * weight)[..., None] / np.maximum(count - 10, 1) + 1e-6
            if (squares < 12 * scale).all():  # nothing stands out of so many normal errors
                break
            weight = precision * (_TAIL_FREEDOM + 1) / (_TAIL_FREEDOM + squares / scale)
        self._seen = usable & (np.abs(miss) < _MAX_MISS_CELLS * edges.cell_px)
        self._miss_px = miss
        self.count = total(self._seen)
        self.moves, self.shift_px = solution[:, :8], solution[:, 8:]
        # With few sites to spare the scatter is no guide, and the pixels' own noise stands.
        spare = np.maximum(count - 10, 0)
        self._gram = gram[:, :10, :10] * ((spare + 4) / (spare * scale + 4))[..., None]

        sums = np.array([edges.blur_pull, edges.blur_weight, edges.cell_px, usable]) * usable
        pull, firmness, width, number = (sums[:, :, None] @ sites.axis)[:, :, 0]
        step_px = self.rms_px(self.moves)[:, None]
        wanted = clip(blur_px + pull / (firmness + 1e-9), 0.4 * blur_px, 1.6 * blur_px)
        widest = _MAX_BLUR_CELLS * width / np.maximum(number, 1)
        self.blur_px = np.maximum(np.minimum(wanted, widest), _MIN_BLUR_PX)
        move = np.maximum(step_px, np.abs(self.shift_px))
        misjudged = np.abs(self.blur_px / blur_px - 1)
        unrest = np.maximum(
            move / (_SETTLED_MOVE * np.minimum(blur_px, _SETTLED_BLUR_CAP_PX)),
            np.maximum(misjudged / _SETTLED_BLUR, move * misjudged / _SETTLED_PRODUCT_PX),
        ).max(axis=-1)
        self.settled, self.nearly_settled = unrest < 1, unrest < 2

    def rms_px(self, moves: Array) -> Array:
        """How far moving the corners moves the edges that were seen."""
        offsets = apply(self._sites.design, moves) * self._size_px
        return np.sqrt(_mean(offsets * offsets, self._seen)[:, 0])

    def recognised(self, rows: Array, homography: Array) -> list[tuple[int, Array, Array]]:
        """Those of `rows` that show their own pattern, with their corners and whitening."""
        sites = self._sites
        matches = total(self._seen & sites.inner)
        inner = total(sites.real & sites.inner)
        needed = np.maximum(_PART_SHARE * inner, np.minimum(_PART_COUNT, 0.75 * inner))
        own = (matches >= needed) & (total(self._contrary) <= _MAX_CONTRARY * matches)
        ragged = np.sqrt(_mean(self._miss_px**2, self._seen & sites.inner)[:, 0])
        own &= ragged < _MAX_RAGGED_CELLS * self._cell_px + _MAX_RAGGED_PX
        rays = HOMOGENEOUS_CORNERS @ transpose(homography)
        rows = rows[own[rows] & (rays[rows, :, 2].min(axis=-1) > 0)]
        gram, cells, rays = self._gram[rows], sites.cells[rows, None], rays[rows]
        coupling = gram[:, :8, 8:]
        information = gram[:, :8, :8] - coupling @ solve(
            gram[:, 8:, 8:] + _SHIFT_DAMPING[8:, 8:], transpose(coupling)
        )
        values, vectors = np.linalg.eigh(information)
        blur, cell_px = self.blur_px[rows].max(axis=-1, keepdims=True), self._cell_px[rows, None]
        floor = np.maximum(_CORNER_FLOOR_PX, _SMEAR * blur**3 / cell_px**2) / (cell_px * cells)
        measured = values > (cells / _MAX_SIGMA_CELLS) ** 2
        roots = measured / np.sqrt(1 / np.maximum(values, 1e-9) + floor**2)
        whitening = (transpose(vectors) * roots[..., None]).reshape(-1, 8, 4, 1, 2)
        # The derivative of each corner's place on the marker by its place on the plane z = 1.
        undo = inverse(homography[rows])[:, None]
        back = undo[..., :2, :2] - HOMOGENEOUS_CORNERS[:, :2, None] * undo[..., 2:, :2]
        whitening = (whitening @ (back * rays[..., 2, None, None])[:, None]).reshape(-1, 8, 8)
        return list(zip(rows.tolist(), rays[..., :2] / rays[..., 2:], whitening, strict=True))


def _mean(values: Array, weights: Array) -> Array:
    weighted = total(values * weights)[..., None]
    return weighted / (total(weights)[..., None] + 1e-12)
