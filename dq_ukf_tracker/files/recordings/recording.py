"""A recording as the tracker meets it: one frame after another."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera import Camera
from ...sensors.cameras.camera_info import Calibration
from ...tracking.points import Points
from ..config.rig import RigCamera

_PATIENCE = 60  # if so many images fail from the start, the fault lies in the set-up
_Image = TypeVar("_Image")

log = logging.getLogger(__name__)


class ImageFrame(NamedTuple):
    t: float
    gray: Array
    camera: Camera
    frame_id: str = ""


class PointFrame(NamedTuple):
    t: float
    seen: Mapping[str, Points]
    camera: Camera | None
    frame_id: str = ""


Frame = ImageFrame | PointFrame


class RecordedCamera(NamedTuple):
    """One of several. Its frames bear its `frame_id`."""

    frame_id: str
    first_from_camera: Array | None  # a dual pose; None: it is on TF, or not known
    time_offset_s: float  # by which its stamps are later than the first camera's
    name: str  # what the user calls it: its name in the rig's file, or its topic


@dataclass(frozen=True)
class Recording:
    frames: Iterator[Frame]
    count: int | None  # as far as it is known beforehand
    has_images: bool = True
    cameras: tuple[RecordedCamera, ...] = ()  # empty if there is only one
    stamps: Mapping[Path, float] = field(default_factory=dict)  # s; empty but for image files


def recorded_cameras(rig: Iterable[RigCamera]) -> tuple[RecordedCamera, ...]:
    return tuple(RecordedCamera(c.name, c.first_from_camera, c.time_offset_s, c.name) for c in rig)


def image_frame(
    t: float, gray: Array, calibration: Calibration, rectified: bool, frame_id: str = ""
) -> ImageFrame:
    height, width = gray.shape
    camera = calibration.camera(width, height, rectified)
    made_for = calibration.image_size
    if all(made_for) and (width, height) not in (made_for, calibration.size):
        log.warning(
            f"the calibration is for {made_for[0]}x{made_for[1]} and is scaled to {width}x{height};"
            " that is right if the images were resized, and wrong if they were cropped"
        )
    return ImageFrame(t, gray, camera, frame_id)


def usable(
    images: Iterable[_Image], load: Callable[[_Image], ImageFrame], source: object
) -> Iterator[ImageFrame]:
    """The frames that load. A bad one is reported and skipped, unless there are no good ones."""
    good, bad, first_fault = 0, 0, None
    for image in images:
        try:
            frame = load(image)
        except InputError as fault:
            bad, first_fault = bad + 1, first_fault or fault
            if not good and bad == _PATIENCE:
                break
        else:
            good += 1
            yield frame
    if not good:
        raise InputError(f"{source}: {first_fault or 'no image can be read'}")
    if bad:
        log.warning(f"{source}: skipped {bad} of {good + bad} images; the first: {first_fault}")
