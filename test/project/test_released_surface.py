"""What release 0.1.0 documented is still there, and is called in the same way."""

import argparse
import dataclasses
import functools
import importlib
import inspect
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from dq_ukf_tracker import Estimate, Settings, Status, Targets
from dq_ukf_tracker.cli.main import COMMANDS
from dq_ukf_tracker.files.config.inputs import InputSettings
from dq_ukf_tracker.files.config.node_options import NodeSettings

ROOT = Path(__file__).parents[2]
SURFACE = yaml.safe_load(Path(__file__).with_name("released").joinpath("surface.yaml").read_text())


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


@pytest.mark.parametrize("module", SURFACE["python"])
def test_names_and_parameters(module):
    home = importlib.import_module(module)
    for name, released in SURFACE["python"][module].items():
        thing = functools.reduce(getattr, name.split("."), home)
        assert released is None or breaches(thing, released) == [], name


@pytest.mark.parametrize("kind", ["Tracker", "PnpTracker"])
def test_a_tracker_has_its_settings_and_notices(kind):
    tracker = getattr(importlib.import_module("dq_ukf_tracker"), kind)(Targets())
    assert (tracker.settings, tracker.notices) == (Settings(), {})


def test_an_estimate_has_its_fields_and_a_status_its_words():
    fields = "target t status position orientation velocity spin covariance residual"
    assert set(fields.split()) <= {*dir(Estimate), *(f.name for f in dataclasses.fields(Estimate))}
    assert {"tracking", "partial", "coasting", "lost"} <= set(map(str, Status))


@pytest.mark.parametrize("command", SURFACE["commands"])
def test_flags_and_their_choices(command):
    assert command in COMMANDS
    parser = argparse.ArgumentParser()
    importlib.import_module(f"dq_ukf_tracker.cli.{command}").add_arguments(parser)
    actions = {flag: action for action in parser._actions for flag in action.option_strings}
    released = SURFACE["commands"][command]
    for flag, choices in released.items():
        assert set(choices) <= set(actions[flag].choices or choices), flag
    assert [flag for flag in actions if actions[flag].required and flag not in released] == []


def test_ros_parameters_and_their_types():
    defaults = vars(InputSettings()) | vars(Settings()) | vars(NodeSettings())
    types = {name: type(value).__name__ for name, value in defaults.items()}
    assert SURFACE["parameters"].items() <= types.items()


def test_the_simulated_cameras_parameters():
    pytest.importorskip("rclpy")
    from dq_ukf_tracker.ros.sim_camera_node import SimSettings

    assert set(SURFACE["simulator_parameters"]) <= SimSettings.specs().keys()


@pytest.mark.parametrize("file", SURFACE["launch_arguments"])
def test_launch_arguments(file):
    arguments = ElementTree.parse(ROOT / "launch" / file).findall("arg")
    assert set(SURFACE["launch_arguments"][file]) <= {arg.get("name") for arg in arguments}
