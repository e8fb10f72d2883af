"""What each release documented is still there, and is called in the same way."""

import argparse
import dataclasses
import functools
import importlib
import importlib.util
import inspect
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from dq_ukf_tracker import Estimate, Settings, Status, Targets
from dq_ukf_tracker.cli.main import COMMANDS
from dq_ukf_tracker.files.config.inputs import InputSettings
from dq_ukf_tracker.files.config.node_options import NodeSettings
from dq_ukf_tracker.files.config.run_options import RunSettings

ROOT = Path(__file__).parents[2]
SURFACES = [
    yaml.safe_load(Path(__file__).with_name("released").joinpath(name).read_text())
    for name in ("surface.yaml", "surface_2.yaml", "surface_3.yaml")
]


def each(section):
    """The section's entries in every release, as a name and what was released under it."""
    entries = [entry for surface in SURFACES for entry in surface[section].items()]
    return pytest.mark.parametrize(("name", "released"), entries, ids=[e[0] for e in entries])


def breaches(function, released):
    """The ways in which a call that the released parameters allowed would now go wrong."""
    now = {n: p for n, p in inspect.signature(function).parameters.items() if n != "self"}
    by_place, _, by_name = (words.split() for words in released.partition("*"))
    names = [word.rstrip("=") for word in by_place + by_name]
    placed = [name for name, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    found = [f"{name} is gone" for name in names if name not in now]
    if placed[: len(by_place)] != names[: len(by_place)]:
        found.append("the order has changed")
    for name, p in now.items():
        is_needed = p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        if is_needed and name not in by_place + by_name:
            found.append(f"{name} must now be given")
    return found


def test_the_comparison_allows_additions_and_nothing_else():
    assert breaches(lambda a, b=0, new=0, *, c=0: 0, "a b= * c=") == []
    assert breaches(lambda a, new=0, b=0: 0, "a b=") == ["the order has changed"]
    assert breaches(lambda a, b: 0, "a b=") == ["b must now be given"]
    assert breaches(lambda a: 0, "a * c=") == ["c is gone"]


@each("python")
def test_names_and_parameters(name, released):
    home = importlib.import_module(name)
    for member, parameters in released.items():
        thing = functools.reduce(getattr, member.split("."), home)
        assert parameters is None or breaches(thing, parameters) == [], member


@pytest.mark.parametrize("kind", ["Tracker", "PnpTracker"])
def test_a_tracker_has_its_settings_and_notices(kind):
    tracker = getattr(importlib.import_module("dq_ukf_tracker"), kind)(Targets())
    assert (tracker.settings, tracker.notices) == (Settings(), {})


def test_an_estimate_has_its_fields_and_a_status_its_words():
    fields = "target t status position orientation velocity spin covariance residual"
    assert set(fields.split()) <= {*dir(Estimate), *(f.name for f in dataclasses.fields(Estimate))}
    assert {"tracking", "partial", "coasting", "lost"} <= set(map(str, Status))


@each("commands")
def test_flags_and_their_choices(name, released):
    assert name in COMMANDS
    parser = argparse.ArgumentParser()
    importlib.import_module(f"dq_ukf_tracker.cli.{name}").add_arguments(parser)
    actions = {flag: action for action in parser._actions for flag in action.option_strings}
    first = next(surface["commands"][name] for surface in SURFACES if name in surface["commands"])
    for flag, choices in released.items():
        assert set(choices) <= set(actions[flag].choices or choices), flag
    assert [flag for flag in actions if actions[flag].required and flag not in first] == []


def test_ros_parameters_and_their_types():
    defaults = vars(InputSettings()) | vars(Settings()) | vars(NodeSettings()) | vars(RunSettings())
    types = {name: type(value).__name__ for name, value in defaults.items()}
    for surface in SURFACES:
        assert surface["parameters"].items() <= types.items()


def test_the_simulated_cameras_parameters():
    pytest.importorskip("rclpy")
    from dq_ukf_tracker.ros.simulated_camera.node import SimSettings

    for surface in SURFACES:
        assert set(surface["simulator_parameters"]) <= SimSettings.specs().keys()


@each("launch_arguments")
def test_launch_arguments(name, released):
    arguments = ElementTree.parse(ROOT / "launch" / name).findall("arg")
    assert set(released) <= {arg.get("name") for arg in arguments}


@pytest.mark.skipif(importlib.util.find_spec("rclpy") is None, reason="needs rclpy")
def test_topics_and_services(rig):
    assert_offers(rig.start().node, SURFACES[1])


@pytest.mark.skipif(importlib.util.find_spec("rclpy") is None, reason="needs rclpy")
def test_the_topics_of_a_map_and_of_several_cameras(rig):
    folder = Path(__file__).with_name("released") / "localization"
    rig.start(
        targets_file=str(folder / "targets.yaml"),
        camera_file=str(folder / "camchain.yaml"),
        images=["left/image", "right/image"],
        localize_on="map",
    )
    assert_offers(rig.node, SURFACES[2])


def assert_offers(node, surface):
    offered = {
        "topics": {p.topic_name: p.msg_type for p in node.publishers},
        "services": {node.resolve_service_name(s.srv_name): s.srv_type for s in node.services},
    }
    for section, own in offered.items():
        for name, kind in surface[section].items():
            package, folder, message = kind.split("/")
            if importlib.util.find_spec(package):
                expected = getattr(importlib.import_module(f"{package}.{folder}"), message)
                assert own[node.resolve_topic_name(name)] is expected, name
