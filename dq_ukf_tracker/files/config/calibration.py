"""A calibration from any tool's file, or a field of view in its place."""

from __future__ import annotations

import dataclasses
import logging
import re
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...sensors.cameras.camera_info import Calibration, FieldOfView
from ..fields import Fields, as_integer, as_number
from ..text import located, shown, suggestion
from .calibration_formats import read_content
from .calibration_keys import CameraKeys, cameras_in

_ACROSS = {"": "width", "h": "width", "v": "height", "d": "diagonal"}
_FOV_RANGE = 4.0, 140.0  # degrees: less is likely in radians, and more is no pinhole
_OTHER_PROJECTIONS = re.compile(
    r"omni.*|mei|ds|e?ucm|double.?sphere|scaramuzza|equirectangular|fov|radial.division"
)
_OPENCV_ORDER = (
    *("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"),
    *("s1", "s2", "s3", "s4", "taux", "tauy"),
)
_FISHEYE = re.compile("equi|fisheye|kannala", re.IGNORECASE)
_POLYNOMIAL = re.compile("plumb|rad|rational|opencv|brown|pinhole[-_]", re.IGNORECASE)

log = logging.getLogger(__name__)


def read_calibration(path: str | Path, topic: str = "") -> Calibration:
    """Read any supported calibration file, or a field of view in degrees such as "hfov=70".

    Of a file's several cameras it takes the one that `path` ends in (camchain.yaml:cam1), or else
    the one whose rostopic is the image `topic`.
    """
    if view := re.fullmatch(r"(?i)([hvd]?)fov\s*=\s*(.*?)\s*(deg)?", str(path)):
        return _field_of_view(view[2], _ACROSS[view[1].lower()])
    path, name = file_and_camera(path)
    content = read_content(path)
    with located(path):
        cameras = cameras_in(content)
        name = _choose_camera(cameras, name, topic, Path(path).name)
    with located(f"{path}: {name}" if name else path):
        calibration = dataclasses.replace(_calibration(cameras[name]), roi=_roi(content))
        # A lens model that we lack is no obstacle to rectified images, if the file describes them.
        calibration.camera(rectified=any(calibration.projection))
    if calibration.lacks_distortion:
        log.warning(
            f"{path} gives no distortion, so the lens is taken to have none and the covariance is"
            " widened; if that is so, add `distortion_coefficients: []`"
        )
    return calibration


def file_and_camera(path: str | Path) -> tuple[str | Path, str]:
    """The two parts of camchain.yaml:cam1. The second is empty for a plain path."""
    named = None if Path(path).exists() else re.fullmatch(r"(.+):([\w.-]+)", str(path))
    return (named[1], named[2].lower()) if named else (path, "")


def is_below(topic: str, other: str) -> bool:
    """Whether a topic is the other one or lies below it, as a compressed one does."""
    return bool(other.strip("/")) and f"/{topic.strip('/')}/".startswith(f"/{other.strip('/')}/")


def _field_of_view(written: str, across: str) -> FieldOfView:
    degrees, (low, high) = as_number("the field of view", written), _FOV_RANGE
    if not low <= degrees <= high:
        raise InputError(
            f"the field of view is {degrees:g}; it must be {low:g} to {high:g} degrees"
        )
    log.warning(
        "a field of view stands in for the calibration, so ranges may be off by a tenth and the"
        " covariance is widened; dq-ukf calibrate gives a true one"
    )
    return FieldOfView(degrees=degrees, across=across)


def _choose_camera(cameras: dict[str, CameraKeys], name: str, topic: str, file_name: str) -> str:
    if name and name not in cameras:
        way_out = "it holds only one" if "" in cameras else suggestion(name, cameras)
        raise InputError(f"it has no camera {shown(name)}; {way_out}")
    if name or len(cameras) == 1:
        return name or next(iter(cameras))
    matching = [name for name, keys in cameras.items() if is_below(topic, keys.text("topic"))]
    if len(matching) != 1:
        first = next(iter(cameras))
        raise InputError(f"it holds {', '.join(cameras)}; choose one, as in {file_name}:{first}")
    return matching[0]


