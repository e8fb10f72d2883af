"""A recording as the tracker meets it: one frame after another."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ...arrays import Array
from ...errors import InputError
from ...tracking.points import Points
from ...vision.cameras.camera import Camera
from ...vision.cameras.camera_info import Calibration

_PATIENCE = 60  # if so many images fail from the start, the fault lies in the set-up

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


Frame = ImageFrame | PointFrame


@dataclass(frozen=True)
class Recording:
    frames: Iterator[Frame]
    count: int | None  # as far as it is known beforehand
    has_images: bool = True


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


def usable(loaders: Iterable[Callable[[], ImageFrame]], source: object) -> Iterator[ImageFrame]:
    """The frames that load. A bad one is reported and skipped, unless there are no good ones."""
    good, bad, first_fault = 0, 0, None
    for load in loaders:
        try:
            frame = load()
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
