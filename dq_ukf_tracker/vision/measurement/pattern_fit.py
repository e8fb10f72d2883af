"""Locates a marker finely, from whatever can be seen of its pattern."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...kernels.aliases import Pair
from ...kernels.marker_fit.edge_fit import EdgeFit
from ...kernels.marker_fit.least_squares import MarkerFit
from ...kernels.marker_fit.pixel_fit import PixelFit
from ...kernels.marker_fit.slide import Slide
from ...sensors.cameras.camera import Camera
from ..markers.artwork import Covered
from ..markers.marker import Marker
from .edge_sites import Print, print_of
from .forecast import Place
from .recognition import Sides, log_odds

_WHOLE = 0.85  # the marker is whole if this share of its edges is seen
_SOFT_CELLS = 0.25  # in a wider blur, smear included, edges cannot be read one by one
_SMALL_CELL_PX = 3.0  # nor in smaller cells, where they share their pixels
_KEEP_SOFT = 0.85  # of those, so that a marker near the limit stays with one fit and its bias
_SMEAR_CELLS = 0.5  # a longer smear can be why edges are missing
_CLOSE_CELLS = 0.4  # from this near, the pixel fit needs no search
_NOISIER = 2.0  # a misfit that grows so much from one image to the next may be an unforeseen smear
_MORE = 0.15  # of the edges: the two fits' counts for one view differ by less
_NEAR_PX = 0.3  # from a start that is less sure, sliding the print first is the cheaper way
_SLID_CELLS = 0.1  # how far off a slide leaves it
_CLEAR_CORRELATION = 0.7  # of edges; under it the print may be smeared, and a slide mislead
_NO_GREYS = (0.0, 0.0, 0.0)
_AT_REST = np.zeros((4, 2))


class Optics(NamedTuple):
    """What the camera does to a still marker's edges, along each of the marker's two axes."""

    blur_px: Pair
    shift_px: Pair  # towards the dark side: gamma, bloom and soft focus
    greys: tuple[float, float, float] = _NO_GREYS  # ink, paper less ink, and the noise's variance


FIRST_OPTICS = Optics((1.0, 1.0), (0.0, 0.0))


@dataclass(eq=False, slots=True)
class Start:
    marker: Marker
    homography: Array  # (3, 3) from the marker's plane, at size 1, into the camera frame
    sigma_px: float  # how far off that may be
    optics: Optics = FIRST_OPTICS
    velocity_px_s: Array | None = None  # (4, 2) of the corners in the image
    exposure_s: float = 0.0
    readout_s: float = 0.0  # from the first row's exposure to the last's
    exposure_sigma_s: float = 0.0
    as_seen: bool = False  # the homography is from this image's corners, not the middle row's time
    covered: Covered = ()  # by smaller markers
    known_log_odds: float = 0.0  # if positive, its code need not be verified while it is whole
    least_correlation: float = _CLEAR_CORRELATION  # for a slide to be followed
    slid_cells: Pair = (0.0, 0.0)  # from the homography, along the marker's two axes


class Smear(NamedTuple):
    """Evidence on the exposure: `length_px2` is its square times `speed_px2_s2`."""

    length_px2: float
    sigma_px2: float
    speed_px2_s2: float  # as predicted


@dataclass(eq=False, slots=True)
class Measurement:
    corners: Array  # (4, 2) on the plane z = 1, each at the middle of its own row's exposure
    whitening: Array  # (8, 8), as in `Observation`, of the error that is new in each image
    seen_share: float  # of its edges
    whole: bool  # nearly all of them
    moved_px: float  # from the start, RMS over the edges seen
    optics: Optics
    log_odds: float  # that this is the marker's print, and not clutter or another marker
    bias_px: float  # the error that persists from image to image, RMS over corners and axes
    smear: Smear
    place: Place
    row_shares: Array  # (4,) of the corners, as in `Observation`


class _Fits(threading.local):
    """A fit keeps its working memory from call to call, so each thread has its own."""

    def __init__(self) -> None:
        self.edges, self.pixels, self.slide = EdgeFit(), PixelFit(), Slide()


_FITS = _Fits()


def fit_pattern(gray: Array, camera: Camera, start: Start) -> Measurement | None:
    """Measure a marker near its start in a uint8 image. None if it is not recognised there.

    An unsure `start` is changed, to where a slide finds the print.
    """
    printed, edges, pixels = print_of(start.marker, start.covered), _FITS.edges, _FITS.pixels
    was_soft = start.optics.greys != _NO_GREYS
    fit = pixels if was_soft else edges
    if not _aim(fit, camera, printed, start):
        return None
    if start.sigma_px > _NEAR_PX and not start.as_seen:
        _slide(fit, gray, start)
    smear_px = fit.speed_px_s * start.exposure_s
    # Until the blur is known it is taken to be small, since the edge fit soon tells if it is not.
    lens_px = 0.0 if start.optics is FIRST_OPTICS else max(start.optics.blur_px)
    blur_px = math.hypot(lens_px, smear_px / 12**0.5)
    cell_px = fit.cell_px * (_KEEP_SOFT if was_soft else 1.0)
    is_soft = cell_px < _SMALL_CELL_PX or blur_px > _SOFT_CELLS * cell_px
    if is_soft != was_soft:
        _aim(pixels if is_soft else edges, camera, printed, start)
    if is_soft:
        soft = _fit_pixels(gray, camera, printed, start)
        if (soft and soft.whole) or _in_plain_view(pixels):
            return soft
        _aim(edges, camera, printed, start)
        return _fuller(soft, _fit_edges(gray, printed, start))
    if start.known_log_odds > 0:
        found = _fit_edges(gray, printed, start, start.known_log_odds)
        if found and found.whole and edges.softness <= _SOFT_CELLS:
            return found
        _aim(edges, camera, printed, start)
    found = _fit_edges(gray, printed, start)
    sharp = edges.softness <= _SOFT_CELLS
    if found and sharp:
        longest_px = smear_px + 2 * start.exposure_sigma_s * edges.speed_px_s
        unsmeared = start.velocity_px_s is not None and longest_px < _SMEAR_CELLS * edges.cell_px
        if found.whole or unsmeared:
            return found
    _aim(pixels, camera, printed, start)
    soft = _fit_pixels(gray, camera, printed, start)
    if sharp:
        return _fuller(found, soft)
    return soft if _in_plain_view(pixels) else _fuller(soft, found)


def _aim(fit: MarkerFit, camera: Camera, printed: Print, start: Start) -> bool:
    velocity = _AT_REST if start.velocity_px_s is None else start.velocity_px_s
    last_row = max(camera.height - 1, 1)
    shutter = start.readout_s / last_row, last_row / 2, start.as_seen
    aimed = fit.aim(camera.lens, printed.grid, start.homography, velocity, *shutter)
    if aimed and start.slid_cells != (0.0, 0.0):
        fit.shift(*start.slid_cells)
    return aimed


def _slide(fit: MarkerFit, gray: Array, start: Start) -> None:
    """Move the start, and the aimed fit, to where the print's edges are."""
    u, v, correlation = _FITS.slide.by_edges(fit, gray)
    if correlation < start.least_correlation:
        return
    sigma_px = _SLID_CELLS * fit.cell_px
    if math.hypot(u, v) < _SLID_CELLS:  # the slide is no surer than that
        start.sigma_px = min(start.sigma_px, sigma_px)
    else:
        fit.shift(u, v)
        start.sigma_px, start.slid_cells = sigma_px, (u, v)


