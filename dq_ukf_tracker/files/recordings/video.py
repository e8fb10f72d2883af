"""Videos and folders of images."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import cv2

from ...arrays import Array
from ...errors import InputError
from ...sensors.cameras.camera_info import Calibration
from ..text import located, natural_key
from .pixels import MAX_PIXELS, check_size, gray_from_encoded
from .recording import ImageFrame, Recording, image_frame, usable

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp")

_MAX_IMAGE_BYTES = 8 * MAX_PIXELS  # four channels of 16 bits
_STAMP_ROUNDING = 1e-3  # s; Matroska keeps whole milliseconds
_READ_ATTEMPTS = 20  # a decoder fails on damaged frames, and then goes on

log = logging.getLogger(__name__)


def image_files(path: Path) -> list[Path]:
    """A folder's images in natural order, or the one image that `path` is."""
    files = path.glob("[!.]*") if path.is_dir() else [path]
    return sorted(
        (file for file in files if file.suffix.lower() in IMAGE_SUFFIXES), key=natural_key
    )


def images_recording(
    stamps: Mapping[Path, float], calibration: Calibration, rectified: bool
) -> Recording:
    def load(file: Path) -> ImageFrame:
        with located(file.name):
            try:
                if file.stat().st_size > _MAX_IMAGE_BYTES:
                    raise InputError(f"over the limit of {_MAX_IMAGE_BYTES:,} bytes")
                gray = gray_from_encoded(file.read_bytes())
            except OSError as error:
                raise InputError(error.strerror) from None
            return image_frame(stamps[file], gray, calibration, rectified)

    return Recording(usable(stamps, load, next(iter(stamps)).parent), len(stamps), stamps=stamps)


def video_recording(
    path: Path, fps: float | None, calibration: Calibration, rectified: bool
) -> Recording:
    """The first image is at t = 0. `fps` overrides the video's own times."""
    # An absolute path is never taken for a stream's address or a camera's number.
    video = cv2.VideoCapture(str(path.resolve()))
    if not video.isOpened():
        raise InputError(
            f"{path}: not a bag, a table or a video that can be read (an MP4 that was cut short"
            " has lost its index)"
        )
    turn = _turn_upright(video, path, calibration)
    with located(path):
        sides = cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT
        check_size(*(int(video.get(side)) for side in sides))
        if not (fps or video.get(cv2.CAP_PROP_FPS) > 0):
            raise InputError("the video gives no frame rate; give it with --fps")
    count = max(int(video.get(cv2.CAP_PROP_FRAME_COUNT)), 0)

    def load(picture: tuple[float, Array]) -> ImageFrame:
        t, gray = picture
        return image_frame(t, turn(gray), calibration, rectified)

    return Recording(usable(_pictures(video, path, fps, count), load, path), count or None)


def _turn_upright(
    video: cv2.VideoCapture, path: Path, calibration: Calibration
) -> Callable[[Array], Array]:
    """A phone stores its sensor's pixels, and a rotation that players apply.

    A calibration is the sensor's, unless its shape shows that it was made from turned images.
    """
    degrees = int(video.get(cv2.CAP_PROP_ORIENTATION_META)) % 360
    if degrees not in (90, 180, 270):
        return lambda gray: gray
    if cv2.__version__.startswith("4.6."):  # it has the wrong sign, so OpenCV must not apply it
        degrees = 360 - degrees
    video.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
    is_wide = video.get(cv2.CAP_PROP_FRAME_WIDTH) > video.get(cv2.CAP_PROP_FRAME_HEIGHT)
    across, down = calibration.image_size
    if not (across and down):  # the principal point tells the shape too
        across, down = round(calibration.matrix[2]), round(calibration.matrix[5])
    is_turned = degrees != 180 and across != down and (across > down) != is_wide
    outcome = (
        "which is applied, since the calibration has that shape; it must be of a video that was"
        " turned the same way"
        if is_turned
        else "which is not applied: the calibration and the poses are of the sensor's own pixels"
    )
    log.warning(f"{path} bears a rotation of {degrees} degrees, {outcome}")
    way = cv2.ROTATE_90_CLOCKWISE if degrees == 90 else cv2.ROTATE_90_COUNTERCLOCKWISE
    return lambda gray: cv2.rotate(gray, way) if is_turned else gray


def _pictures(
    video: cv2.VideoCapture, path: Path, fps: float | None, count: int
) -> Iterator[tuple[float, Array]]:
    rate = fps or video.get(cv2.CAP_PROP_FPS)
    start, t = 0.0, 0.0
    for index in itertools.count():
        if not any(video.grab() for _ in range(_READ_ATTEMPTS)):
            break
        is_read, picture = video.retrieve()
        if not is_read:
            break
        stamp = video.get(cv2.CAP_PROP_POS_MSEC) / 1000
        if index == 0:
            start = stamp
        elif fps or abs(stamp - start - index / rate) < _STAMP_ROUNDING:
            t = index / rate
        else:  # a phone's rate varies; some decoders give the last frames no time at all
            t = stamp - start if stamp - start > t else t + 1 / rate
        yield t, cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY) if picture.ndim == 3 else picture
    video.release()
    if 0 < index < count - 1:  # some containers only estimate the count
        log.warning(f"{path} is cut short or damaged: {index} of its {count} frames can be read")
