"""The parameters that name the inputs, and the parameter file that node and command line share."""

from __future__ import annotations

import difflib
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from ...errors import InputError
from ...parameters import Parameters, parameter
from ...tracking.settings import Settings
from ...vision.markers.families import canonical_family
from ...vision.markers.targets import Targets, Unlisted
from ..fields import Fields
from ..text import located, read_text, shown, suggestion
from .node_options import NodeSettings
from .ros_yaml import dotted, node_sections
from .run_options import RunSettings
from .target_checks import marker_size
from .targets import read_targets
from .yaml_file import read_yaml

# A path in a parameter file that begins with this lies in that file's folder. Any other relative
# path starts from the working directory.
PARAMS_DIR = "$PARAMS_DIR"
_PATHS = ("targets_file", "camera_file")
_ROS_OWN = ("use_sim_time", "qos_overrides", "start_type_description_service")
_MISSPELT = 0.8  # share of letters in common; a camera driver's `exposure` stays below
_Kind = TypeVar("_Kind", bound=Parameters)

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class InputSettings(Parameters):
    """Each field is also a ROS parameter of the same name."""

    targets_file: str = parameter(
        "", "The targets: our YAML, or another package's tag file.", tunable=False
    )
    family: str = parameter(
        "", "With size: track every marker of this family, such as tag36h11.", tunable=False
    )
    size: float = parameter(
        0.0, "Edge of the black square of those markers, in metres.", low=0.0, tunable=False
    )
    inverted: bool = parameter(False, "Every marker is printed white on black.", tunable=False)
    border_bits: int = parameter(
        1,
        "Width of every marker's border, in cells; Kalibr's have 2. 1: as the targets file says.",
        low=1,
        high=4,
        tunable=False,
    )
    images: tuple[str, ...] = parameter(
        (),
        "The image topics of several cameras, each with its camera info beside it. Estimates are in"
        " the first one's frame.",
        tunable=False,
    )
    camera_file: str = parameter(
        "",
        "A calibration file, or a field of view as in hfov=70, to use in place of the camera info"
        " topic. For several cameras, Kalibr's camchain.yaml.",
        tunable=False,
    )
    image_geometry: str = parameter(
        "auto",
        "raw or rectified. auto: rectified if the image topic's name has the word rect.",
        choices=("auto", "raw", "rectified"),
        tunable=False,
    )
    method: str = parameter(
        "dqukf",
        "dqukf: the default filter. paper: the DQ-UKF as published. pnp: each image on its own.",
        choices=("dqukf", "paper", "pnp"),
        tunable=False,
    )

    def targets(self) -> Targets:
        """The file's targets. `family` and `size` together take the place of its `unlisted`."""
        targets = self._described()
        look: dict[str, Any] = {"inverted": True} if self.inverted else {}
        look |= {"border_bits": self.border_bits} if self.border_bits != 1 else {}
        if not look:
            return targets
        listed = tuple(
            replace(target, markers=tuple(replace(marker, **look) for marker in target.markers))
            for target in targets.listed
        )
        return Targets(listed, targets.unlisted and replace(targets.unlisted, **look))

    def _described(self) -> Targets:
        family = canonical_family(self.family) if self.family else ""
        if self.size and not family:
            raise InputError("size is given without family; add one, such as tag36h11")
        unlisted = Unlisted(family, marker_size(self.size)) if self.size else None
        if self.targets_file:
            targets = read_targets(Path(self.targets_file).expanduser(), family, self.size)
            return Targets(targets.listed, unlisted or targets.unlisted)
        if unlisted is None:
            raise InputError(
                "family is given without size; add the black square's edge, in metres"
                if family
                else "nothing to track; give a targets file, or a family and a size"
            )
        return Targets(unlisted=unlisted)

    def beside(self, files: Sequence[str | Path]) -> InputSettings:
        """With `PARAMS_DIR` as the folder of the last of these parameter files to give a path."""
        paths = {}
        for name in _PATHS:
            if (path := getattr(self, name)).startswith(f"{PARAMS_DIR}/"):
                own = [file for file in files if len(files) == 1 or path in read_text(file)]
                if not own:
                    raise InputError(
                        f"{name} is {path}, but no parameter file gives it; write its full path"
                    )
                paths[name] = path.replace(PARAMS_DIR, str(Path(own[-1]).resolve().parent), 1)
        return replace(self, **paths)

    def is_rectified(self, topic: str) -> bool:
        if self.image_geometry == "auto":
            return not {"rect", "rectified"}.isdisjoint(re.split(r"[^a-z]+", topic.lower()))
        return self.image_geometry == "rectified"


def read_parameters(
    path: str | Path, node: str = "dq_ukf_tracker"
) -> tuple[Settings, InputSettings, NodeSettings]:
    """What a ROS parameter file gives `node`. A file of bare `name: value` lines will do too."""
    content = read_yaml(path)
    kinds = (Settings, InputSettings, NodeSettings, RunSettings)
    known = [name for kind in kinds for name in kind.specs()]
    values: dict[str, Any] = {}
    with located(path):
        for pattern, section in _sections_for(content, node).items():
            for name in section:
                if name not in known and name.split(".")[0] not in _ROS_OWN:
                    is_misspelt = difflib.get_close_matches(name, known, 1, _MISSPELT)
                    if is_misspelt or not pattern.endswith("*"):
                        raise InputError(
                            f"unknown parameter {shown(name)}; {suggestion(name, known)}"
                        )
                    log.warning(f"{path}: {shown(name)} is taken to be another node's parameter")
            values |= section
        inputs = _pick(InputSettings, values).beside([path])
        return _pick(Settings, values), inputs, _pick(NodeSettings, values)


def _sections_for(content: Any, node: str) -> dict[str, dict[str, Any]]:
    if not isinstance(content, dict):
        raise InputError("not a ROS parameter file")
    sections = node_sections(content) or {"": dotted(content)}
    if len(sections) == 1:  # whatever the launch file calls the node
        return sections
    ours = {k: v for k, v in sections.items() if k.split("/")[-1] in (node, "*", "**")}
    if not ours or sum(not pattern.endswith("*") for pattern in ours) > 1:
        raise InputError(
            f"it has parameters for {', '.join(sections)}; keep one {node}, or use /**"
        )
    return ours


def _pick(kind: type[_Kind], values: dict[str, Any]) -> _Kind:
    given = {name: values[name] for name in kind.specs() if name in values}
    # ROS reads yes, no, on and off as true and false.
    switches = [name for name in given if isinstance(getattr(kind, name), bool)]
    return kind(**given | {name: Fields(given).boolean(name) for name in switches})
