"""`--override NAME=VALUE`: how a launch file's arguments reach a node.

ROS's own `-p NAME:=VALUE` joins the `/**` section, and so loses to a section of a parameter file
that names the node. Nor can a launch file leave it out when the user has given no value.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence

import yaml
from rclpy.parameter import Parameter

from ..errors import InputError

_FLAG = "--override"
# Text, even if they look like numbers.
_TEXTS = ("family", "targets_file", "camera_file", "frame_prefix", "localize_on")


def parameter_overrides(arguments: Sequence[str]) -> list[Parameter]:
    """For a node's constructor, where they outrank every file. An empty value sets nothing."""
    overrides = []
    for flag, assignment in itertools.pairwise([*arguments, ""]):
        if flag == _FLAG:
            name, equals, text = assignment.partition("=")
            if not (name and equals):
                raise InputError(f'{_FLAG} takes NAME=VALUE, not "{assignment}"')
            if text:
                overrides.append(Parameter(name, value=text if name in _TEXTS else _scalar(text)))
    return overrides


def _scalar(text: str) -> bool | int | float | str:
    """Anything but a switch or a number stays text, for the settings to judge."""
    with contextlib.suppress(yaml.YAMLError, ValueError):
        value = yaml.safe_load(text)
        return value if isinstance(value, int) else float(text)
    return text
