"""Calibration files of ROS, OpenCV and Kalibr, told apart by their content."""

from __future__ import annotations

import difflib
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...errors import InputError
from ...vision.camera_info import Calibration
from ..fields import Fields, as_integer, plain_key
from ..text import located, read_text, shown
from .yaml_file import documents

# The spellings of ROS's files, OpenCV's samples and tutorials, and the CameraInfo message.
_MATRIX = ("camera_matrix", "cameramatrix", "k", "mtx", "intrinsic_matrix")
_DISTORTION = (
    *("distortion_coefficients", "distortion_coeffs", "distortion", "d", "dist"),
    *("dist_coeffs", "dist_coeff", "distcoeffs", "distcoeff"),
)
_MODEL = ("distortion_model", "camera_model")
_RECTIFICATION = ("rectification_matrix", "rectification", "r")
_PROJECTION = ("projection_matrix", "projection", "p")
_MISSPELT = 0.85  # share of letters in common; distortion_coeffs and distortion_model stay below
_KALIBR_CAMERA = r"cam[0-9]+"


def read_calibration(path: str | Path, topic: str = "") -> Calibration:
    """Read any supported calibration file.

    Of a Kalibr chain's cameras it takes the one that `path` ends in (camchain.yaml:cam1), or else
    the one whose rostopic is the image `topic`.
    """
    named = re.fullmatch(rf"(.+):({_KALIBR_CAMERA})", str(path))
    path, camera = named.groups() if named else (path, "")
    text = read_text(path)
    with located(path):
        fields = Fields(_parse(text))
        chain = [key for key in fields.names() if re.fullmatch(_KALIBR_CAMERA, key)]
        if chain:
            camera = camera or _choose_camera(fields, chain, topic, Path(path).name)
            with located(camera):
                calibration = _from_kalibr(Fields(fields.value(camera)))
        else:
            calibration = _from_matrices(fields)
        # A lens model that we lack is no obstacle to rectified images, if the file describes them.
        calibration.camera(rectified=any(calibration.projection))
    return calibration


def _parse(text: str) -> Any:
    if text.lstrip().startswith("<"):
        return _parse_xml(text.lstrip())
    if re.search(r"(?mi)^[ \t]*camera matrix[ \t]*$", text):
        return _parse_ini(text)
    # `ros2 topic echo` prints message after message; the first will do.
    content = next(documents(text), None)
    if not isinstance(content, dict):
        raise InputError("not a calibration file of ROS, OpenCV or Kalibr")
    return content


def _parse_xml(text: str) -> dict[str, Any]:
    if "<!DOCTYPE" in text:
        raise InputError("OpenCV's XML has no DOCTYPE; remove it")
    try:
        root = ElementTree.fromstring(re.sub(r"\A<\?xml.*?\?>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return {
        node.tag: _one_or_many((node.findtext("data") or node.text or "").replace('"', "").split())
        for node in root
    }


def _parse_ini(text: str) -> dict[str, Any]:
    """ROS's old format, also known as ost.txt: a label on one line, its numbers on the next."""
    blocks: dict[str, list[str]] = {}
    values: list[str] = []
    for line in text.splitlines():
        line = line.split("#")[0].strip()
        if re.match(r"(?i)[-+.0-9]|(nan|inf)\b", line):
            values += line.split()
        elif line and not line.startswith(("[", ";")):
            label, _, value = line.partition(":")
            if plain_key(label) in blocks:
                raise InputError(f"{shown(label)} is given twice; keep one camera in the file")
            values = blocks[plain_key(label)] = value.split()
    return {label: _one_or_many(words) for label, words in blocks.items()}


def _one_or_many(words: list[str]) -> str | list[str]:
    return words[0] if len(words) == 1 else words


def _from_matrices(fields: Fields) -> Calibration:
    # Tools add keys of their own, so only one that nearly spells a missing key is a mistake.
    for keys in _MATRIX, _DISTORTION, _MODEL, _RECTIFICATION, _PROJECTION:
        if fields.first(*keys) not in fields:
            others = [key for key in fields.names() if key not in keys]
            if near := difflib.get_close_matches(keys[0], others, 1, _MISSPELT):
                raise InputError(f"{keys[0]} is missing; is {near[0]} misspelt?")
            if keys in (_MATRIX, _DISTORTION):
                raise InputError(f"{keys[0]} is missing; is this a ROS, OpenCV or Kalibr file?")
    fisheye = fields.boolean("fisheye_model", False)
    model = fields.text(fields.first(*_MODEL), "")
    roi = Fields(fields.value("roi", {}))
    x, y, width, height = (
        roi.integer(key, 0) for key in ("x_offset", "y_offset", "width", "height")
    )
    # An OpenCV stereo file's R is the turn between its cameras; only with P is R a rectification.
    has_projection = fields.first(*_PROJECTION) in fields
    return Calibration(
        matrix=_matrix(fields, _MATRIX, 9),
        distortion=_matrix(fields, _DISTORTION),
        model="equidistant" if fisheye else "" if model.lower() == "pinhole" else model,
        rectification=_matrix(fields, _RECTIFICATION, 9) if has_projection else (),
        projection=_matrix(fields, _PROJECTION, 12),
        size=_size(fields),
        binning=(fields.integer("binning_x", 0), fields.integer("binning_y", 0)),
        roi=(x, y, width, height),
    )


def _matrix(fields: Fields, keys: tuple[str, ...], *counts: int) -> tuple[float, ...]:
    key = fields.first(*keys)
    return tuple(fields.numbers(key, *counts)) if key in fields else ()


def _size(fields: Fields) -> tuple[int, int]:
    pair = fields.first("resolution", "image_size", "imagesize", "cameraresolution")
    if pair in fields:
        width, height = (as_integer(pair, side) for side in fields.numbers(pair, 2).tolist())
        return width, height
    width_key = fields.first("image_width", "width")
    height_key = fields.first("image_height", "height")
    if width_key in fields or height_key in fields:
        return fields.integer(width_key), fields.integer(height_key)
    return 0, 0


def _choose_camera(fields: Fields, chain: list[str], topic: str, file_name: str) -> str:
    topics = {name: Fields(fields.value(name)).text("rostopic", "").strip("/") for name in chain}
    # The compressed topic lies below the raw one.
    matching = [
        n for n in chain if topics[n] and f"/{topic.strip('/')}/".startswith(f"/{topics[n]}/")
    ]
    if len(chain) > 1 and len(matching) != 1:
        raise InputError(f"it holds {', '.join(chain)}; choose one, as in {file_name}:{chain[0]}")
    return (matching or chain)[0]


def _from_kalibr(fields: Fields) -> Calibration:
    model = fields.text("camera_model", "pinhole")
    if model.lower() != "pinhole":
        raise InputError(
            f"camera_model {shown(model)} is not supported; calibrate with pinhole-radtan or"
            " pinhole-equi"
        )
    fx, fy, cx, cy = fields.numbers("intrinsics", 4)
    return Calibration(
        matrix=(fx, 0, cx, 0, fy, cy, 0, 0, 1),
        distortion=tuple(fields.numbers("distortion_coeffs")),
        model=fields.text("distortion_model"),
        size=_size(fields),
    )
