"""`dq-ukf print`, judged by an independent PDF renderer and OpenCV's detector."""

import cv2
import numpy as np
import pytest
from user_files import save

from dq_ukf_tracker import Camera, Tracker
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.files.config.targets import read_targets
from dq_ukf_tracker.vision.markers import apriltag_library

pdfium = pytest.importorskip("pypdfium2")
PIXELS_PER_MM = 6


def printed(folder, options):
    assert main(["print", "--out", str(folder / "sheet.pdf"), *options.split()]) == 0
    return list(pdfium.PdfDocument((folder / "sheet.pdf").read_bytes()))


def raster(page):
    bitmap = page.render(scale=PIXELS_PER_MM * 25.4 / 72, grayscale=True)
    return bitmap.to_numpy().reshape(bitmap.height, bitmap.width).copy()


def detect(image, dictionary, border_bits=1):
    """Corners in millimetres by id, in OpenCV's order."""
    book = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, dictionary))
    is_new = hasattr(cv2.aruco, "ArucoDetector")
    settings = cv2.aruco.DetectorParameters() if is_new else cv2.aruco.DetectorParameters_create()
    settings.markerBorderBits = border_bits
    settings.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    settings.minMarkerDistanceRate = 0.01  # or the cut line hides the marker inside it
    if is_new:
        corners, ids, _ = cv2.aruco.ArucoDetector(book, settings).detectMarkers(image)
    else:
        corners, ids, _ = cv2.aruco.detectMarkers(image, book, parameters=settings)
    return {int(i): c[0] / PIXELS_PER_MM for i, c in zip(np.ravel(ids), corners, strict=False)}


@pytest.mark.parametrize(
    ("options", "dictionary", "side", "half_turned", "paper"),
    [
        ("--family 36h11 --size 0.16", "DICT_APRILTAG_36h11", 160, True, (210, 297)),
        ("--family 4x4_50 --size 0.073 --paper Letter", "DICT_4X4_50", 73, False, (215.9, 279.4)),
    ],
)
def test_a_marker_has_its_true_size_is_upright_and_has_a_quiet_zone(
    tmp_path, options, dictionary, side, half_turned, paper
):
    (page,) = printed(tmp_path, f"{options} --ids 7")
    np.testing.assert_allclose(np.array(page.get_size()) * 25.4 / 72, paper, atol=0.01)
    image = raster(page)
    corners = detect(image, dictionary)[7]
    # OpenCV's AprilTags are the official ones upside down.
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * (-1 if half_turned else 1)
    np.testing.assert_allclose(corners - corners.mean(axis=0), square * side / 2, atol=0.15)
    near, far = (
        np.rint(np.array([corners.min(0) - d, corners.max(0) + d]) * PIXELS_PER_MM).astype(int)
        for d in (0.5, side / 8 - 1)
    )
    image[near[0, 1] : near[1, 1], near[0, 0] : near[1, 0]] = 255
    assert image[far[0, 1] : far[1, 1], far[0, 0] : far[1, 0]].min() == 255
    words = page.get_textpage().get_text_range().split()
    assert {"id", "7", "x", "y", "z"} <= set(words)


def test_the_ruler_is_a_hundred_millimetres_long(tmp_path):
    (page,) = printed(tmp_path, "--family 36h11 --size 0.05")
    ticks = np.flatnonzero(raster(page)[-10 * PIXELS_PER_MM, : 113 * PIXELS_PER_MM] < 200)
    assert (np.diff(ticks) > 1).sum() == 100
    assert (ticks[-1] - ticks[0]) / PIXELS_PER_MM == pytest.approx(100, abs=0.35)


def test_many_markers_fill_pages_without_touching(tmp_path):
    pages = printed(tmp_path, "--family 4x4_50 --size 0.04 --ids 0-10,20")
    found = [sorted(detect(raster(page), "DICT_4X4_50")) for page in pages]
    assert found == [list(range(9)), [9, 10, 20]]


def test_a_board_is_printed_in_one_piece_as_the_targets_file_has_it(tmp_path):
    grid = "{layout: kalibr, columns: 5, rows: 2, size: 0.04, gap: 0.012}"
    path = save(tmp_path, "t.yaml", f"targets: [{{name: board, grid: {grid}}}]")
    (page,) = printed(tmp_path, f"--targets {path}")
    found = detect(raster(page), "DICT_APRILTAG_36h11", border_bits=2)
    on_paper = np.array([np.roll(found[i], 2, axis=0) for i in range(10)]) * [1, -1]
    expected = [1000 * marker.corners[:, :2] for marker in read_targets(path).listed[0].markers]
    np.testing.assert_allclose(on_paper - on_paper[0, 3], expected, atol=0.3)


