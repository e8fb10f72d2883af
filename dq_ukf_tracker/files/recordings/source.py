"""Open whatever `dq-ukf track` is given: a bag, a video, images or a table of observations."""

from __future__ import annotations

import contextlib
import dataclasses
import heapq
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError
from ...sensors.cameras.camera_info import Calibration
from ...vision.markers.targets import Targets
from ..config.calibration import file_and_camera, read_calibration
from ..config.inputs import InputSettings
from ..config.rig import read_rig, rig_for
from ..tables import Table
from ..text import is_text
from . import video
from .bag import Bag, is_bag
from .bag_replay import BagReplay, MotionListener
from .bag_topics import NO_TOPIC, TopicChoice
from .observations import observations_recording
from .odometry import with_odometry
from .recording import Frame, Recording, recorded_cameras
from .stamps import FROM_NAMES, read_stamps


@dataclasses.dataclass(frozen=True)
class Source:
    path: Path
    inputs: InputSettings
    odometry_file: Path | None = None  # takes the place of a bag's odometry
    fps: float | None = None
    topics: TopicChoice = dataclasses.field(default_factory=TopicChoice)
    stamps: str = ""  # of image files: a table's path, or `stamps.FROM_NAMES`
    stamps_unit: str = ""
    stills: bool = False  # image files then need no times, and are counted instead
    fallback: Calibration | None = None  # serves where there is no calibration
    more_paths: tuple[Path, ...] = ()  # the videos or folders of a rig's other cameras


@contextlib.contextmanager
def open_recording(
    source: Source, targets: Targets, listener: MotionListener
) -> Iterator[Recording]:
    """As the frames are read, `listener` is given the camera motion that goes with each."""
    for path in source.path, *source.more_paths:
        if not path.exists():
            raise InputError(f"{path}: No such file or directory")
    if source.odometry_file and source.topics.odometry:
        raise InputError("--odometry and --odometry-topic both name the odometry; give one")
    if source.stamps and (is_bag(source.path) or not video.image_files(source.path)):
        raise InputError(f"{source.path} is not a folder of images, which is what --stamps is for")
    with contextlib.ExitStack() as stack:
        if source.more_paths:
            recording = _of_rig(source, targets)
        elif is_bag(source.path):
            _refuse_fps(source)
            topics = source.topics
            if source.odometry_file:
                topics = dataclasses.replace(topics, odometry=NO_TOPIC)
            bag = stack.enter_context(Bag(source.path))
            recording = BagReplay(bag, topics, source.inputs, listener, source.fallback).recording()
        else:
            recording = _without_topics(source, targets)
        if source.odometry_file:
            frames = with_odometry(recording, source.odometry_file, listener)
            recording = dataclasses.replace(recording, frames=frames)
        yield recording


def _of_rig(source: Source, targets: Targets) -> Recording:
    """One video or folder for each camera, merged in order of time."""
    paths, inputs = (source.path, *source.more_paths), source.inputs
    for path in paths:
        if is_bag(path) or (path.is_file() and is_text(path)):
            raise InputError(
                f"{path}: several inputs are the videos or folders of a rig; a bag names its"
                " cameras with --image-topic, and a table in its column camera"
            )
    if not inputs.camera_file:
        raise InputError("several cameras need their rig; give its camchain.yaml with --camera")
    if source.stamps not in ("", FROM_NAMES):
        raise InputError(f"a table of stamps serves one folder; use --stamps {FROM_NAMES} or --fps")
    rig, parts = rig_for(inputs.camera_file, paths), []
    for path, camera in zip(paths, rig, strict=True):
        own = dataclasses.replace(inputs, camera_file=f"{inputs.camera_file}:{camera.name}")
        parts.append(_without_topics(dataclasses.replace(source, path=path, inputs=own), targets))

    def named(part: Recording, name: str) -> Iterator[Frame]:
        return (frame._replace(frame_id=name) for frame in part.frames)

    frames = heapq.merge(*map(named, parts, (c.name for c in rig)), key=lambda frame: frame.t)
    count = sum(part.count or 0 for part in parts)
    return Recording(iter(frames), count or None, cameras=recorded_cameras(rig))


def _table(source: Source, targets: Targets) -> Recording:
    _refuse_fps(source)
    file, rectified = source.inputs.camera_file, source.inputs.is_rectified("")
    is_named = "camera" in Table(source.path).columns
    if file and is_named and (rig := read_rig(file)):
        cameras = {camera.name: camera.calibration.camera(rectified=rectified) for camera in rig}
        recording = observations_recording(source.path, targets, cameras)
        return dataclasses.replace(recording, cameras=recorded_cameras(rig))
    try:
        calibration = read_calibration(file) if file else source.fallback
    except InputError as error:
        if is_named or not read_rig(file):
            raise
        raise InputError(f"{error}, or give {source.path} a column camera") from error
    name = file_and_camera(file)[1] if is_named else ""  # then only its rows are read
    camera = calibration.camera(rectified=rectified) if calibration else None
    return observations_recording(source.path, targets, {name: camera})


def _without_topics(source: Source, targets: Targets) -> Recording:
    path, inputs = source.path, source.inputs
    if source.topics != TopicChoice():
        raise InputError(f"{path} is not a bag, so it has no topics to choose from")
    images = video.image_files(path)
    if path.is_dir() and not images:
        raise InputError(f"{path}: the folder holds neither a bag nor images")
    if not (path.is_dir() or path.is_file()):
        raise InputError(f"{path}: the input is read twice, so it cannot be a pipe or a device")
    if not images and is_text(path):
        return _table(source, targets)
    calibration = read_calibration(inputs.camera_file) if inputs.camera_file else source.fallback
    rectified = inputs.is_rectified("")
    if calibration is None:
        raise InputError(f"{path}: images need a calibration; give its file with --camera")
    if images:
        return video.images_recording(_stamped(images, source), calibration, rectified)
    return video.video_recording(path, source.fps, calibration, rectified)


def _stamped(images: list[Path], source: Source) -> dict[Path, float]:
    if source.stamps:
        return read_stamps(images, source.stamps, source.stamps_unit)
    if not (source.fps or source.stills) and len(images) > 1:
        raise InputError(
            f"{source.path}: images carry no times; give their rate with --fps or their stamps"
            " with --stamps, or solve each on its own with --stills"
        )
    return {image: index / (source.fps or 1.0) for index, image in enumerate(images)}


def _refuse_fps(source: Source) -> None:
    if source.fps:
        raise InputError(f"{source.path} has its own stamps; --fps is for videos and images")
