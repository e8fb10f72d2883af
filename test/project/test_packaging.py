"""What is shipped: the launch and config files."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from dq_ukf_tracker.files.config.inputs import InputSettings, read_parameters
from dq_ukf_tracker.files.config.node_options import NodeSettings
from dq_ukf_tracker.files.config.run_options import RunSettings
from dq_ukf_tracker.files.config.scenario import read_scenario
from dq_ukf_tracker.files.config.targets import read_targets
from dq_ukf_tracker.simulation.scenario import BUILT_IN
from dq_ukf_tracker.tracking.settings import Settings

ROOT = Path(__file__).parents[2]
NAME = "dq_ukf_tracker"
EXECUTABLES = {"dq-ukf", "tracker_node", "pnp_node", "sim_camera_node"}
PARAMETERS = InputSettings.specs() | Settings.specs() | NodeSettings.specs() | RunSettings.specs()


def arguments(launch):
    """With their defaults, those of included files too."""
    found = {}
    for include in launch.iter("include"):
        found |= arguments(ElementTree.parse(ROOT / "launch" / Path(include.get("file")).name))
    return found | {arg.get("name"): arg.get("default", "") for arg in launch.findall("arg")}


def expanded(text, **variables):
    text = re.sub(r"\$\(var (\w+)\)", lambda match: variables.get(match[1], match[0]), text)
    known = r"\$\(eval '([^$]*?[^\\])'\)"  # an expression with no variable left in it
    return re.sub(known, lambda m: eval(m[1].replace("\\'", "'")), text)


def flyby_defaults(scenario):
    values = {"scenario": scenario}
    for arg in ElementTree.parse(ROOT / "launch/flyby.launch.xml").findall("arg"):
        values.setdefault(arg.get("name"), expanded(arg.get("default"), **values))
    return values


@pytest.mark.parametrize("name", ["tracker", "flyby", "replay"])
def test_everything_that_a_launch_file_names_exists(name):
    launch = ElementTree.parse(ROOT / "launch" / f"{name}.launch.xml")
    text = " ".join(value for element in launch.iter() for value in element.attrib.values())
    variables = arguments(launch) | {let.get("name"): "" for let in launch.iter("let")}
    assert set(re.findall(r"\$\(var (\w+)\)", text)) <= variables.keys()
    for include in launch.iter("include"):
        assert {arg.get("name") for arg in include} <= variables.keys()

    for scenario in BUILT_IN:
        played = expanded(text, scenario=scenario)
        files = re.findall(rf"share {NAME}\)/([\w/.]+)", played)
        assert files and all((ROOT / file).is_file() for file in files)

    known = {*PARAMETERS, "use_sim_time"}
    assert set(re.findall(r"--override (\w+)=", text)) <= known
    for node in launch.iter("node"):
        assert node.get("exec") in (EXECUTABLES if node.get("pkg") == NAME else {"rviz2"})
        names = {parameter.get("name") for parameter in node.iter("param")}
        if node.get("exec") == "sim_camera_node":
            source = (ROOT / NAME / "ros/simulated_camera/node.py").read_text()
            assert names <= set(re.findall(r"(\w+): \w+ = parameter\(", source))
        else:
            assert names <= known


@pytest.mark.parametrize("file", sorted((ROOT / "launch").iterdir()), ids=lambda file: file.name)
def test_a_launch_file_sets_nothing_that_would_leak_into_one_that_includes_it(file):
    tags = {element.tag for element in ElementTree.parse(file).iter()}
    assert not tags & {"set_remap", "set_parameter", "set_parameters_from_file"}


def test_the_tracker_and_the_baseline_are_launched_with_the_same_inputs():
    tracker, baseline, _ = ElementTree.parse(ROOT / "launch/tracker.launch.xml").iter("node")
    assert baseline.get("args").replace("=pnp_", "=") == tracker.get("args")
    assert baseline.get("ros_args") == tracker.get("ros_args")
    assert [remap.attrib for remap in baseline] == [remap.attrib for remap in tracker]


def test_the_recipes_files_can_be_read_and_their_arguments_exist(tmp_path):
    page = (ROOT / "docs/recipes.md").read_text(encoding="utf-8")
    for text, name in re.findall(r"```yaml\n(# (\S+)\n.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    known = arguments(ElementTree.parse(ROOT / "launch/tracker.launch.xml"))
    launches = map(ElementTree.fromstring, re.findall(r"```xml\n(.*?)```", page, re.DOTALL))
    includes = [i for launch in launches for i in launch.iter("include") if NAME in i.get("file")]
    uses = [
        {a.get("name"): a.get("value").replace("$(var here)/", "") for a in i} for i in includes
    ]
    commands = re.findall(r"tracker\.launch\.xml (.*)", page.replace("\\\n", ""))
    uses += [dict(word.split(":=") for word in command.split()) for command in commands]
    assert len(uses) >= 6
    for given in uses:
        assert given.keys() <= known.keys()
        if "targets" in given:
            assert read_targets(tmp_path / given["targets"]).listed
        if "params" in given and "/" not in given["params"]:  # the others are calibrate's
            assert read_parameters(tmp_path / given["params"])[2] != NodeSettings()


def test_the_parameter_file_holds_the_defaults_and_its_examples_work(tmp_path):
    file = ROOT / "config/tracker.yaml"
    assert read_parameters(file) == (Settings(), InputSettings(), NodeSettings())
    (tmp_path / "all.yaml").write_text(re.sub(r"# (\w+: )", r"\1", file.read_text()))
    values = yaml.safe_load((tmp_path / "all.yaml").read_text())["/**"]["ros__parameters"]
    assert len(values) > 5 and values.keys() <= PARAMETERS.keys()
    assert read_parameters(tmp_path / "all.yaml")[1].size == 0.16


def test_the_reference_has_every_parameter_and_its_default():
    reference = (ROOT / "docs/node.md").read_text(encoding="utf-8")
    assert [name for name in PARAMETERS if f"| `{name}` |" not in reference] == []
    for name, default in (vars(Settings()) | vars(NodeSettings())).items():
        if isinstance(default, float):
            assert float(re.search(rf"\| `{name}` \| (\S+)", reference)[1]) == default, name


@pytest.mark.parametrize("scenario", BUILT_IN)
def test_each_scenario_has_its_targets_file(scenario):
    shipped = read_targets(ROOT / f"config/{scenario}_targets.yaml").listed
    for ours, theirs in zip(shipped, read_scenario(scenario).targets.listed, strict=True):
        assert (ours.name, ours.motion, ours.up) == (theirs.name, theirs.motion, theirs.up)
        assert ours.layout_error == theirs.layout_error
        np.testing.assert_equal(ours.inertia, theirs.inertia)
        for a, b in zip(ours.markers, theirs.markers, strict=True):
            assert (a.family, a.id, a.size) == (b.family, b.id, b.size)
            taped = ours.layout_error is not None  # and so written to the millimetre
            np.testing.assert_allclose(a.corners, b.corners, rtol=0, atol=6e-4 * taped)


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_scenario_is_launched_with_its_map_and_its_cameras(name):
    scenario, values = read_scenario(name), flyby_defaults(name)
    assert values["localize_on"] == scenario.localize_on
    assert values["rviz_frame"] == (scenario.localize_on or "odom")
    topics = ",".join(view.image_topic for view in scenario.views)
    assert topics == (values["images"] or "camera/image_raw")


@pytest.mark.parametrize("name", BUILT_IN)
def test_rviz_has_the_camera_and_every_target_in_view_and_covariance_in_fixed_axes(name):
    file = ROOT / "config" / Path(flyby_defaults(name)["rviz_config"]).name
    config, scenario = (
        yaml.safe_load(file.read_text())["Visualization Manager"],
        read_scenario(name),
    )
    frames = [
        d["Covariance"]["Orientation"]["Frame"] for d in config["Displays"] if "Covariance" in d
    ]
    assert frames == ([] if scenario.localize_on else ["Fixed"])

    view = config["Views"]["Current"]
    yaw, pitch = view["Yaw"], view["Pitch"]
    back = np.array([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)])
    eye = np.array([view["Focal Point"][axis] for axis in "XYZ"]) + view["Distance"] * back
    paths = [
        t(scenario.times).position
        for t in (scenario.camera_trajectory, *(body.trajectory for body in scenario.bodies))
    ]
    if scenario.localize_on:
        tags = [marker.corners[0] for marker in scenario.bodies[0].target.markers]
        paths = [scenario.truths(scenario.times)["robot"][1].position, np.array(tags)]
    for path in paths:
        rays = path - eye
        off_axis = np.arccos(-rays @ back / np.linalg.norm(rays, axis=1))
        assert np.median(off_axis) < np.radians(22.5)  # half of RViz's vertical field of view
