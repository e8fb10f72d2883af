"""What the robot's filter has found wrong with the map and the cameras, in words."""

from __future__ import annotations

import numpy as np

from ...robot.blocks import EXTRINSICS, MOUNT, OFFSET
from ...robot.faults import LAG_SIGMA_S
from ...robot.filter import RobotFilter
from ...robot.hypothesis import Hypothesis
from ...robot.landmarks import LandmarkId
from ...robot.measurement import level_in_map
from ...robot.update import UP
from ...vision.markers.targets import AXES, Target

_STEEP_RAD = 0.3  # a smaller tilt may be a ramp, which wheel odometry does not feel
_OTHER_CLOCK_S = 3 * LAG_SIGMA_S
_WAY_OUT = "dq-ukf calibrate --fit rig measures its extrinsics"


def robot_notices(robot: RobotFilter) -> dict[str, str]:
    leader, notices = robot.hypotheses.leader, {}
    if robot.has_failed:
        notices["numerics"] = "an image could not be computed, and the robot's filter left it out"
    if not leader.doubts:
        return notices
    moved, knocked = leader.moved(), leader.knocked()
    notices |= map(moved_notice, sorted(moved))
    lasting = {
        k for (camera, k), doubt in leader.doubts.items() if doubt.lasts and camera not in knocked
    }
    if strays := sorted(lasting - moved - {UP}):
        rival = "odometry" if leader.state.motion.odometry else "motion so far"
        notices["map"] = (
            f"{' and '.join(map(str, strays[:3]))} and the {rival} disagree on where the robot is;"
            f" the {rival} is followed until another marker decides"
        )
    if UP in lasting and (complaint := _wrong_up(leader.state.landmarks.target, leader)):
        notices["up"] = complaint
    return notices


def camera_notices(robot: RobotFilter, camera: int) -> dict[str, str]:
    """Of one of several."""
    state, offset, notices = robot.state, robot.timings[camera].offset, {}
    if camera in robot.hypotheses.leader.knocked() or robot.rig.left_out().get(camera):
        notices["rig"] = (
            "it contradicts the other cameras, and is left out; it was knocked, or its extrinsics,"
            f" its clock or a target's size is wrong; {_WAY_OUT}"
        )
    elif (EXTRINSICS, camera) in state.widened:
        notices["rig"] = (
            "it contradicts the other cameras, so its extrinsics are learned afresh; it was"
            f" knocked, or they or a target's size are wrong; {_WAY_OUT}"
        )
    is_known = (OFFSET, camera) in state.widened and offset.squared_error < LAG_SIGMA_S**2 / 4
    if is_known and abs(offset.value) > _OTHER_CLOCK_S:
        notices["clock"] = (
            f"its stamps are {abs(offset.value):.2f} s {'late' if offset.value > 0 else 'early'} on"
            " the first camera's clock, which is allowed for; synchronise the two"
        )
    return notices


def moved_notice(landmark: LandmarkId) -> tuple[str, str]:
    """Its key, and its text."""
    return f"moved/{landmark.target}/{landmark.family}/{landmark.number}", (
        f'{landmark} of "{landmark.target}" is not where the others put it, and is left'
        " out; it has moved, its place is written wrongly, or it has a second print"
    )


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
