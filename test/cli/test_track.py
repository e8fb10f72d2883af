"""`dq-ukf track` from the user's side."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from user_files import (
    CAMERA_YAML,
    EPOCH,
    HEIGHT,
    TARGETS_YAML,
    WIDTH,
    Messages,
    save,
    tag_image,
    tag_position,
    write_bag,
)

from dq_ukf_tracker import Settings, Tracker
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.files.config.inputs import read_parameters
from dq_ukf_tracker.files.results.staging import staged
from dq_ukf_tracker.files.results.tracks import TrackWriter, read_track
from dq_ukf_tracker.tracking.estimate import Learned

MAKE = Messages()
TRACK = "track --targets targets.yaml --out out"
CORNERS = {12: (-0.05, -0.05), 13: (0.05, -0.05), 14: (0.05, 0.05), 15: (-0.05, 0.05)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path, "camera.yaml", CAMERA_YAML)
    save(tmp_path, "targets.yaml", TARGETS_YAML)
    return tmp_path


def run(command):
    return main(command.split())


def check_track(frames, start=0.0, name="tag", tolerance=0.02):
    track = read_track(f"out/{name}.csv")
    np.testing.assert_allclose(track.t - start, np.arange(frames) / 10, atol=1e-6)
    np.testing.assert_allclose(track.position[-1], tag_position(frames - 1), atol=tolerance)
    assert abs(track.orientation[-1, 1]) > 0.98  # upright and facing the camera
    return track


def write_video(name, frames):
    video = cv2.VideoWriter(name, cv2.VideoWriter_fourcc(*"MJPG"), 10, (WIDTH, HEIGHT))
    for k in range(frames):
        video.write(cv2.cvtColor(tag_image(k), cv2.COLOR_GRAY2BGR))
    video.release()


def write_table(frames, name="seen.csv"):
    rows = ["t,target,point,x,y,z"]
    for k in range(frames):
        for point, corner in CORNERS.items():
            rows.append(
                "{},tag,{},{},{},{}".format(k / 10, point, *tag_position(k) + np.r_[corner, 0])
            )
    Path(name).write_text("\n".join(rows))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("options", ["", "--smooth", "--method pnp", "--method paper"])
def test_a_bag(folder, capsys, options):
    write_bag(folder / "bag", MAKE.camera(8))
    assert run(f"{TRACK} bag {options}") == 0
    assert check_track(8, EPOCH).twist[-1, 0] == pytest.approx(1 / 60, abs=0.005)
    assert set(contents("out")) == {"tag.csv", "tag.tum"}
    out, err = capsys.readouterr()
    assert "out/tag.csv: 8 tracking of 8 frames" in out
    assert err == ""


@pytest.mark.parametrize("method", ["dqukf", "pnp"])
@pytest.mark.parametrize("turn_rad", [0.005, 0.1])
def test_a_turned_rectified_stream_is_tracked_in_the_optical_frame(folder, method, turn_rad):
    view_from_optical = cv2.Rodrigues(np.array([0.0, turn_rad, 0.0]))[0]
    entries = [(t, topic.replace("/image", "/image_rect"), m) for t, topic, m in MAKE.camera(8)]
    entries[0][2].r = view_from_optical.ravel()
    write_bag(folder / "bag", entries)
    assert run(f"{TRACK} bag --method {method}") == 0
    track = read_track("out/tag.csv")
    assert track.status == ["tracking"] * 8
    position = view_from_optical @ track.position[-1]
    np.testing.assert_allclose(position, tag_position(7), atol=0.015)
    np.testing.assert_allclose(position[:2], tag_position(7)[:2], atol=0.0005)


def test_a_folder_of_images_in_natural_order_with_family_and_size(folder, capsys):
    (folder / "images").mkdir()
    for k in range(12):
        cv2.imwrite(f"images/frame{k}.png", cv2.resize(tag_image(k), None, fx=2, fy=2))
    save(folder / "images", "notes.txt", "sunny")
    save(folder / "images", "frame12.png", "half written")
    assert (
        run("track images --family 4x4_50 --size 0.1 --camera camera.yaml --fps 10 --out out") == 0
    )
    check_track(12, name="tag_3")
    err = capsys.readouterr().err
    assert "skipped 1 of 13 images; the first: frame12.png" in err
    assert err.count("scaled to 640x480") == 1


def test_a_video_whole_and_cut_short(folder, capsys):
    write_video("clip.avi", 20)
    assert run(f"{TRACK} clip.avi --camera camera.yaml") == 0
    check_track(20)
    assert "cut short" not in capsys.readouterr().err
    whole = (folder / "clip.avi").read_bytes()
    save(folder, "clip.avi", whole[: len(whole) * 2 // 3])
    assert run(f"{TRACK} clip.avi --camera camera.yaml --fps 20") == 0
    t = read_track("out/tag.csv").t
    assert 8 < len(t) < 20
    assert t[1] == 0.05
    assert "of its 20 frames can be read" in capsys.readouterr().err


def test_the_estimates_are_drawn_on_a_video(folder):
    write_bag(folder / "bag", MAKE.camera(6))
    assert run(f"{TRACK} bag --video out/drawn.mp4") == 0
    assert cv2.VideoCapture("out/drawn.mp4").get(cv2.CAP_PROP_FRAME_COUNT) == 6


def test_a_table_with_odometry_and_parameters(folder, capsys):
    """The camera moves left past a static target, which is not seen for the last second."""
    write_table(10)
    with open("seen.csv", "a") as table:
        table.writelines(f"\n{k / 10}" for k in range(10, 20))
    rows = [f"{k / 20},{-k / 1200},0,0,0,0,0,1,{-1 / 60},0,0,0,0,0" for k in range(-1, 41)]
    save(folder, "odometry.csv", "\n".join(["t,x,y,z,qx,qy,qz,qw,vx,vy,vz,wx,wy,wz", *rows]))
    save(folder, "targets.yaml", TARGETS_YAML.replace("name: tag", "name: tag, motion: static"))
    assert run(f"{TRACK} seen.csv --odometry odometry.csv") == 0
    assert check_track(20, tolerance=1e-3).status[-1] == "coasting"
    assert not capsys.readouterr().err
    save(folder, "p.yaml", "/**: {ros__parameters: {max_coast: 0.25, targets_file: targets.yaml}}")
    assert run("track seen.csv --params p.yaml --out out") == 0
    assert len(read_track("out/tag.csv").t) == 12


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{TRACK} nowhere", "nowhere: No such file"),
        (f"{TRACK} no_images", "no images; its topics are /odom"),
        (f"{TRACK} uncalibrated", "uncalibrated"),
        (f"{TRACK} junk.mcap", "not an MCAP, SQLite or ROS 1 bag"),
        (f"{TRACK} junk.mp4 --camera camera.yaml", "not a bag, a table or a video"),
        (f"{TRACK} images", "--camera"),
        (f"{TRACK} images --camera camera.yaml", "--fps"),
        (f"{TRACK} images --camera camera.yaml --fps nan", "--fps is nan"),
        (f"{TRACK} images --camera wide.yaml --fps 5", "for 320x180 images but these are 320x240"),
        (f"{TRACK} images --camera lens.yaml", "unknown lens model 'pinhole_plus'"),
        (f"{TRACK} images --camera camera.yaml --stamps names", "--stamps-unit, or use --fps"),
        (f"{TRACK} images --stamps names --fps 5", "--stamps and --fps both"),
        (f"{TRACK} images --stamps-unit ms", "--stamps-unit needs --stamps"),
        (f"{TRACK} images --stills --smooth", "--smooth links the images"),
        (f"{TRACK} seen.csv --stamps names", "not a folder of images"),
        (f"{TRACK} seen.csv --odometry nowhere.csv", "nowhere.csv: No such file"),
        (f"{TRACK} seen.csv --smooth --method pnp", "--smooth needs the filter"),
        (f"{TRACK} seen.csv --video v.mp4", "no images for --video"),
        (f"{TRACK} seen.csv --out camera.yaml", "camera.yaml is a file"),
        (f"{TRACK} tag.csv --out .", "tag.csv is not from an earlier run"),
        (f"{TRACK} seen.csv --frames 3", "unrecognized arguments"),
        ("track seen.csv --out out --family 99h9 --size 0.1", "unknown marker family"),
        ("track seen.csv --out out", "nothing to track"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing_behind(folder, capsys, command, message):
    write_bag(folder / "no_images", [(0, "/odom", MAKE.odometry(0))])
    info = (0, "/camera/camera_info", MAKE.info(0, np.zeros((3, 3))))
    write_bag(folder / "uncalibrated", [info, *MAKE.camera(2)[1:]])
    (folder / "images").mkdir()
    for k in range(2):
        cv2.imwrite(f"images/{k}.png", tag_image())
        save(folder, ("junk.mcap", "junk.mp4")[k], bytes(range(256)))
        write_table(1, ("seen.csv", "tag.csv")[k])
    save(folder, "wide.yaml", CAMERA_YAML.replace("240", "180"))
    save(
        folder,
        "lens.yaml",
        CAMERA_YAML.replace("plumb_bob", "pinhole_plus").replace("0, 0]}\n", "0, 1]}\n"),
    )
    before = set(folder.iterdir())
    assert run(command) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert set(folder.iterdir()) == before


def test_a_run_that_fails_midway_leaves_the_earlier_output(folder):
    write_table(5)
    assert run(f"{TRACK} seen.csv") == 0
    earlier = contents("out")
    write_table(20)
    save(folder, "seen.csv", (folder / "seen.csv").read_text() + "\n2.0,tag,12,oops,0.0,0.0")
    assert run(f"{TRACK} seen.csv") == 2
    assert contents("out") == earlier


def test_output_that_cannot_all_be_moved_in_is_moved_back(folder, monkeypatch):
    (folder / "out").mkdir()
    save(folder / "out", "a", "old")
    rename = Path.rename

    def fail_on_c(source, destination):
        if source.parts[-2:] == ("new", "c"):
            raise OSError("disk full")
        return rename(source, destination)

    monkeypatch.setattr(Path, "rename", fail_on_c)
    with pytest.raises(OSError, match="disk full"), staged("out") as scratch:
        for name in "abc":
            save(scratch, name, "new")
    assert contents("out") == {"a": b"old"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_valid_track_files(monkeypatch, capsys, number):
    write = TrackWriter.write

    def interrupted(writer, estimate):
        if estimate.t == 0.4:
            signal.raise_signal(number)
        write(writer, estimate)

    monkeypatch.setattr(TrackWriter, "write", interrupted)
    write_table(20)
    assert run(f"{TRACK} seen.csv") == 130
    check_track(5)
    assert len(read_track("out/tag.tum").t) == 5
    assert "the first 5 frames" in capsys.readouterr().err


def test_a_name_cannot_reach_outside_the_output_and_earlier_tracks_are_pointed_out(folder, capsys):
    write_bag(folder / "bag", MAKE.camera(3))
    assert run(f"{TRACK} bag") == 0
    save(folder, "targets.yaml", TARGETS_YAML.replace("name: tag", "name: ../escape"))
    assert run(f"{TRACK} bag") == 0
    assert sorted(map(str, Path().rglob("escape*"))) == ["out/escape.csv", "out/escape.tum"]
    assert "tracks of an earlier run: tag.csv" in capsys.readouterr().err


def test_a_terminal_shows_a_progress_bar():
    import fcntl
    import struct
    import termios

    write_table(5)
    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    command = [sys.executable, "-m", "dq_ukf_tracker.cli.main", *f"{TRACK} seen.csv".split()]
    root = Path(main.__code__.co_filename).parents[2]
    path = os.pathsep.join([str(root), *sys.path])
    subprocess.run(command, stderr=terminal, env=os.environ | {"PYTHONPATH": path}, check=True)
    assert b"0/5" in os.read(screen, 10_000)
    os.close(screen)
    os.close(terminal)


def write_images(names, steps=None):
    Path("images").mkdir()
    for name, k in zip(names, steps or range(len(names)), strict=True):
        cv2.imwrite(f"images/{name}", tag_image(k))


@pytest.mark.parametrize("method", ["dqukf", "pnp"])
def test_each_still_is_solved_as_if_it_were_the_only_one(capsys, method):
    write_images(["pose 1.png", "pose 2.png", "pose 10.png", "pose 11.png"], [30, 0, 0, 15])
    cv2.imwrite("images/pose 2.png", np.full((HEIGHT, WIDTH), 128, np.uint8))
    options = [*TRACK.split(), "--camera", "camera.yaml", "--method", method]
    assert main([*options, "images", "--stills"]) == 0
    assert capsys.readouterr().err == ""
    track = read_track("out/tag.csv")
    assert track.status == ["tracking"] * 3
    np.testing.assert_allclose(track.position, [tag_position(k) for k in (30, 0, 15)], atol=0.02)

    listed = dict(line.split("\t") for line in Path("out/stills.txt").read_text().splitlines()[1:])
    names = [listed[str(t)] for t in track.t]
    assert names == ["pose 1.png", "pose 10.png", "pose 11.png"]
    for row, name in enumerate(names):
        assert main([*options, f"images/{name}"]) == 0
        alone = read_track("out/tag.csv")
        np.testing.assert_allclose(track.position[row], alone.position[0], rtol=1e-6)
        np.testing.assert_allclose(track.covariance[row], alone.covariance[0], 1e-4, 1e-12)


def test_the_list_of_stills_replaces_only_an_earlier_one(folder, capsys):
    write_images(["a.png", "b.png"])
    command = f"{TRACK} images --camera camera.yaml --stills"
    assert (run(command), run(command)) == (0, 0)
    save(folder / "out", "stills.txt", "my notes")
    assert run(command) == 2 and "stills.txt is not from an earlier" in capsys.readouterr().err
    assert Path("out/stills.txt").read_text() == "my notes"


@pytest.mark.parametrize("stamps", ["names", "data.csv"])
def test_a_folder_takes_its_stamps_from_the_names_or_a_table(folder, stamps):
    nanoseconds = [int(EPOCH) * 10**9 + k * 10**8 for k in range(5)]
    names = (
        [f"{t}.png" for t in nanoseconds] if stamps == "names" else [f"{c}.png" for c in "edcba"]
    )
    write_images(names)
    rows = [f"{t},{name}" for t, name in zip(nanoseconds, names, strict=True)]
    save(folder, "data.csv", "\n".join(["#timestamp [ns],filename", *rows]))
    assert run(f"{TRACK} images --camera camera.yaml --stamps {stamps}") == 0
    check_track(5, int(EPOCH))


def test_the_cause_is_named_even_for_one_image(capsys):
    cv2.imwrite("one.png", 255 - tag_image())
    assert run(f"{TRACK} one.png --camera camera.yaml") == 0
    assert "set inverted to true" in capsys.readouterr().err
    assert run(f"{TRACK} one.png --camera camera.yaml --inverted --method PNP") == 0
    check_track(1)
    assert capsys.readouterr().err == ""


def test_a_field_of_view_stands_in_for_the_calibration(capsys):
    write_video("clip.avi", 4)
    assert run(f"{TRACK} clip.avi --camera hfov=56.1") == 0
    range_sigma = check_track(4).covariance[-1, 2, 2] ** 0.5
    assert 0.05 < range_sigma / tag_position()[2] < 0.2
    assert "field of view" in capsys.readouterr().err


def test_what_was_learned_can_be_pasted_and_rejections_are_counted(folder, capsys, monkeypatch):
    learned = {
        "exposure_time": Learned(-1e-4, 2e-4, True),
        "readout_time": Learned(0.028, 0.001, True),
        "time_offset": Learned(0.0, 0.1, False),
    }
    monkeypatch.setattr(Tracker, "learned", learned)
    write_bag(folder / "bag", MAKE.camera(2))
    save(folder, "targets.yaml", TARGETS_YAML.replace("id: 3", "id: 4"))
    assert run(f"{TRACK} bag") == 0
    out = capsys.readouterr().out
    assert "not among the targets" in out and "standard deviation 0.00100" in out
    settings = read_parameters(save(folder, "pasted.yaml", out[out.index("/**") :]))[0]
    assert settings == Settings(exposure_time=0.0, readout_time=0.028)


def test_the_version_is_the_manifests(capsys):
    assert run("--version") == 0
    version = capsys.readouterr().out.split()[1]
    assert f"<version>{version}<" in (Path(__file__).parents[2] / "package.xml").read_text()


def test_a_missing_zstd_is_named_by_its_package(folder):
    code = "import sys; sys.modules['backports'] = None; from dq_ukf_tracker.cli.main import main"
    command = [sys.executable, "-c", f"{code}; sys.exit(main())", *TRACK.split(), "bag"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    write_bag(folder / "bag", MAKE.camera(1))
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert ("package backports.zstd;" in done.stderr) == (sys.version_info < (3, 14))
