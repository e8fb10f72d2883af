"""The pixel loops give what OpenCV and NumPy give, and refuse what they cannot take."""

import cv2
import numpy as np
import pytest

from dq_ukf_tracker.kernels.search.shading import dark_mask, median_distance, tile_contrast

pytestmark = pytest.mark.kernel_inputs

RNG = np.random.default_rng(0)
IMAGES = {
    "smallest": RNG.integers(0, 256, (8, 8), np.uint8),
    "noisy": RNG.normal(100, 4, (61, 83)).astype(np.uint8),
    "extreme": 255 * RNG.integers(0, 2, (50, 9), np.uint8),
    "flat": np.full((30, 40), 255, np.uint8),
}


@pytest.mark.parametrize("image", IMAGES.values(), ids=IMAGES)
@pytest.mark.parametrize("radius", [2, 3])
def test_darkness_is_measured_from_the_box_filter(image, radius):
    depth = cv2.blur(image, (2 * radius + 1,) * 2).astype(int) - image
    for threshold in 0, 3, 255:
        assert (dark_mask(image, radius, threshold) == (depth > threshold)).all()
    step = max(min(image.shape) // 24, 1)
    distances = np.abs(depth[::step, ::step]).ravel()
    counts = np.cumsum(np.bincount(distances, minlength=256))
    median = np.interp(len(distances) / 2, counts, np.arange(256) + 0.5)
    assert median_distance(image, radius) == pytest.approx(median)


@pytest.mark.parametrize("image", [*IMAGES.values(), np.zeros((3, 0), np.uint8)])
def test_contrast_is_each_whole_tile_s_range(image):
    rows, columns = np.array(image.shape) // 4
    tiles = image[: 4 * rows, : 4 * columns].reshape(rows, 4, columns, 4)
    assert np.array_equal(tile_contrast(image), np.ptp(tiles, axis=(1, 3)))


@pytest.mark.parametrize("shape, radius", [((7, 20), 2), ((20, 0), 3), ((9, 9), 1), ((9, 9), 4)])
def test_other_sizes_are_refused(shape, radius):
    with pytest.raises(ValueError, match="radius"):
        dark_mask(np.zeros(shape, np.uint8), radius, 1)
    with pytest.raises(ValueError, match="radius"):
        median_distance(np.zeros(shape, np.uint8), radius)
