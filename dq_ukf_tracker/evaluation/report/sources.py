"""Where tracks and truth come from: folders of track files, single files, and bags.

A source is a path, or `BAG:TOPIC`. A folder or a bag names its targets; a file or a topic holds one
body, whose name the caller decides.
"""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files.recordings.bag import Bag, is_bag
from ...files.recordings.bag_poses import POSE_TYPES, read_poses
from ...files.recordings.bag_topics import CAMERA_INFO, ODOMETRY
from ...files.results.tracks import TrackFile, is_track_file, read_track
from ...files.text import natural_key, shown
from ...simulation.scenario import ROBOT
from ...simulation.trajectories import Motion
from ..metrics import STATUSES
from ..series import SAME_INSTANT_S, Series

_ESTIMATE = "geometry_msgs/msg/PoseWithCovarianceStamped"
_ROBOT_TOPIC = "/robot_odometry"
_MOST_LISTED = 12

log = logging.getLogger(__name__)


class Source:
    def __init__(self, text: str) -> None:
        self.text, self.path, self.topic = text, Path(text), ""
        if not self.path.exists() and ":" in text:
            path, _, topic = text.rpartition(":")
            self.path, self.topic = Path(path), "/" + topic.strip("/")
        if not self.path.exists():
            raise InputError(f"{self.path}: no such file or folder")
        if self.topic and not is_bag(self.path):
            raise InputError(f"{self.path} is not a bag, so it has no topic {self.topic}")

    @property
    def is_single(self) -> bool:
        return bool(self.topic) or not (self.path.is_dir() or is_bag(self.path))

    @property
    def words(self) -> list[str]:
        """Those by which a single body's source may name it."""
        return self.topic.split("/") if self.topic else [self.path.stem]

    def single(self) -> Series:
        """The one body that it holds."""
        if not is_bag(self.path):
            if self.path.is_dir():
                raise InputError(f"{self.path} is a folder; name one file in it")
            return _series(read_track(self.path), self.text)
        with Bag(self.path) as bag:
            found = _pose_topics(bag)
            if self.topic not in found and (self.topic or len(found) != 1):
                fault = f"has no poses on {self.topic}" if self.topic else "needs a topic"
                raise InputError(f"{self.path} {fault}; {self._choices(found)}")
            topic = self.topic or found[0]
            return _series(read_poses(bag, [topic])[topic], self.text)

    def runs(self) -> dict[str, dict[str, Series]]:
        """By run and target: a folder's track files, or what each node in a bag published."""
        if not is_bag(self.path):
            return {self.text: self._folder()}
        with Bag(self.path) as bag:
            if not (topics := [*_node_topics(bag), *_robot_topics(bag)]):
                raise InputError(
                    f"{self.path} has no <node>/<target>/pose topic; run dq-ukf track on it first,"
                    f" or {self._choices(_pose_topics(bag))}"
                )
            runs: dict[str, dict[str, Series]] = {}
            for topic, track in read_poses(bag, topics).items():
                node, target, _ = topic.replace(_ROBOT_TOPIC, f"/{ROBOT}/pose").rsplit("/", 2)
                runs.setdefault(f"{self.text}:{node}", {})[target] = _series(track, topic)
            return runs

    def truths(self, names: Collection[str]) -> dict[str, tuple[str, Series]]:
        """For those of the targets that a folder or a bag has: where exactly, and the truth."""
        if not is_bag(self.path):
            return {name: (self.text, s) for name, s in self._folder().items() if name in names}
        with Bag(self.path) as bag:
            nodes = tuple(topic.removesuffix("pose") for topic in _node_topics(bag))
            nodes += tuple(_robot_topics(bag))
            found = [topic for topic in _pose_topics(bag) if not topic.startswith(nodes)]
            chosen = {}
            for name in names:
                named = [topic for topic in found if name in topic.split("/")]
                named = [topic for topic in named if "truth" in topic.lower()] or named
                if len(named) > 1:
                    raise InputError(f'several topics fit "{name}"; {self._choices(named)}')
                if named:
                    chosen[name] = named[0]
            if not chosen:
                raise InputError(
                    f"no pose topic of {self.path} is named after a target; {self._choices(found)}"
                )
            tracks = read_poses(bag, chosen.values())
        return {n: (f"{self.text}:{t}", _series(tracks[t], t)) for n, t in chosen.items()}

    def camera_stamps(self) -> list[Array]:
        """For a bag, the stamps of each camera info topic."""
        if not is_bag(self.path):
            return []
        stamps: dict[str, list[float]] = {}
        with Bag(self.path) as bag:
            topics = [name for name, topic in bag.topics.items() if topic.type == CAMERA_INFO]
            for topic, t, _ in bag.messages(topics):
                stamps.setdefault(topic, []).append(t)
        return [np.sort(times) for times in stamps.values()]

    def _folder(self) -> dict[str, Series]:
        files = {path.stem: path for path in self.path.glob("*.tum")}
        tables = self.path.glob("*.csv")
        files |= {path.stem: path for path in tables if path.stem in files or is_track_file(path)}
        if not files:
            raise InputError(f"{self.path} holds no track files; give the --out of dq-ukf track")
        paths = sorted(files.values(), key=natural_key)
        return {path.stem: _series(read_track(path), str(path)) for path in paths}

    def _choices(self, topics: list[str]) -> str:
        if not topics:
            return "it has no pose or odometry topic"
        return f"give {self.path}:TOPIC with one of {listing(topics)}"


def listing(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")


def _pose_topics(bag: Bag) -> list[str]:
    return sorted(name for name, topic in bag.topics.items() if topic.type in POSE_TYPES)


def _node_topics(bag: Bag) -> list[str]:
    return [
        name
        for name in _pose_topics(bag)
        if bag.topics[name].type == _ESTIMATE
        and name.count("/") >= 3
        and name.endswith("/pose")
        and not name.endswith("/predicted/pose")
        and "truth" not in name.lower()
    ]


def _robot_topics(bag: Bag) -> list[str]:
    """Those on which a node with `localize_on` publishes the robot in its map."""
    named = (name for name in _pose_topics(bag) if name.endswith(_ROBOT_TOPIC))
    return [name for name in named if bag.topics[name].type == ODOMETRY and name != _ROBOT_TOPIC]


def _series(track: TrackFile, label: str) -> Series:
    twist = np.full((len(track.t), 6), np.nan) if track.twist is None else track.twist
    motion = Motion(track.position, track.orientation, twist[:, :3], twist[:, 3:])
    status = None if track.status is None else np.array(track.status)
    if unknown := set(track.status or ()) - set(STATUSES):
        log.warning(f"{label}: ignoring the status column, which has {shown(min(unknown))}")
        status = None
    order = np.argsort(track.t, kind="stable")
    fresh = np.diff(track.t[order], prepend=-np.inf) > 0.1 * SAME_INSTANT_S
    if not fresh.all():
        log.warning(f"{label}: {(~fresh).sum()} poses repeat a stamp; using the first of each")
    return Series(track.t, motion, track.covariance, status, track.residual).rows(order[fresh])
