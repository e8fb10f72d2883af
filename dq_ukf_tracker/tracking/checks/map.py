"""Markers that are not where their target says, in words."""

from __future__ import annotations

import numpy as np

from ...robot.hypothesis import Hypothesis
from ...robot.readings import UP, level_in_map
from ...robot.state import MOUNT
from ...vision.markers.targets import AXES, Target

_STEEP_RAD = 0.3  # a smaller tilt may be a ramp, which wheel odometry does not feel


def map_notices(target: Target, leader: Hypothesis) -> dict[str, str]:
    if not leader.doubts:
        return {}
    moved, knocked = leader.moved(), leader.knocked()
    notices = dict(moved_notice(target, part) for part in sorted(moved))
    open_doubts = {
        part
        for (camera, part), doubt in leader.doubts.items()
        if doubt.lasts and camera not in knocked
    }
    if strays := sorted(open_doubts - moved - {UP}):
        names = " and ".join(part_name(target, part) for part in strays[:3])
        notices["map"] = (
            f"{names} and the odometry disagree on where the robot is; the odometry is followed"
            " until another marker decides"
        )
    if UP in open_doubts and (complaint := _wrong_up(target, leader)):
        notices["up"] = complaint
    return notices


def moved_notice(target: Target, part: int) -> tuple[str, str]:
    """Its key, and its text."""
    return f"moved/{target.name}/{part}", (
        f'{part_name(target, part)} of "{target.name}" is not where the others put it, and is left'
        " out; it has moved, its place is written wrongly, or it has a second print"
    )


def misfit_notice(target: Target) -> str:
    return (
        f'target "{target.name}" does not fit: its markers disagree by more than its layout_error,'
        " and no single one is to blame; check their places and sizes, or run dq-ukf calibrate"
        " RECORDING --fit layout --out DIR"
    )


def part_name(target: Target, part: int) -> str:
    if part < len(target.markers):
        return f"marker {target.markers[part].id}"
    return f"point {list(target.points)[part - len(target.markers)]}"


def _wrong_up(target: Target, leader: Hypothesis) -> str:
    state = leader.state
    level = level_in_map(state, state.pose, state.belief[MOUNT])
    if level is None or (tilt := np.arccos(np.clip(level @ target.up_axis, -1, 1))) < _STEEP_RAD:
        return ""
    nearest = AXES[int(np.concatenate([level, -level]).argmax())]
    way_out = f"did you mean up: {nearest}?" if nearest != target.up else "check the camera's mount"
    return (
        f'target "{target.name}" has up: {target.up}, but by the images and the odometry that axis'
        f" is {np.degrees(tilt):.0f} degrees from upright, so it is not used; {way_out}"
    )
