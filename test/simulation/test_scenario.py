"""Scenario files, and the truth that they give."""

import re

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.estimation.state import lift, state_from_parts
from dq_ukf_tracker.files.config.scenario import read_scenario
from dq_ukf_tracker.simulation.renderer import Renderer
from dq_ukf_tracker.simulation.scenario import BUILT_IN
from dq_ukf_tracker.simulation.view import in_view

SMALL = """
duration: 1
camera: {resolution: [320, 240], intrinsics: [300, 300, 160, 120]}
targets:
  - name: tag
    markers: [{family: 36h11, id: 1, size: 0.2}]
    trajectory: {position: [0, 0, 1], orientation: [1, 0, 0, 0], spin: [0, 0, 0.5]}
"""


def read(tmp_path, text):
    (tmp_path / "scene.yaml").write_text(text)
    return read_scenario(tmp_path / "scene.yaml")


def test_the_flyby_ends_where_the_published_one_does():
    flyby = read_scenario("flyby")
    end = flyby.truth(flyby.bodies[0], flyby.times[-1])
    assert len(flyby.times) == 151
    turn = quaternion.rotation_vector_from_quaternion(end.orientation)
    np.testing.assert_allclose(end.position, [0.2068, 0, 5.4917], atol=1e-4)
    np.testing.assert_allclose(turn, [-0.0771, 0.1940, 0.4894], atol=1e-4)
    np.testing.assert_allclose(end.spin, [-0.0307, -0.0250, 0.0952], atol=1e-4)
    np.testing.assert_allclose(end.velocity, [-1.5967, 0, -1.1832], atol=1e-4)


def test_the_flyby_hides_markers_and_points_from_the_last_backwards():
    flyby = read_scenario("flyby")
    points = flyby.with_marker_centres()
    for t in flyby.times:
        expected = list(range([4, 3, 2, 3, 4, 4][int(t)]))
        assert [marker.id for marker, _ in flyby.scene(t)] == expected
        assert points.pixels(points.bodies[0], t)[0] == expected
        for marker, (pose,) in flyby.scene(t)[:1]:
            eye = dq.translation(dq.conjugate(dq.multiply(pose, marker.target_from_marker)))
            assert eye[2] > 0.7 * np.linalg.norm(eye)
    first = points.pixels(points.bodies[0], 0)[1]
    np.testing.assert_allclose(first, [[1120, 592], [960, 592], [1120, 432], [960, 432]])


@pytest.mark.parametrize("name", BUILT_IN)
def test_twists_are_the_derivatives_of_poses(name):
    scenario, step = read_scenario(name), 1e-5
    times = scenario.times[1:-1:7] + 0.01
    for body in scenario.bodies:
        before, now, after = (scenario.truth(body, times + d) for d in (-step, 0, step))
        rate = lift(state_from_parts(*before), state_from_parts(*after))[:, :6] / (2 * step)
        np.testing.assert_allclose(rate, np.c_[now.velocity, now.spin], atol=1e-5)
    before, now, after = (scenario.odometry(2.2 + d) for d in (-step, 0, step))
    move = dq.multiply(dq.conjugate(before.pose), after.pose)
    turn = quaternion.rotation_vector_from_quaternion(dq.real(move))
    np.testing.assert_allclose(np.r_[dq.translation(move), turn] / (2 * step), now.twist, atol=1e-5)


def test_a_tumbling_body_keeps_its_angular_momentum():
    cube = read_scenario("workshop").bodies[1]
    motion = cube.trajectory(np.linspace(0, 12, 9))
    axes = Rotation.from_quat(quaternion.xyzw_from_quaternion(motion.orientation))
    momentum = axes.apply(axes.inv().apply(motion.spin) @ cube.target.inertia)
    assert np.ptp(momentum, axis=0).max() < 1e-9 < 0.05 < np.ptp(motion.spin, axis=0).max()


def test_the_workshops_targets_come_and_go():
    workshop = read_scenario("workshop")
    changes = {}
    for body in workshop.bodies:
        seen = in_view(workshop.camera, workshop.truth(body, workshop.times).position)
        seen &= [body.shows(body.target.markers[0].id, t) for t in workshop.times]
        changes[body.target.name] = [seen[0], *seen[1:][seen[1:] != seen[:-1]]]
    assert changes == {"dock": [1, 0, 1], "cube": [0, 1, 0], "cart": [1, 0, 1]}


def test_a_body_stands_before_its_first_waypoint_and_after_its_last(tmp_path):
    content = yaml.safe_load(SMALL)
    path = [{"t": 0.2, "position": [0, 0, 1]}, {"t": 0.7, "position": [1, 0, 1]}]
    content["targets"][0]["trajectory"] = {"waypoints": path}
    motion = read(tmp_path, yaml.dump(content)).bodies[0].trajectory(np.array([0, 0.45, 1]))
    np.testing.assert_allclose(motion.position[:, 0], [0, 0.5, 1], atol=1e-12)
    np.testing.assert_allclose(motion.velocity[:, 0], [0, 2, 0], atol=1e-12)


def test_the_rough_flyby_is_the_papers_but_for_the_cameras_shake():
    exact, rough = read_scenario("flyby"), read_scenario("rough_flyby")
    times = exact.times
    np.testing.assert_equal(rough.bodies[0].trajectory(times), exact.bodies[0].trajectory(times))
    shake = rough.camera_trajectory(times).seen_from(exact.camera_trajectory(times))
    turn = np.abs(quaternion.rotation_vector_from_quaternion(shake.orientation)).max(axis=1)
    assert np.abs(shake.position).max() < 1e-12
    assert turn[times < 3].max() < 0.01 < 0.03 < turn.max()


