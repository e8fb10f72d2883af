"""`dq-ukf calibrate` from users' files to files that `dq-ukf track` takes."""

import json
import re

import cv2
import numpy as np
import pytest
from calibration_scenes import (
    BARREL,
    FACING,
    FAMILY,
    MATRIX,
    MOUNT,
    ON_THE_WALL,
    SIZE,
    film,
    grid,
    layout_errors,
    listed,
    ride,
    views,
    waving,
)
from point_scenes import dual, matrix_of, placed, step_of

from dq_ukf_tracker import Camera
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.files.config.calibration import read_calibration
from dq_ukf_tracker.files.config.inputs import read_parameters
from dq_ukf_tracker.files.config.rig import read_rig
from dq_ukf_tracker.files.config.targets import read_targets, write_targets
from dq_ukf_tracker.files.poses import numbers_from_pose, pose_from_numbers
from dq_ukf_tracker.simulation.renderer import Renderer

PLACES = grid(3, 2)
UNLISTED = "--family", FAMILY, "--size", str(SIZE)
FILES = ["camera.yaml", "index.html", "params.yaml", "targets.yaml"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def calibrate(*arguments):
    return main(["calibrate", *map(str, arguments), "--out", "out"])


def images(camera, poses):
    renderer, markers = Renderer(camera), listed(PLACES).listed[0].markers
    return [renderer.render([(marker, dual(pose)) for marker in markers]) for pose in poses]


def save_ride(folder):
    rng = np.random.default_rng(0)
    frames, times, _, samples = ride(rng, waving(rng), slip=(2e-4, 2e-4))
    rows = [
        f"{t},board,{4 * k + corner},{u},{v}"
        for t, frame in zip(times, frames, strict=True)
        for k, pixels in frame.items()
        for corner, (u, v) in enumerate(pixels)
    ]
    (folder / "points.csv").write_text("\n".join(["t,target,point,u,v", *rows]))
    poses = [[sample.t, *numbers_from_pose(sample.pose)] for sample in samples]
    np.savetxt(
        folder / "odometry.csv", poses, "%.9f", ",", header="t,x,y,z,qx,qy,qz,qw", comments=""
    )
    write_targets(folder / "targets.yaml", listed(grid()))
    return "points.csv", "--targets", "targets.yaml"


def test_images_alone_give_the_lens_and_the_layout(tmp_path):
    (tmp_path / "<images>").mkdir()
    poses = views(np.random.default_rng(0), 14, distance=0.6)
    for k, image in enumerate(images(BARREL, poses)):
        cv2.imwrite(f"<images>/{k}.pgm", image)
    assert calibrate("<images>", "--stills", *UNLISTED, "--fit", "lens,layout") == 0
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == FILES
    camera = read_calibration("out/camera.yaml").camera()
    assert camera.model == "plumb_bob" and camera.matrix == pytest.approx(BARREL.matrix, abs=0.5)
    (target,) = read_targets("out/targets.yaml").listed
    assert len(target.markers) == 6 and np.abs(layout_errors(target, PLACES)[:, :3]).max() < 1e-4
    assert "printed size" in (tmp_path / "out/targets.yaml").read_text()
    report = (tmp_path / "out/index.html").read_text(encoding="utf-8")
    assert report.count("<svg") == 5 and "&lt;images&gt;" in report
    assert not re.search(r"\bnan\b|<script|https?:", report)

    moved = (tmp_path / "out").rename(tmp_path / "on the robot") / "params.yaml"
    assert str(tmp_path) not in moved.read_text()
    assert main(["track", "<images>", "--stills", "--params", str(moved), "--out", "t"]) == 0
    first = np.loadtxt("t/body_0.tum")[0]
    assert first[1:4] == pytest.approx((poses[0] @ PLACES[0])[:3, 3], abs=1e-3)


def test_a_table_and_odometry_give_all_three_and_the_tracker_takes_them(tmp_path):
    source = *save_ride(tmp_path), "--odometry", "odometry.csv"
    (tmp_path / "mine.yaml").write_text("max_coast: 5.0")
    flags = "--image-size", "640x480", "--params", "mine.yaml"
    assert calibrate(*source, "--fit", "lens,layout,mount", *flags) == 0
    settings, inputs, _ = read_parameters("out/params.yaml")
    mount = matrix_of(pose_from_numbers(settings.camera_mount))
    assert np.abs(step_of(np.linalg.inv(MOUNT) @ mount)).max() < 0.01
    assert settings.time_offset == pytest.approx(0.03, abs=0.002)
    assert settings.max_coast == 5 and settings.size_error > 0.002
    assert inputs.camera_file == str((tmp_path / "out/camera.yaml").resolve())
    again = "points.csv", "--params", "out/params.yaml", "--fit", "layout"
    assert calibrate(*again) == 0  # its own files may be replaced


def test_other_relative_paths_still_start_from_the_working_directory(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/mine.yaml").write_text(
        "{camera_file: a.yaml, targets_file: $PARAMS_DIR/b.yaml}"
    )
    inputs = read_parameters("config/mine.yaml")[1]
    assert inputs.camera_file == "a.yaml"
    assert inputs.targets_file == str((tmp_path / "config/b.yaml").resolve())


def test_a_plain_chessboard_gives_the_lens_and_a_fixed_cameras_mount(tmp_path, capsys):
    """Stills of a board on an arm's hand, with a table of rotation vectors in millimetres."""
    rng, rows = np.random.default_rng(0), ["image,x [mm],y [mm],z [mm],rx,ry,rz"]
    squares = np.pad(np.indices((5, 8)).sum(axis=0) % 2, 1, constant_values=1)
    texture = cv2.blur(np.kron(30 + 190 * squares, np.ones((40, 40))).astype(np.uint8), (3, 3))
    from_texture = np.array([[1e-3, 0, -0.1995], [0, -1e-3, 0.1395], [0, 0, 0], [0, 0, 1]])
    (tmp_path / "stills").mkdir()
    for k, pose in enumerate(views(rng, 10, tilt=0.35, aside=0.15, distance=0.7)):
        pose = pose @ placed((0, 0, np.pi * (k % 2)))
        image = cv2.warpPerspective(texture, MATRIX @ pose[:3] @ from_texture, (640, 480))
        cv2.imwrite(f"stills/{k}.png", image)
        hand = step_of(MOUNT @ pose @ placed((0.2, 0.1, 0), (0, 0.1, -0.05)))
        rows.append(",".join(map(str, [f"{k}.png", *1e3 * hand[:3], *hand[3:]])))
    (tmp_path / "hand.csv").write_text("\n".join(rows))
    assert calibrate("stills", "--stills", *UNLISTED, "--fit", "lens") == 2
    assert "--chessboard 7x4" in capsys.readouterr().err
    board = "--chessboard", "7x4", "--size", 0.04, "--odometry", "hand.csv", "--fixed-camera"
    assert calibrate("stills", "--stills", *board, "--fit", "lens,mount") == 0
    settings, inputs, _ = read_parameters("out/params.yaml")
    assert read_calibration(inputs.camera_file).camera().matrix == pytest.approx(MATRIX, abs=1.5)
    assert settings.camera_mount[:3] == pytest.approx(MOUNT[:3, 3], abs=0.002)
    assert not inputs.targets_file  # the tracker cannot follow a chessboard


def test_mirrored_images_and_a_wrongly_described_board_are_named(tmp_path, capsys):
    def board(keys):
        grid = f"{{layout: charuco, family: 4x4_1000, square: 0.08, size: 0.06, {keys}}}"
        (tmp_path / "board.yaml").write_text(f"targets: [{{name: board, grid: {grid}}}]")
        return read_targets("board.yaml").listed[0].markers

    printed, renderer = board("columns: 5, rows: 4"), Renderer(BARREL)
    for folder in "right", "mirrored":
        (tmp_path / folder).mkdir()
    for k, pose in enumerate(views(np.random.default_rng(0), 4, 0.2, 0.1, 0.6)):
        centred = dual(pose @ FACING @ placed(position=(-0.2, -0.16, 0)))
        image = renderer.render([(marker, centred) for marker in printed])
        cv2.imwrite(f"right/{k}.pgm", image)
        cv2.imwrite(f"mirrored/{k}.pgm", image[:, ::-1])
    flags = "--stills", "--targets", "board.yaml"
    assert calibrate("mirrored", *flags, "--fit", "lens") == 2
    assert "images are mirrored" in capsys.readouterr().err
    board("columns: 5, rows: 4, legacy: true")
    assert calibrate("right", *flags, "--fit", "lens") == 2
    assert "legacy: false" in capsys.readouterr().err
    assert main(["track", "right", *flags, "--camera", "hfov=63", "--out", "t"]) == 0
    assert "legacy: false" in capsys.readouterr().err


def test_a_rig_is_written_as_kalibr_writes_it(tmp_path, capsys):
    rng, rows = np.random.default_rng(0), ["t,camera,target,point,u,v"]
    places = [placed(), placed((0, -0.2, 0.1), (0.2, 0, 0)), placed((0.2, 0, 0), (0, 0.15, 0.1))]
    for t, pose in enumerate(views(rng, 8, aside=0.1, distance=1.0)):
        for n, frame in enumerate(film(rng, PLACES, np.linalg.inv(places) @ pose, noise_px=0.02)):
            points = [(4 * k + c, *px) for k, own in frame.items() for c, px in enumerate(own)]
            rows += [f"{t},cam{n},board,{point},{u},{v}" for point, u, v in points]
    (tmp_path / "points.csv").write_text("\n".join(rows))
    entry = {
        "camera_matrix": MATRIX.tolist(),
        "D": BARREL.distortion.tolist(),
        "resolution": [640, 480],
    }
    (tmp_path / "lenses.yaml").write_text(json.dumps({f"cam{n}": entry for n in range(3)}))
    write_targets("targets.yaml", listed(PLACES))
    source = "points.csv", "--camera", "lenses.yaml", "--targets", "targets.yaml"
    assert calibrate(*source, "--fit", "layout") == 2
    assert "cam1 is not known; add rig" in capsys.readouterr().err
    assert calibrate(*source, "--fit", "rig") == 0
    rig = read_rig(read_parameters("out/params.yaml")[1].camera_file)
    found = np.array([matrix_of(camera.first_from_camera) for camera in rig])
    assert found == pytest.approx(np.array(places), abs=5e-4)
    assert rig[2].calibration.camera().distortion == pytest.approx(BARREL.distortion)
    assert "Coverage of cam2" in (tmp_path / "out/index.html").read_text(encoding="utf-8")
    assert calibrate("points.csv", "--params", "out/params.yaml", "--fit", "layout") == 0


def test_an_arms_tf_in_a_bag_gives_the_mount(tmp_path, capsys):
    from user_files import Messages, write_bag

    rng, make, camera = np.random.default_rng(0), Messages(), Camera(640, 480, BARREL.matrix)
    path, times = waving(rng), np.arange(0.5, 7, 0.5)
    poses = [np.linalg.inv(path(t) @ MOUNT) @ ON_THE_WALL for t in times]
    entries = [(0.0, "/camera/camera_info", make.info(0, camera.matrix, (640, 480)))]
    for t, image in zip(times, images(camera, poses), strict=True):
        entries.append((t, "/camera/image", make.image(t, image)))
    for t in np.arange(0, 7.5, 0.02):
        entries.append((t, "/tf", make.tf(t, ("base", "hand", numbers_from_pose(dual(path(t)))))))
    write_bag(tmp_path / "bag", sorted(entries, key=lambda entry: entry[0]))
    write_targets("targets.yaml", listed(PLACES))
    source = "bag", "--targets", "targets.yaml", "--fit", "mount", "--arm", "base"
    assert calibrate(*source, "wrist") == 2
    assert 'no moving chain from "base" to "wrist"' in capsys.readouterr().err
    assert calibrate(*source, "hand") == 0
    command = re.search(
        r"--x (\S+) --y (\S+) --z (\S+) .* --frame-id hand", capsys.readouterr().out
    )
    assert np.array(command.groups(), float) == pytest.approx(MOUNT[:3, 3], abs=0.002)
    assert not any(read_parameters("out/params.yaml")[0].camera_mount)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--fit lens", "give --image-size"),
        ("--fit lens --image-size 320x240", "outside the image"),
        ("--fit lens --image-size 640", "as in 1280x720"),
        ("--fit focus", "any of lens, layout, mount, rig"),
        ("--fit layout", "--camera"),
        ("--fit layout --model equidistant", "--model needs lens"),
        ("--fit lens --fixed-camera", "--fixed-camera needs mount"),
        ("--fit layout --distance 1:up 2 0.3", "6:tl"),
        ("--fit layout --distance 1 2 0,3", "decimal point"),
        ("--fit lens --chessboard 9x6", "takes the place of --targets"),
        ("--fit lens,rig --image-size 640x480", "needs several cameras"),
        ("--fit lens,mount --image-size 640x480", "needs the robot's motion"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(tmp_path, capsys, flags, cause):
    assert calibrate(*save_ride(tmp_path), *flags.split()) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_earlier_files_survive(tmp_path, capsys):
    source = *save_ride(tmp_path), "--fit", "lens", "--image-size", "640x480"
    assert calibrate(*source) == 0
    before = {name: (tmp_path / "out" / name).read_bytes() for name in FILES}
    table = tmp_path / "points.csv"
    table.write_text("\n".join(table.read_text().splitlines()[:30]))
    assert calibrate(*source) == 2
    assert "too little to calibrate from" in capsys.readouterr().err
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
    (tmp_path / "out/camera.yaml").write_text("a user's own")
    assert calibrate(*source) == 2
    assert "would be overwritten" in capsys.readouterr().err
