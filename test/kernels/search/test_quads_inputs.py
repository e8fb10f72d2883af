"""Whatever the quad kernels are given, they answer in the right shape or raise ValueError."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dq_ukf_tracker.kernels.search.quads import CodeReader, find_quads, unmeasured

pytestmark = pytest.mark.kernel_inputs

SETTINGS = settings(derandomize=True, deadline=None, database=None, max_examples=60)
SHAPES = st.tuples(st.integers(0, 40), st.integers(0, 40))
TILES = arrays(np.int32, st.tuples(st.integers(0, 5), st.just(2)))
ONE_TILE = np.zeros((1, 2), np.int32)
CORNERS = st.one_of(st.floats(), st.floats(-10, 50))


@SETTINGS
@given(
    shape=SHAPES,
    dark_share=st.floats(0, 1),
    block=st.integers(1, 9),
    seed=st.integers(0, 99),
    tiles=TILES,
    tile_px=st.sampled_from([1, 4, 50, 2**15]),
)
def test_any_mask_gives_quads_inside_it(shape, dark_share, block, seed, tiles, tile_px):
    rng = np.random.default_rng(seed)
    blocks = (rng.random(shape) < dark_share) * rng.integers(1, 256, shape)
    mask = blocks.repeat(block, 0).repeat(block, 1)[: shape[0], : shape[1]].astype(np.uint8)
    quads = find_quads(mask, np.concatenate([tiles, ONE_TILE]), tile_px)
    assert quads.shape[1:] == (4, 2)
    assert ((quads > 0) & (quads < shape[::-1])).all()


def test_an_outline_too_long_to_hold_is_left_out():
    mask = np.zeros((90, 90), np.uint8)
    mask[3:-3, 3:6] = mask[3:-3:4, 3:-3] = mask[4:-3:4, 3:-3:2] = 1  # a comb with rough teeth
    assert len(find_quads(mask, ONE_TILE, 90)) == 0


@pytest.mark.parametrize(
    ("tiles", "tile_px"), [(ONE_TILE[:, :1], 4), (ONE_TILE, 0), (ONE_TILE, 2**30)]
)
def test_impossible_tiles_are_refused(tiles, tile_px):
    with pytest.raises(ValueError, match="tiles"):
        find_quads(np.ones((9, 9), np.uint8), tiles, tile_px)


def test_a_measured_print_hides_its_own_outline_but_not_one_nested_in_it_or_beside_it():
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    quads = np.array([50 + 20.0 * square, 50 + 5.0 * square, 60 + 20.0 * square])
    assert unmeasured(quads, np.array([[51.0, 49.0, 41.0]])) == [1, 2]
    assert unmeasured(quads, np.zeros((0, 3))) == [0, 1, 2]


@pytest.mark.parametrize("shapes", [((1, 3, 2), (1, 3)), ((1, 4, 1), (1, 3)), ((1, 4, 2), (1, 2))])
def test_quads_and_prints_of_other_shapes_are_refused(shapes):
    with pytest.raises(ValueError, match="prints"):
        unmeasured(*map(np.ones, shapes))


@SETTINGS
@given(
    shape=SHAPES,
    quads=arrays(
        float,
        st.tuples(st.integers(0, 3), st.sampled_from([4, 4, 3]), st.just(2)),
        elements=CORNERS,
    ),
    reach_px=st.floats(),
    side=st.integers(1, 8),
    codes=arrays(np.uint64, st.integers(0, 4)),
    max_errors=st.integers(-1, 64),
)
def test_any_quads_in_any_image(shape, quads, reach_px, side, codes, max_errors):
    gray = np.random.default_rng(0).integers(0, 256, shape, np.uint8)[::-1]
    reader = CodeReader(codes, side, 1, max_errors)
    if min(shape) < 2 or quads.shape[1] != 4:
        with pytest.raises(ValueError, match="quads"):
            reader.read_all(gray, quads, reach_px)
    else:
        for quad, code, errors, _ in reader.read_all(gray, quads, reach_px):
            assert quad < len(quads) and code < len(codes) and errors <= max_errors
        assert set(reader.locate_all(gray, quads, reach_px)) <= set(range(len(quads)))


def test_each_code_needs_a_mask():
    with pytest.raises(ValueError, match="mask"):
        CodeReader(np.zeros(2, np.uint64), 4, 1, 0, np.zeros(1, np.uint64))


@pytest.mark.parametrize(("side", "border"), [(0, 1), (9, 1), (6, 0), (6, 2**30)])
def test_a_code_of_an_impossible_size_is_refused(side, border):
    with pytest.raises(ValueError, match="cells wide"):
        CodeReader(np.zeros(1, np.uint64), side, border, 0)
