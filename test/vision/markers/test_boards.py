"""ChArUco boards, judged by OpenCV's own, and landing pads."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from image_scenes import CAMERA, Film, facing, is_measured, misses
from point_scenes import dual, placed

from dq_ukf_tracker import Camera, InputError, Marker, Target, Targets, Tracker
from dq_ukf_tracker.files.config.targets import parse_targets, read_targets, write_targets
from dq_ukf_tracker.simulation.renderer import Appearance, Renderer
from dq_ukf_tracker.vision.markers import families
from dq_ukf_tracker.vision.measurement.homography import homography_from_rays
from dq_ukf_tracker.vision.measurement.pattern_fit import Start, fit_pattern
from dq_ukf_tracker.vision.search import image_measurements

PINHOLE = Camera(640, 480, CAMERA.matrix)
SQUARE, SIZE, SQUARE_PX = 0.04, 0.03, 160


def charuco(columns=4, rows=3, **changes):
    grid = {"layout": "charuco", "family": "4x4_50", "columns": columns, "rows": rows}
    grid |= {"square": SQUARE, "size": SIZE, **changes}
    return parse_targets({"targets": [{"name": "board", "grid": grid}]})


def opencvs_board(columns, rows, legacy):
    """Its picture. Before 4.6 OpenCV has only the legacy pattern, and until 4.8 only the other."""
    book, size = families.dictionary("DICT_4X4_50"), (columns * SQUARE_PX, rows * SQUARE_PX)
    if hasattr(getattr(cv2.aruco, "CharucoBoard", None), "setLegacyPattern"):
        board = cv2.aruco.CharucoBoard((columns, rows), SQUARE, SIZE, book)
        board.setLegacyPattern(legacy)
        return board.generateImage(size)
    if not cv2.__version__.startswith("4.5" if legacy else "4.6"):
        pytest.skip("this OpenCV cannot draw that pattern")
    return cv2.aruco.CharucoBoard_create(columns, rows, SQUARE, SIZE, book).draw(size)


def photograph(picture, pose):
    """Of a picture whose top left corner is the origin of `pose`, with y down it."""
    step, pad, fine = SQUARE / SQUARE_PX, SQUARE_PX, 4
    plane = np.array([[step, 0, step * (0.5 - pad)], [0, step, step * (0.5 - pad)], [0, 0, 1]])
    finer = np.array([[fine, 0, (fine - 1) / 2], [0, fine, (fine - 1) / 2], [0, 0, 1]])
    homography = finer @ PINHOLE.matrix @ pose[:3, [0, 1, 3]] @ plane
    paper = np.pad(picture, pad, constant_values=255)
    light = cv2.warpPerspective(paper, homography, (640 * fine, 480 * fine), borderValue=255)
    light = cv2.resize(light, (640, 480), interpolation=cv2.INTER_AREA).astype(np.float32)
    return (20 + 205 / 255 * cv2.GaussianBlur(light, (0, 0), 0.6)).round().astype(np.uint8)


@pytest.mark.parametrize(
    ("columns", "rows", "legacy"), [(4, 3, False), (5, 4, False), (5, 4, True), (3, 3, True)]
)
def test_opencvs_board_is_tracked_in_opencvs_axes_and_we_draw_it_alike(columns, rows, legacy):
    targets, pose = (
        charuco(columns, rows, legacy=legacy),
        placed((0.4, -0.3, 0.2), (-0.07, -0.08, 0.4)),
    )
    image, markers = (
        photograph(opencvs_board(columns, rows, legacy), pose),
        targets.listed[0].markers,
    )
    (estimate,) = Tracker(targets).track_image(0.0, image, PINHOLE)
    assert len(estimate.observation.points) == columns * rows // 2
    assert (misses(estimate, pose) < (0.0004, 0.001)).all()

    drawn = Renderer(PINHOLE, Appearance(noise=0, clutter=0)).render(
        (m, dual(pose)) for m in markers
    )
    x, y = np.meshgrid(*(np.linspace(0.1, n - 0.1, 300) * SQUARE for n in (columns, rows)))
    points = np.stack([x, y, 0 * x], axis=-1) @ pose[:3, :3].T + pose[:3, 3]
    column, row = PINHOLE.project(points).round().astype(int).T
    assert np.abs(drawn[row, column].astype(int) - image[row, column]).max() < 45


def corner_errors(marker, board, distance, gamma=1.0, count=25):
    """Of one marker's fits in noisy images of the board, in pixels and in their own sigmas."""
    rng, camera = (
        np.random.default_rng(0),
        Camera(160, 160, np.array([[480.0, 0, 80], [0, 480, 80], [0, 0, 1]])),
    )
    pose = placed((0.2, -0.1, 0.3), (0, 0, distance)) @ placed(
        (0, 0, 0), -marker.corners.mean(axis=0)
    )
    look = Appearance(noise=0, blur=0.7, gamma=gamma)
    clean = Renderer(camera, look).render((m, dual(pose)) for m in board)
    points = marker.corners @ pose[:3, :3].T + pose[:3, 3]
    start, errors, whitened = Start(marker, homography_from_rays(points), 0.5), [], []
    for _ in range(count):
        found = fit_pattern(
            rng.normal(clean, 6).clip(0, 255).round().astype(np.uint8), camera, start
        )
        assert found.whole
        errors.append((found.corners - points[:, :2] / points[:, 2:]).ravel())
        whitened.append(found.whitening @ (errors[-1] - errors[0]) / np.sqrt(2))
    return 480 * np.sqrt(np.mean(np.square(errors))), np.sqrt(np.mean(np.square(whitened[1:])))