def test_wheel_odometry_is_flat_and_off_in_scale(tmp_path):
    """The base drives a circle of 2 m at 1 m/s, pushed inwards by a constant force."""
    circle = """120],
      mount: {position: [0.2, 0, 0.3], orientation: [-0.5, 0.5, -0.5, 0.5]},
      trajectory: {velocity: [1, 0, 0], spin: [0, 0, 0.5], force: [0, 0.5, 0],
        shake: [{frequency: 3, shift: [0, 0, 0.01], turn: [0, 0.02, 0]}]}}
wheel_odometry: {scale: 1.1, turn_scale: 0.8}"""
    scenario = read(tmp_path, SMALL.replace("120]}", circle))
    sample, radius, heading = scenario.odometry(0.9), 1.1 / 0.4, 0.4 * 0.9
    assert sample.child_frame_id == "base_link"
    np.testing.assert_allclose(sample.twist, [1.1, 0, 0, 0, 0, 0.4], atol=1e-6)
    place = radius * np.array([np.sin(heading), 1 - np.cos(heading), 0])
    np.testing.assert_allclose(dq.translation(sample.pose), place, atol=1e-6)
    heights = scenario.camera_trajectory(scenario.times).position[:, 2]
    assert heights[0] == pytest.approx(0.3) and 0.015 < np.ptp(heights) < 0.03


TRAJECTORY = "{position: [0, 0, 1], orientation: [1, 0, 0, 0], spin: [0, 0, 0.5]}"


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("duration: 1", "duraton: 1", "did you mean duration"),
        ("duration: 1", "duration: 0", "duration is 0"),
        ("duration: 1", "duration: 1\nodometry_rate: -5", "odometry_rate is -5"),
        ("duration: 1", "duration: 1\nimage: {blur: -1}", "image: blur is -1"),
        ("duration: 1", "duration: 1\nimage: {readout_time: 28}", "is 28; it is in seconds"),
        ("duration: 1", "duration: 1\nwheel_odometry: {scale: 1}", "camera's `mount`"),
        ("duration: 1", "duration: 1\nobstacles: [{width: 1}]", "obstacle 1: height is missing"),
        ("spin:", "shake: [{turn: [1, 0, 0]}], spin:", "shake: frequency is missing"),
        ("[320, 240]", "[320, 99999]", "camera: a side of resolution"),
        ("300, 300,", "0, 0,", "focal length"),
        ("120]}", "120], distortion_model: omni}", "equidistant"),
        ("spin:", "mass: 0, spin:", 'target "tag": trajectory: mass is 0'),
        ("spin:", "waypoints: [], spin:", "does not go with waypoints"),
        ("[0, 0, 0.5]", "[0, 0, 1e6]", "turns too often"),
        ("[1, 0, 0, 0]", "[0, 0, 0, 0]", "quaternion is zero"),
        (TRAJECTORY, "{waypoints: [{t: 1}, {t: 1}]}", "waypoint 2: t is 1"),
        (TRAJECTORY, "", "trajectory is missing"),
        (TRAJECTORY, "{}\n    hidden: [{ids: [4]}]", "no marker or point with id 4"),
        (TRAJECTORY, "{}\n    hidden: [{from: 2, until: 1}]", "must be later"),
    ],
)
def test_mistakes_are_named(tmp_path, monkeypatch, old, new, message):
    monkeypatch.setattr("dq_ukf_tracker.simulation.trajectories._MOST_EVALUATIONS", 2000)
    with pytest.raises(InputError, match=rf"scene\.yaml: .*{message}"):
        read(tmp_path, SMALL.replace(old, new))


MOVING = """
duration: 1
wheel_odometry: {scale: 1}
image: {exposure_time: 0.01, readout_time: 0.02, time_offset: 0.1}
camera:
  resolution: ["40", "30"]
  intrinsics: ["30", "30", "20", "15"]
  mount: {position: ["0", "0", 0.1]}
  trajectory: {shake: [{from: "-1", until: 1, frequency: 2, turn: [0.1, "0", "0"]}]}
targets:
  - name: tag
    markers: [{family: 36h11, id: "1", size: "0.2"}]
    trajectory: {position: ["0", "0", "1"], orientation: ["1", "0", "0", "0"]}
obstacles: [{width: 0.1, height: "1", shade: 0.3, trajectory: {position: ["0", "0", 0.5]}}]
"""  # what is quoted is left alone


@pytest.mark.parametrize("moving", [False, True])
def test_any_wrong_value_gives_a_scenario_that_renders_or_a_clear_error(
    tmp_path, monkeypatch, moving
):
    monkeypatch.setattr("dq_ukf_tracker.simulation.trajectories._MOST_EVALUATIONS", 500)
    text = SMALL.replace(
        "120]}", "120], distortion: [0.1], trajectory: {mass: 1, force: [0, 0, 1]}}"
    )
    text += "    hidden: [{from: 0.5, until: 1, ids: [1]}]\nimage: {blur: 1}\n"
    if moving:
        text = MOVING
    values = ["", "0", "-1", "1e-300", "1e11", "[]"]
    outcomes = set()
    for number in re.finditer(r"(?<=[ \[])[0-9.]+(?=[,\]}\n])", text):
        for value in values:
            try:
                scenario = read(tmp_path, text[: number.start()] + value + text[number.end() :])
            except InputError as error:
                outcomes.add("refused" if "scene.yaml" in str(error) else str(error))
            else:
                Renderer(scenario.camera, scenario.appearance).render(scenario.scene(0))
                outcomes.add("rendered")
    assert outcomes == {"refused", "rendered"}


def test_an_unknown_name_lists_the_built_in_scenarios():
    with pytest.raises(
        InputError, match="docking, flyby, hall, rough_flyby, two_cameras, workshop"
    ):
        read_scenario("flybye")
