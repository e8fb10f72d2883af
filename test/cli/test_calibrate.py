"""`dq-ukf calibrate` from users' files to files that `dq-ukf track` takes."""

import re

import cv2
import numpy as np
import pytest
from calibration_scenes import (
    BARREL,
    FAMILY,
    MOUNT,
    ON_THE_WALL,
    SIZE,
    grid,
    layout_errors,
    listed,
    ride,
    views,
    waving,
)
from point_scenes import dual

from dq_ukf_tracker import Camera
from dq_ukf_tracker.calibration import rigid
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.files.config.calibration import read_calibration
from dq_ukf_tracker.files.config.inputs import read_parameters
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

    assert main(["track", "<images>", "--stills", "--params", "out/params.yaml", "--out", "t"]) == 0
    first = np.loadtxt("t/body_0.tum")[0]
    assert first[1:4] == pytest.approx((poses[0] @ PLACES[0])[:3, 3], abs=1e-3)


def test_a_table_and_odometry_give_all_three_and_the_tracker_takes_them(tmp_path):
    source = *save_ride(tmp_path), "--odometry", "odometry.csv"
    (tmp_path / "mine.yaml").write_text("max_coast: 5.0")
    flags = "--image-size", "640x480", "--params", "mine.yaml"
    assert calibrate(*source, "--fit", "lens,layout,mount", *flags) == 0
    settings, inputs, _ = read_parameters("out/params.yaml")
    mount = rigid.from_dual(pose_from_numbers(settings.camera_mount))
    assert np.abs(rigid.to_step(np.linalg.inv(MOUNT) @ mount)).max() < 0.01
    assert settings.time_offset == pytest.approx(0.03, abs=0.002)
    assert settings.max_coast == 5 and settings.size_error > 0.002
    assert inputs.camera_file == str((tmp_path / "out/camera.yaml").resolve())
    again = "points.csv", "--params", "out/params.yaml", "--fit", "layout"
    assert calibrate(*again) == 0  # its own files may be replaced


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
