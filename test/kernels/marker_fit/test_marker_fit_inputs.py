"""Whatever the marker fits are given, they refuse it or answer with finite numbers."""

from dataclasses import replace

import numpy as np
import pytest
from moving_prints import CAMERA, Shot

from dq_ukf_tracker import Camera
from dq_ukf_tracker.kernels.marker_fit.cell_grid import CellGrid
from dq_ukf_tracker.kernels.marker_fit.edge_fit import EdgeFit
from dq_ukf_tracker.kernels.marker_fit.pixel_fit import PixelFit
from dq_ukf_tracker.kernels.marker_fit.slide import Slide
from dq_ukf_tracker.vision.measurement.pattern_fit import Optics, fit_pattern

pytestmark = pytest.mark.kernel_inputs

ABSURD = [np.nan, np.inf, -np.inf, 0.0, -1.0, 1e-300, 1e-9, 1e4, 1e9, -1e9, 1e300]
FISHEYE = Camera(CAMERA.width, CAMERA.height, CAMERA.matrix, [0.3, -2.0], "equidistant")
SHOT = Shot(position=(0, 0, 7), velocity=(1, 2, 0), exposure_s=0.01, readout_s=0.02)


def spoilt(rng, values, chance):
    """The values, of which one may be absurd or scaled at random."""
    values = np.array(values, float)
    if rng.random() < chance:
        k = rng.integers(values.size)
        values.flat[k] = rng.choice([*ABSURD, *values.flat[k] * rng.normal(0, 10, 6)])
    return values


def test_any_start_in_an_image_of_any_size():
    rng = np.random.default_rng(0)
    image, good, answers = SHOT.image(rng), SHOT.start(), 0
    noise = rng.integers(0, 256, image.shape, np.uint8)
    images = [
        *[image] * 8,
        image[:0],
        image[:1, :1],
        image[:80],
        image[::-1, ::2],
        noise,
        0 * image,
    ]
    for _ in range(600):
        greys = tuple(spoilt(rng, (30, 180, 4 * rng.integers(2)), 0.3))
        sigma, exposure, readout, doubt = spoilt(rng, (1.0, 0.01, 0.02, 0.003), 0.4).tolist()
        homography = spoilt(rng, good.homography, 0.3)
        homography[:, :2] *= rng.choice([1, 1, 1, 1, 1, -1, 0.01, 30])
        start = replace(
            good,
            homography=homography,
            sigma_px=sigma,
            optics=Optics(
                tuple(spoilt(rng, [rng.choice([0.8, 2])] * 2, 0.2)),
                tuple(spoilt(rng, (0, 0), 0.2)),
                greys,
            ),
            velocity_px_s=spoilt(rng, good.velocity_px_s, 0.2),
            exposure_s=exposure,
            readout_s=readout,
            exposure_sigma_s=doubt,
            as_seen=bool(rng.integers(2)),
            least_correlation=rng.choice([-1, 0.7, np.nan]),
        )
        camera = FISHEYE if rng.random() < 0.2 else CAMERA
        if found := fit_pattern(images[rng.integers(len(images))], camera, start):
            answers += 1
            numbers = found.corners, found.whitening, found.bias_px, *found.optics, found.smear
            assert all(np.isfinite(values).all() for values in numbers)
            assert np.isfinite([found.log_odds, found.moved_px, found.seen_share]).all()
    assert answers > 50


def test_any_grid_of_cells():
    rng = np.random.default_rng(1)
    image, start, out, ran = SHOT.image(rng), SHOT.start(), np.empty((10, 8)), 0
    fits = (EdgeFit(), ()), (PixelFit(), ((0.0, 0.0, 0.0),)), (PixelFit(), ((30.0, 180.0, 4.0),))
    slide = Slide()
    for size in (0, 0), (1, 1), (1, 26), (26, 2), (26, 26):
        for share in 0.0, 0.5, 1.0:
            white = np.indices(size).sum(axis=0) % 2 == 0
            known, coded = rng.random((2, *size)) < share
            for place in (0, 0, 1), (-50, 7, 26), (2**31 - 1, -(2**31), 2**31 - 1), (3, 3, 20):
                grid = CellGrid(white, known, coded, *place)
                lone = rng.choice([0, 1, -1, 5, np.nan, np.inf, -1e300], (rng.integers(65), 4))
                grid.set_lone_edges(lone, rng.choice([0, 2, np.nan]))
                for fit, greys in fits:
                    if fit.aim(CAMERA.lens, grid, start.homography, np.ones((4, 2)), 0, 0, False):
                        ran += 1
                        assert (np.abs(slide.by_edges(fit, image)) <= (3, 3, 1.001)).all()
                    fit.run(image, (1, 1), (0, 0), *greys, 9.0, 0.01)
                    fit.report(out)
                    assert sum(fit.counts()) <= 2 * 26 * 26
    assert ran > 100


@pytest.mark.parametrize("shape", [(65, 4), (3, 3), (4,)])
def test_lone_edges_of_a_wrong_shape_are_refused(shape):
    with pytest.raises(ValueError, match="lone edges"):
        CellGrid(*np.ones((3, 2, 2), bool), 0, 0, 2).set_lone_edges(np.zeros(shape), 1.0)


@pytest.mark.parametrize("shapes", [[(27, 3)] * 3, [(3,)] * 3, [(3, 3), (3, 4), (3, 3)]])
def test_grids_of_wrong_shapes_are_refused(shapes):
    with pytest.raises(ValueError, match="cells"):
        CellGrid(*(np.ones(shape, bool) for shape in shapes), 0, 0, 3)


@pytest.mark.parametrize(
    "wrong",
    [
        {"homography": np.eye(2)},
        {"homography": np.ones(9)},
        {"homography": None},
        {"velocity_px_s": np.zeros((3, 2))},
    ],
)
def test_starts_of_wrong_shapes_are_refused(wrong):
    with pytest.raises(ValueError):
        fit_pattern(np.zeros((160, 200), np.uint8), CAMERA, SHOT.start(**wrong))


@pytest.mark.parametrize("gray", [None, np.zeros((160, 200)), np.zeros((160, 200, 3), np.uint8)])
def test_images_of_other_types_are_refused(gray):
    with pytest.raises(ValueError):
        fit_pattern(gray, CAMERA, SHOT.start())


def test_a_fit_that_was_not_aimed_has_nothing_to_say():
    fit = EdgeFit()
    assert not fit.run(np.zeros((9, 9), np.uint8), (1, 1), (0, 0), 1.0, 0.0)
    assert not fit.report(np.empty((10, 8)))
    with pytest.raises(ValueError, match="aimed"):
        Slide().by_edges(fit, np.zeros((9, 9), np.uint8))
    with pytest.raises(ValueError, match="10 by 8"):
        fit.report(np.empty((9, 8)))