def test_markers_far_apart_are_printed_singly_and_may_be_inverted(tmp_path, capsys):
    look = "family: 4x4_50, size: 0.04, inverted: true"
    markers = f"[{{{look}, id: 1}}, {{{look}, id: 2, position: [1.5, 0, 0]}}]"
    path = save(tmp_path, "t.yaml", f"targets: [{{name: wall, markers: {markers}}}]")
    (page,) = printed(tmp_path, f"--targets {path}")
    assert sorted(detect(255 - raster(page), "DICT_4X4_50")) == [1, 2]
    assert "centre (1.5, 0, 0) m" in page.get_textpage().get_text_range()
    assert "one by one" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--family 36h11 --size 4", "over the limit of 100; is the size in metres"),
        ("--family 16h5 --size 0.1 --ids 28-30", "ids up to 29"),
        ("--family 36h11", "without size"),
        ("", "nothing to print"),
    ],
)
def test_refusals(tmp_path, capsys, options, message):
    assert main(["print", "--out", str(tmp_path / "sheet.pdf"), *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_one_target_can_be_printed_of_several(tmp_path, capsys):
    path = tmp_path / "targets.yaml"
    path.write_text(
        "targets:\n"
        "  - {name: wall, markers: [{family: 4x4_50, id: 1, size: 0.5}]}\n"
        "  - {name: cup, markers: [{family: 4x4_50, id: 2, size: 0.05}]}\n"
    )
    (page,) = printed(tmp_path, f"--targets {path} --target cup")
    assert list(detect(raster(page), "DICT_4X4_50")) == [2]
    assert main(["print", "--out", "unused.pdf", "--targets", str(path), "--target", "mug"]) == 2
    assert "wall, cup" in capsys.readouterr().err


@pytest.mark.skipif(not apriltag_library.is_installed(), reason="no AprilTag library")
@pytest.mark.parametrize("family", ["tagStandard41h12", "tagCircle21h7"])
def test_the_apriltag_library_finds_its_tags_upright_and_at_their_size(tmp_path, family):
    (page,) = printed(tmp_path, f"--family {family} --size 0.08 --ids 7")
    (tag,) = apriltag_library.decoder(family)(raster(page))
    corners = (tag.corners - tag.corners.mean(axis=0)) / PIXELS_PER_MM
    assert tag.id == 7
    np.testing.assert_allclose(corners, [[-40, -40], [40, -40], [40, 40], [-40, 40]], atol=0.15)


def joined(pages, columns):
    """Each page's window, glued on where its marks say."""
    inset, foot, overlap = (mm * PIXELS_PER_MM for mm in (9, 42, 10))
    windows = []
    for number, page in enumerate(pages):
        image = raster(page)
        width, height = np.rint(np.array(page.get_size()) * 25.4 / 72 * PIXELS_PER_MM).astype(int)
        right, bottom = width - inset - overlap, height - foot - overlap
        if number == 0:
            assert image[inset - 12, right - 1 : right + 1].min() < 200
            assert image[bottom - 1 : bottom + 1, inset - 12].min() < 200
        last_column, last_row = number % columns == columns - 1, number >= len(pages) - columns
        windows.append(
            image[inset : bottom + overlap * last_row, inset : right + overlap * last_column]
        )
    return np.block([windows[k : k + columns] for k in range(0, len(windows), columns)])


def test_a_marker_larger_than_the_page_is_tiled(tmp_path, capsys):
    pages = printed(tmp_path, "--family 36h11 --size 0.28 --ids 3")
    assert "largest size that fits one is 0.168" in capsys.readouterr().err
    assert "Row 2 of 2 from the top, column 1 of 2" in pages[2].get_textpage().get_text_range()
    corners = detect(joined(pages, 2), "DICT_APRILTAG_36h11")[3]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1)
    np.testing.assert_allclose(sides, 280, atol=0.3)


@pytest.mark.parametrize(("square", "count"), [(0.04, 1), (0.08, 4)])
def test_a_charuco_board_is_opencvs_picture_at_true_size(tmp_path, square, count):
    if not hasattr(cv2.aruco, "ArucoDetector"):
        pytest.skip("needs OpenCV 4.7")
    size, side_px = 0.75 * square, round(1000 * square * PIXELS_PER_MM)
    grid = (
        f"{{layout: charuco, family: 4x4_50, columns: 4, rows: 4, square: {square}, size: {size}}}"
    )
    path = save(tmp_path, "t.yaml", f"targets: [{{name: board, grid: {grid}}}]")
    pages = printed(tmp_path, f"--targets {path}")
    assert len(pages) == count
    image = joined(pages, 2) if count > 1 else raster(pages[0])
    book = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    theirs = cv2.aruco.CharucoBoard((4, 4), square, size, book).generateImage((4 * side_px,) * 2)
    assert cv2.matchTemplate(image, theirs, cv2.TM_CCOEFF_NORMED).max() > 0.98


def test_a_landing_pads_small_marker_has_its_own_quiet_zone(tmp_path, capsys):
    markers = "[{family: 36h11, id: 1, size: 0.16}, {family: 36h11, id: 2, size: 0.03}]"
    path = save(tmp_path, "t.yaml", f"targets: [{{name: pad, markers: {markers}}}]")
    (page,) = printed(tmp_path, f"--targets {path}")
    assert not capsys.readouterr().err
    image = cv2.resize(raster(page), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    camera = Camera(*image.shape[::-1], np.array([[900.0, 0, 300], [0, 900, 450], [0, 0, 1]]))
    (estimate,) = Tracker(read_targets(path)).track_image(0.0, image, camera)
    assert len(estimate.observation.points) == 2