def _fit_edges(gray: Array, printed: Print, start: Start, odds: float = 0.0) -> Measurement | None:
    """The edge fit must have been aimed. With the `odds` given, it reads little of the code."""
    fit, (blur_px, shift_px, _) = _FITS.edges, start.optics
    fit.brief = odds > 0
    settled = fit.run(gray, blur_px, shift_px, start.sigma_px, start.exposure_s)
    return _measurement(fit, printed, fit.softness <= _SOFT_CELLS, odds) if settled else None


def _fit_pixels(gray: Array, camera: Camera, printed: Print, start: Start) -> Measurement | None:
    """It must have been aimed. A close start carries on from the last greys; others search."""
    fit, (blur_px, shift_px, last) = _FITS.pixels, start.optics
    reach_px = start.sigma_px + 0.25 * fit.speed_px_s * (start.exposure_s + start.exposure_sigma_s)
    found = None
    if last != _NO_GREYS and reach_px < _CLOSE_CELLS * fit.cell_px:
        if fit.run(gray, blur_px, shift_px, last, start.sigma_px, start.exposure_s):
            found = _measurement(fit, printed, False)
        if found and found.whole and fit.noise < _NOISIER * last[2]:
            return found
        _aim(fit, camera, printed, start)
    settled = fit.run(gray, blur_px, shift_px, _NO_GREYS, start.sigma_px, start.exposure_s)
    return _fuller(_measurement(fit, printed, False) if settled else None, found)


def _measurement(
    fit: MarkerFit, printed: Print, sharp: bool, odds: float = 0.0
) -> Measurement | None:
    odds, out = odds or log_odds(fit.counts(), printed.nearest_share, sharp), np.empty((10, 8))
    if odds <= 0 or not fit.report(out):
        return None
    return Measurement(
        out[8].reshape(4, 2),
        out[:8],
        fit.seen_share,
        fit.seen_share >= _WHOLE,
        fit.moved_px,
        Optics(*fit.optics()),
        odds,
        fit.bias_px,
        Smear(*fit.smear()),
        Place(*fit.outline),
        out[9, :4],
    )


def _in_plain_view(fit: MarkerFit) -> bool:
    """With the outline whole, nothing is hidden, and no other fit may overrule this one."""
    sides = Sides(*fit.counts())
    return sides.outline > _WHOLE * (sides.outline + sides.outline_missing)


def _fuller(apt: Measurement | None, other: Measurement | None) -> Measurement | None:
    """The fit whose model suits the image, unless the other sees clearly more of the marker."""
    return other if other and (not apt or other.seen_share > apt.seen_share + _MORE) else apt