@pytest.mark.parametrize(("distance", "gamma"), [(0.4, 1.0), (0.4, 2.2), (0.9, 1.0)])
def test_the_chessboards_edges_make_the_fit_finer(distance, gamma):
    board = charuco(size=0.024).listed[0].markers
    finer_px, sigmas = corner_errors(board[3], board, distance, gamma)
    plain_px, _ = corner_errors(replace(board[3], chessboard=None), board, distance, gamma)
    assert finer_px < 0.8 * plain_px
    assert 0.6 < sigmas < 1.5


def test_a_marker_whose_chessboard_is_hidden_is_still_whole():
    marker = charuco().listed[0].markers[3]
    assert corner_errors(marker, [replace(marker, chessboard=None)], 0.4, count=3)[0] < 0.15


def test_a_large_board_is_read_briefly_at_no_cost_in_accuracy(monkeypatch):
    grid = {
        "layout": "opencv",
        "family": "36h11",
        "columns": 5,
        "rows": 4,
        "size": 0.05,
        "gap": 0.02,
    }
    targets = parse_targets({"targets": [{"name": "board", "grid": grid}]})
    markers, errors = targets.listed[0].markers, []
    poses = [placed((0.4, 0.2 + 0.01 * k, 0.1), (0.002 * k - 0.15, -0.15, 0.55)) for k in range(10)]
    renderer = Renderer(CAMERA, Appearance(gamma=2.2))
    images = [renderer.render((m, dual(pose)) for m in markers) for pose in poses]
    for least in image_measurements._LARGE_BOARD, 99:
        monkeypatch.setattr(image_measurements, "_LARGE_BOARD", least)
        tracker = Tracker(targets)
        found = [tracker.track_image(k / 30, image, CAMERA)[0] for k, image in enumerate(images)]
        assert {len(estimate.observation.points) for estimate in found} == {20}
        errors.append(np.mean(list(map(misses, found, poses))[3:], axis=0))
    brief, full = errors
    assert (brief != full).all()
    assert (brief < full + np.array([1e-5, 5e-5])).all()


def test_a_written_board_reads_back_whole(tmp_path):
    targets = charuco(5, 4, legacy=True, first_id=7, inverted=True, position=[1, 0, 0])
    write_targets(tmp_path / "targets.yaml", targets)
    again = read_targets(tmp_path / "targets.yaml").listed[0].markers
    for old, new in zip(targets.listed[0].markers, again, strict=True):
        assert (new.id, new.inverted, new.chessboard) == (old.id, True, old.chessboard)
        np.testing.assert_allclose(new.corners, old.corners, atol=1e-8)
    assert again[0].chessboard == (SQUARE, ("right", "bottom"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"square": 0.03, "size": 0.04}, "a little more than that of the marker"),
        ({"square": 40}, "both are in metres"),
        ({"square": None}, "square is missing"),
        ({"gap": 0.01}, "unknown key 'gap'"),
        ({"rows": 1}, "at least 2"),
        ({"columns": 11, "rows": 10}, "ids up to 54"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        charuco(**changes)


def test_only_markers_of_like_size_in_one_place_get_a_warning(caplog):
    for inner, warned in (0.05, False), (0.3, True):
        markers = [{"family": "36h11", "id": k, "size": s} for k, s in enumerate((0.4, inner))]
        parse_targets({"targets": [{"name": "pad", "markers": markers}]})
        assert ("one place" in caplog.text) == warned


@pytest.mark.parametrize(("family", "marker_id"), [("DICT_4X4_50", 0), ("tag36h11", 1)])
def test_a_landing_pad_is_tracked_from_afar_down_to_its_small_marker(family, marker_id):
    pad = Marker(family, marker_id, 0.4), Marker(family, 9, 0.06)
    film, counts = Film(Targets((Target("pad", pad),)), rate_hz=10), []
    for height in np.geomspace(5, 0.2, 30):
        pose = facing((0.02 * height, 0, height), (0.3, 0.2, 0.1))
        estimate = film.show([(marker, pose) for marker in reversed(pad)])["pad"]
        assert is_measured(estimate)
        assert misses(estimate, pose)[0] < 0.005 * height
        counts.append(len(estimate.observation.points))
    assert (counts[0], counts[15]) == (1, 2)
