"""A table of the camera's own motion: its pose in the world, its twist in its own axes, or both."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...sensors.odometry.message import Odometry
from ..poses import POSE_COLUMNS, TWIST_COLUMNS, pose_from_numbers
from ..tables import Table
from ..text import located
from .bag_replay import MotionListener
from .recording import Frame, Recording
from .still_poses import is_by_time, read_still_poses

log = logging.getLogger(__name__)


def read_odometry(path: str | Path) -> Iterator[Odometry]:
    """The samples in order of time. A TUM file will do, for poses alone."""
    table = Table(path, ("t", *POSE_COLUMNS))
    has_twist = any(name in table.columns for name in TWIST_COLUMNS)
    has_pose = any(name in table.columns for name in POSE_COLUMNS) or not has_twist
    table.require(*POSE_COLUMNS * has_pose, *TWIST_COLUMNS * has_twist)
    for t, row in table.rows_by_time()[1]:
        pose = twist = None
        if has_pose and row.has_any(POSE_COLUMNS):
            numbers = row.numbers(POSE_COLUMNS)
            with located(row.place):
                pose = pose_from_numbers(numbers)
        if has_twist and row.has_any(TWIST_COLUMNS):
            twist = np.array(row.numbers(TWIST_COLUMNS))
        if pose is not None or twist is not None:
            yield Odometry(t, pose, twist)


def with_odometry(
    recording: Recording, path: str | Path, listener: MotionListener
) -> Iterator[Frame]:
    """The frames, each after `listener` has had the odometry that covers it."""
    samples = read_odometry(path)
    if recording.stamps and not is_by_time(path):
        samples = iter(read_still_poses(path, recording.stamps))
    first, reached, overlaps = math.inf, -math.inf, False
    for frame in recording.frames:
        while (reached < frame.t or listener.awaits_motion(frame.t, "")) and (
            sample := next(samples, None)
        ):
            first, reached = min(first, sample.t), sample.t
            listener.add_odometry(sample)
        overlaps |= first <= frame.t <= reached
        yield frame
    if not overlaps:
        log.warning(
            f"{path} begins at t = {first} and covers no frame; are they on the same clock?"
        )