def _calibration(keys: CameraKeys) -> Calibration:
    model = _model(keys)
    matrix = _matrix(keys)
    keys.refuse_misspelling(
        "distortion_coefficients", "distortion_model", "rectification_matrix", "projection_matrix"
    )
    distortion = _distortion(keys, model)
    projection = keys.numbers("projection_matrix", 12)
    return Calibration(
        matrix=matrix,
        distortion=distortion or (),
        model=model,
        # An OpenCV stereo file's R is the turn between its cameras; only with P does R rectify.
        rectification=keys.numbers("rectification_matrix", 9) if projection else (),
        projection=projection,
        size=_size(keys),
        binning=(keys.integer("binning_x", 0), keys.integer("binning_y", 0)),
        lacks_distortion=distortion is None,
    )


def _model(keys: CameraKeys) -> str:
    """Empty where the coefficients must tell."""
    projection = keys.text("camera_model")
    if _OTHER_PROJECTIONS.fullmatch(projection.lower()) or keys.number("xi", 0.0):
        raise InputError(
            f"camera_model {shown(projection or 'omni')} is not supported; calibrate with"
            " pinhole-radtan or pinhole-equi"
        )
    if keys.text("fisheye_model").lower() in ("1", "true", "yes", "on"):
        return "equidistant"
    if model := keys.text("distortion_model"):
        return "" if model.lower() == "pinhole" else model
    # "pinhole" leaves the distortion open, and `model` may as well name the product.
    return projection if _FISHEYE.search(projection) or _POLYNOMIAL.search(projection) else ""


def _matrix(keys: CameraKeys) -> tuple[float, ...]:
    if "camera_matrix" in keys:
        values = keys.numbers("camera_matrix", 9, 4)
    elif "fx" in keys:
        values = tuple(map(keys.number, ("fx", "fy", "cx", "cy")))
    else:
        keys.refuse_misspelling("camera_matrix")
        raise InputError("camera_matrix is missing, and so are fx, fy, cx and cy")
    if len(values) == 9:
        return values
    fx, fy, cx, cy = values
    return fx, keys.number("skew", 0.0), cx, 0, fy, cy, 0, 0, 1


def _distortion(keys: CameraKeys, model: str) -> tuple[float, ...] | None:
    """None if the file gives none."""
    if "distortion_coefficients" in keys:
        return keys.numbers("distortion_coefficients")
    named = [name for name in _OPENCV_ORDER if name in keys]
    if not named:
        if others := keys.unknown("dist(?!ance)|coef|radial|tangential"):
            raise InputError(
                f"{shown(others[0])} is not understood; name the list distortion_coefficients"
            )
        if _FISHEYE.search(model):
            raise InputError(f"the model is {shown(model)}, but distortion_coefficients is missing")
        return () if "rectified" in keys.text("camera_model").lower() or model == "none" else None
    if _FISHEYE.search(model):
        first = 1 if "k1" in keys else 2  # VINS counts the angle's own coefficient, which is 1
        order = [f"k{first + i}" for i in range(4)]
        if extra := [name for name in named if name not in order and keys.number(name)]:
            raise InputError(f"{extra[0]} is no part of the model {shown(model)}")
        return tuple(keys.number(name, 0.0) for name in order)
    if not model and named == ["k1", "k2", "k3", "k4"]:  # refused later, unless they are zeros
        return tuple(map(keys.number, named))
    return tuple(keys.number(name, 0.0) for name in _OPENCV_ORDER)


def _size(keys: CameraKeys) -> tuple[int, int]:
    if "resolution" in keys:
        written = re.fullmatch(r"(\d+) ?x ?(\d+)", keys.text("resolution"))
        sides = written.groups() if written else keys.numbers("resolution", 2)
        width, height = (as_integer("resolution", side) for side in sides)
        return width, height
    if "image_width" in keys or "image_height" in keys:
        return keys.integer("image_width"), keys.integer("image_height")
    return 0, 0


def _roi(content: dict[str, Any]) -> tuple[int, int, int, int]:
    """A camera info message's. OpenCV's scripts save a list as `roi`, which is no crop."""
    block = Fields(content).value("roi", {})
    roi = Fields(block if isinstance(block, dict) else {})
    x, y, width, height = (roi.integer(k, 0) for k in ("x_offset", "y_offset", "width", "height"))
    return x, y, width, height
