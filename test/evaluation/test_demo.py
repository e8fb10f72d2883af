"""The demo's captions and video, without ROS."""

import cv2
import numpy as np
import pytest
from PIL import Image

from dq_ukf_tracker.evaluation import video_file
from dq_ukf_tracker.evaluation.demo.hardships import hardships, spells
from dq_ukf_tracker.evaluation.demo.video import SideBySide
from dq_ukf_tracker.evaluation.metrics import compare
from dq_ukf_tracker.evaluation.series import Series
from dq_ukf_tracker.evaluation.truth import Truth
from dq_ukf_tracker.files.config.scenario import read_scenario

# The bar's edge is over the marker while its centre is within 0.06 m of the axis: 0.25 to 0.55 s.
SCENE = """
duration: 3
rate: 10
camera:
  resolution: [320, 240]
  intrinsics: [300, 300, 160, 120]
  trajectory: {shake: [{from: 1, until: 2, frequency: 4, turn: [0.1, 0.1, 0]}]}
image: {exposure_time: 0.03}
targets:
  - name: tag
    markers: [{family: 36h11, id: 1, size: 0.2}]
    trajectory: {position: [0, 0, 1], orientation: [1, 0, 0, 0]}
    hidden: [{from: 2.5, until: 2.7}]
obstacles:
  - {width: 0.02, height: 1, trajectory: {position: [-0.16, 0, 0.5], velocity: [0.4, 0, 0]}}
  - {width: 9, height: 9, trajectory: {position: [0, 0, 2]}}
"""


def read(tmp_path, text):
    (tmp_path / "scene.yaml").write_text(text)
    return read_scenario(tmp_path / "scene.yaml")


def test_the_captions_say_when_a_marker_is_covered_or_blurred(tmp_path):
    scenario = read(tmp_path, SCENE)
    bar, shake, hidden = spells(hardships(scenario, scenario.bodies[0]))
    assert (bar, hidden) == ((3, 6, "covered"), (25, 27, "covered"))
    assert shake[2] == "blurred" and 10 < shake[0] <= 13 and 18 <= shake[1] <= 20


@pytest.mark.parametrize("codec, suffix", [("VP80", ".webm"), ("NONE", ".gif")])
def test_the_video_frames_in_red_each_image_with_no_pose(
    tmp_path, monkeypatch, capfd, codec, suffix
):
    monkeypatch.setitem(video_file.CODECS, ".webm", codec)
    scenario = read(tmp_path, SCENE.replace("duration: 3", "duration: 0.3"))
    truth = Series(scenario.times, scenario.truth(scenario.bodies[0], scenario.times))
    runs = {"steady": truth, "gappy": truth.rows(np.array([0, 1, 3]))}
    video = SideBySide(scenario, {run: run for run in runs})
    for run in [*runs] * 4:
        video.add(run, np.full((240, 320, 3), 128, np.uint8))
    (tmp_path / "out").mkdir()
    path = video.write(tmp_path / "out/film", compare(scenario.times, runs, Truth(truth)))
    assert [*(tmp_path / "out").iterdir()] == [path] and path.suffix == suffix
    assert not capfd.readouterr().err

    if suffix == ".gif":
        with Image.open(path) as gif:
            pictures = [gif.seek(k) or np.array(gif.convert("RGB")) for k in range(gif.n_frames)]
    else:
        capture = cv2.VideoCapture(str(path))
        pictures = [capture.read()[1][..., ::-1] for _ in range(4)]
    middle_rows = np.array([picture[len(picture) // 2] for picture in pictures], int)
    left, right = np.hsplit(middle_rows[..., 0] - middle_rows[..., 1] > 100, 2)
    assert not left.any() and right.any(axis=1).tolist() == [False, False, True, False]
