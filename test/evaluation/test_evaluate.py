"""`dq-ukf evaluate`: its figures on errors of known size, its sources, and its page."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import cv2
import numpy as np
import pytest
from evaluation_helpers import (
    EPOCH,
    disturbed,
    evaluated,
    wandering,
    write_bag,
    write_run,
    write_tum,
)

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.evaluation.metrics import jitter
from dq_ukf_tracker.evaluation.report import page as report
from dq_ukf_tracker.files.poses import numbers_from_pose, pose_from_numbers
from dq_ukf_tracker.simulation.trajectories import AT_REST, Motion
from dq_ukf_tracker.tracking.estimate import Status

T = np.arange(300) / 30
PATH = wandering(0)
TRUE = PATH(T)
NOISE = np.random.default_rng(0).normal(0, 0.01, (len(T), 12))
NOISY = disturbed(TRUE, NOISE)
MOST_PLOTTED = report.MOST_PLOTTED


@pytest.fixture(autouse=True)
def in_scratch_without_plots(tmp_path, monkeypatch):
    """Plots take seconds, so only the tests of the page draw them."""
    monkeypatch.setattr(report, "MOST_PLOTTED", 0)
    monkeypatch.chdir(tmp_path)


def part(motion, rows):
    return Motion(*(array[rows] for array in motion))


def rms(vectors):
    return np.sqrt((vectors**2).sum(axis=1).mean())


def common(metrics, run="run", target="box"):
    return metrics["targets"][target]["runs"][run]["common_frames"]


def test_known_errors_give_known_figures(tmp_path):
    write_run(tmp_path / "run", EPOCH + T, NOISY)
    write_run(tmp_path / "smug", EPOCH + T, NOISY, sigma=0.005)
    write_run(tmp_path / "true", EPOCH + T, TRUE)
    metrics = evaluated(tmp_path / "out", "run", "smug", "--truth", "true/box.csv")
    figures = common(metrics)
    for name, error in zip(
        ("position", "rotation", "velocity", "spin"), np.hsplit(NOISE, 4), strict=True
    ):
        median, p95 = np.percentile(np.linalg.norm(error, axis=1), [50, 95])
        assert figures[name] == pytest.approx({"rmse": rms(error), "median": median, "p95": p95})
    assert figures["pose_nees"]["mean"] == pytest.approx(rms(NOISE[:, :6] / 0.01) ** 2)
    assert figures["twist_nees"]["mean"] == pytest.approx(rms(NOISE[:, 6:] / 0.01) ** 2)
    assert figures["pose_nees"]["inside_99"] > 0.97
    assert common(metrics, "smug")["pose_nees"]["inside_99"] < 0.45
    assert (figures["flips"], metrics["warnings"]) == (0, [])


def test_runs_are_compared_on_common_frames_with_availability_apart(tmp_path):
    error = np.zeros((len(T), 12))
    error[100:150, 0] = 1.0  # only on the frames that the other run skips
    error[[10, 11, 12, 200], 4] = 0.6
    kept = np.r_[:100, 150:300]
    write_run(tmp_path / "run", T, disturbed(TRUE, error))
    write_run(tmp_path / "gappy", T[kept], part(TRUE, kept))
    write_run(tmp_path / "blind", [], part(TRUE, []))
    write_tum(tmp_path / "true.tum", T, TRUE)
    metrics = evaluated(tmp_path / "out", "run", "gappy", "blind", "--truth", "true.tum")
    runs, figures = metrics["targets"]["box"]["runs"], common(metrics)
    assert [run["availability"] for run in runs.values()] == pytest.approx([1, 250 / 300, 0])
    assert figures["frames"] == 250 and figures["position"]["rmse"] < 1e-8
    assert runs["run"]["own_frames"]["position"]["rmse"] == pytest.approx((50 / 300) ** 0.5)
    assert (figures["flips"], figures["flipped_frames"]) == (2, 4)
    alone = evaluated(tmp_path / "out", "gappy")["targets"]["box"]["runs"]["gappy"]
    assert alone["availability"] == pytest.approx(250 / 300)


def test_truth_at_its_own_rate_is_interpolated_but_not_across_gaps(tmp_path):
    t = np.arange(-0.5, 9, 1 / 120) + 0.003
    t = t[(t < 2.01) | (t > 2.99)]
    write_run(tmp_path / "run", T, TRUE)
    write_tum(tmp_path / "true.tum", t, PATH(t))
    figures = common(evaluated(tmp_path / "out", "run", "--truth", "true.tum"))
    assert figures["frames"] == 270 - 29
    assert figures["position"]["rmse"] < 5e-5 and figures["rotation"]["rmse"] < 1e-4
    assert figures["velocity"]["rmse"] < 1e-3 and figures["spin"]["rmse"] < 1e-3


@pytest.mark.parametrize("kind", ["Pose", "PoseWithCovariance", "Transform", "Odometry"])
def test_truth_from_a_bag_of_any_pose_type(tmp_path, kind):
    write_run(tmp_path / "run", EPOCH + T[:60], part(NOISY, slice(60)))
    write_bag(tmp_path / "bag", {"/mocap/rb1": (kind, EPOCH + T[:60], part(TRUE, slice(60)))})
    figures = common(evaluated(tmp_path / "out", "run", "--truth", "bag:/mocap/rb1"))
    assert figures["position"]["rmse"] == pytest.approx(rms(NOISE[:60, :3]), rel=1e-4)
    # Odometry has a twist, in the body's axes. The others' comes from differences.
    tolerance = 1e-4 if kind == "Odometry" else 0.03
    assert figures["velocity"]["rmse"] == pytest.approx(rms(NOISE[:60, 6:9]), rel=tolerance)


def test_a_recording_of_the_nodes_holds_runs_and_truth(tmp_path):
    t, true, noisy = EPOCH + T[:60], part(TRUE, slice(60)), part(NOISY, slice(60))
    topics = {"/truth/box/pose": ("Pose", t, true), "/truth/box/twist": ("Twist", t, true)}
    for node, motion in ("/dq_ukf_tracker", true), ("/pnp_baseline", noisy):
        topics[f"{node}/box/pose"] = ("PoseWithCovariance", t, motion)
        topics[f"{node}/box/twist"] = ("TwistWithCovariance", t, motion)
        topics[f"{node}/box/predicted/pose"] = ("PoseWithCovariance", t + 0.01, motion)
        topics[f"{node}/box/odometry"] = ("Odometry", t, motion)
    write_bag(tmp_path / "bag", topics)
    metrics = evaluated(tmp_path / "out", "bag", "--truth", "bag")
    assert metrics["runs"] == ["bag:/dq_ukf_tracker", "bag:/pnp_baseline"]
    assert common(metrics, "bag:/dq_ukf_tracker")["spin"]["rmse"] < 1e-9
    figures = common(metrics, "bag:/pnp_baseline")
    assert figures["twist_nees"]["mean"] == pytest.approx(rms(NOISE[:60, 6:] / 0.01) ** 2)


CAMERA_MOUNT = [0.1, -0.05, 0.2, -0.5, 0.5, -0.5, 0.5]
TARGET_MOUNT = [-0.04, 0.08, 0.03, 0.8, 0.0, 0.6, 0.0]


def motion_capture(folder, offset, target=PATH, camera=None, flips=True):
    """A noisy run, and truth of the two bodies at 120 Hz on another clock."""
    random, t = np.random.default_rng(1), np.arange(-4, 14, 1 / 120)
    seen = target(T).seen_from(camera(T) if camera else AT_REST)
    error = NOISE * 0.3
    error[random.random(len(T)) < 0.05 * flips, 3] = 0.7
    write_run(folder / "run", EPOCH + T, disturbed(seen, error))
    for name, path, mount in ("body", target, TARGET_MOUNT), ("rig", camera, CAMERA_MOUNT):
        if path:
            body = path(t).carrying(dq.conjugate(pose_from_numbers(mount)))
            write_tum(folder / f"{name}.tum", EPOCH + t + offset, body)
    return rms(error[:, :3])


def assert_same_pose(found, expected, tolerance):
    gap = dq.multiply(dq.conjugate(pose_from_numbers(expected)), pose_from_numbers(found))
    assert np.linalg.norm(dq.translation(gap)) < tolerance
    assert np.linalg.norm(quaternion.rotation_vector_from_quaternion(dq.real(gap))) < tolerance


def test_motion_capture_with_known_mounts_and_offset(tmp_path):
    expected = motion_capture(tmp_path, -0.137, camera=wandering(1, (0, 0, 0), 0.15))
    sources = ["run", "--truth", "body.tum", "--camera-truth", "rig.tum"]
    known = ["--camera-mount", *CAMERA_MOUNT, "--target-mount", *TARGET_MOUNT]
    figures = common(evaluated(tmp_path / "out", *sources, *known, "--clock-offset", -0.137))
    assert figures["position"]["rmse"] == pytest.approx(expected, rel=0.01)
    assert figures["velocity"]["rmse"] == pytest.approx(expected, rel=0.1)
    assert "other frames" in evaluated(tmp_path / "out", *sources)["warnings"][0]


AUTO = ["--clock-offset", "auto", "--camera-mount", "auto", "--target-mount", "auto"]


@pytest.mark.parametrize("offset", [0.0437, 12.345 - EPOCH])
def test_the_offset_and_both_mounts_are_estimated_despite_flips(tmp_path, offset):
    expected = motion_capture(tmp_path, offset, camera=wandering(1, (0, 0, 0), 0.15))
    sources = ["run", "--truth", "body.tum", "--camera-truth", "rig.tum"]
    metrics = evaluated(tmp_path / "out", *sources, *AUTO)
    truth = metrics["targets"]["box"]["truth"]
    assert truth["clock_offset"] == pytest.approx(offset, abs=1e-3)
    assert_same_pose(truth["camera_mount"], CAMERA_MOUNT, 0.004)
    assert_same_pose(truth["target_mount"], TARGET_MOUNT, 0.004)
    assert common(metrics)["position"]["rmse"] == pytest.approx(expected, rel=0.03)
    assert metrics["warnings"] == []


def test_a_fixed_cameras_place_in_the_world_is_estimated(tmp_path):
    place = pose_from_numbers([3, -2, 1, 0.1, 0.9, -0.3, 0.2])
    motion_capture(tmp_path, 0, camera=lambda t: PATH(0 * t - 99).carrying(place))
    expected = numbers_from_pose(PATH(-99.0).carrying(place).pose)
    metrics = evaluated(tmp_path / "out", "run", "--truth", "body.tum", *AUTO[2:])
    assert_same_pose(metrics["targets"]["box"]["truth"]["camera_mount"], expected, 0.01)


def test_motion_that_cannot_fix_the_mounts_is_called_out(tmp_path):
    expected = motion_capture(tmp_path, 0.05, wandering(2, turn=0), flips=False)
    metrics = evaluated(tmp_path / "out", "run", "--truth", "body.tum", *AUTO)
    assert ["turns about two axes" in warning for warning in metrics["warnings"]] == [True]
    assert common(metrics)["position"]["rmse"] == pytest.approx(expected, rel=0.03)


def test_repeated_stamps_and_foreign_statuses_are_reported(tmp_path):
    rows = np.r_[:20, 5]
    table = write_run(tmp_path / "run", T[rows], part(TRUE, rows)) / "box.csv"
    table.write_text(table.read_text().replace("tracking", "OK"))
    metrics = evaluated(tmp_path / "out", "run")
    figures = metrics["targets"]["box"]["runs"]["run"]
    assert (figures["estimates"], figures["status"]) == (20, None)
    assert "'ok'" in metrics["warnings"][0] and "repeat a stamp" in metrics["warnings"][1]


def test_coasting_does_not_count_as_steadiness(tmp_path):
    write_run(tmp_path / "run", T, TRUE, status=Status.COASTING)
    figures = evaluated(tmp_path / "out", "run")["targets"]["box"]["runs"]["run"]
    assert (figures["status"]["coasting"], figures["position_jitter"]) == (300, None)


def test_jitter_is_the_size_of_white_noise_and_ignores_smooth_motion():
    assert np.sqrt(np.nanmean(jitter(T, NOISY) ** 2, axis=0)) == pytest.approx(0.0173, rel=0.1)
    assert np.nanmax(jitter(T, TRUE)) < 0.003


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("nowhere", "nowhere: no such file"),
        ("empty", "holds no track files"),
        ("blind", "the tracks are empty"),
        ("run run", "given twice"),
        ("run --target cup", 'no run has a target "cup"; they have box, lid'),
        ("run --truth late.tum", "say which with --target: box, lid"),
        ("run --truth late.tum --target box", "truth 100.000 to 100.300 s.*--clock-offset"),
        ("run --truth late.tum --target box --clock-offset auto", "too little to align"),
        ("run --truth bag", "named after a target; give bag:TOPIC with one of /a, /b"),
        ("run --truth bag:/c --target box", "no poses on /c"),
        ("run --truth run/box.csv:/a", "is not a bag"),
        ("run --truth run --camera-truth bag", "bag needs a topic"),
        ("bag", "run dq-ukf track on it first"),
        ("run --clock-offset 1", "needs --truth"),
        ("run --truth run --clock-offset soon", "must be a number"),
        ("run --truth run --camera-mount 1 2 3", "seven numbers"),
        ("run --truth run --target-mount 0 0 0 0 0 0 0", "quaternion is zero"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(tmp_path, capsys, arguments, message):
    t, motion = T[:10] + 1, part(TRUE, slice(10))
    for name in "box", "lid":
        write_run(tmp_path / "run", t, motion, name)
    write_run(tmp_path / "blind", [], part(TRUE, []))
    write_tum(tmp_path / "late.tum", t + 99, motion)
    write_bag(tmp_path / "bag", dict.fromkeys(["/a", "/b"], ("Pose", t, motion)))
    (tmp_path / "empty").mkdir()
    assert main(["evaluate", *arguments.split(), "--out", "out"]) == 2
    assert re.search(message, capsys.readouterr().err.splitlines()[-1])
    assert not (tmp_path / "out").exists()


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


NAME = "<script>a&b $x^$ \u5e93"


def test_the_page_stands_alone_without_truth_and_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_PLOTTED", MOST_PLOTTED)
    write_run(tmp_path / '"><u>run', T, NOISY, NAME)
    write_run(tmp_path / "once", T[:1], part(NOISY, [0]), NAME)
    metrics = evaluated(tmp_path / "out", '"><u>run', "once")
    figures = metrics["targets"][NAME]["runs"]['"><u>run']
    assert figures["status"]["tracking"] == 300 and figures["residual"]["median"] == 0.25
    page = Page((tmp_path / "out/index.html").read_text("utf-8"))
    assert NAME in page.text and '"><u>run' in page.text and "jitter" in page.text
    assert not page.tags & {"script", "u", "link"}
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 2


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_shows_the_names_and_the_plots(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_PLOTTED", MOST_PLOTTED)
    write_run(tmp_path / "run", T, NOISY, NAME)
    write_tum(tmp_path / "true.tum", T, TRUE)
    evaluated(tmp_path / "out", "run", "--truth", "true.tum")
    quiet = "gpu quic background-networking component-update sync"
    command = [
        "chromium",
        "--headless",
        "--no-first-run",
        *(f"--disable-{x}" for x in quiet.split()),
    ]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    command += [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1200,1700", "--dump-dom"]
    command += ["--screenshot=page.png", (tmp_path / "out/index.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300).stdout
    assert NAME in Page(dom).text and "script" not in Page(dom).tags
    runs_colour = np.abs(cv2.imread("page.png") - np.array([0xB2, 0x72, 0])).max(axis=-1) < 50
    assert runs_colour[1000:].sum() > 3000  # the curves
