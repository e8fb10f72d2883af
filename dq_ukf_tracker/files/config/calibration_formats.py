"""A calibration file of any syntax as plain `key: value` blocks."""

from __future__ import annotations

import contextlib
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ..fields import plain_key
from ..text import located, read_text, shown
from .yaml_file import MAX_DEPTH, documents

_ZIP, _NPY = b"PK\x03\x04", b"\x93NUMPY"
_MAX_ARRAY_VALUES = 16  # more than any part of a calibration has; the rest is views and poses
_WAY_OUT = "copy its camera_matrix and distortion_coefficients into a YAML file"
_UNREAD_BINARY = {
    rb"\x80[\x02-\x05]": f"a Python pickle, which can run code and is never loaded; {_WAY_OUT}",
    rb"MATLAB \d": f"a MATLAB file, which we do not read; {_WAY_OUT}",
}
_UNREAD_TEXT = {
    r"['\"]lensmodel['\"]": "an mrcal camera model",
    r"CAMERA_ID, MODEL": "COLMAP's cameras.txt",
    r"\"value0\"[\s\S]*\"camera_type\"": "a Basalt calibration",
    r"\"cameraData\"": "a DepthAI calibration",
    r"<calibration>[\s\S]*<f>": "a Metashape calibration",
    r"\"(fisheye_params|calib_dimension)\"": "a Gyroflow lens profile",
    r"DIRECT mapping function": "an OCamCalib calibration",
}


def read_content(path: str | Path) -> dict[str, Any]:
    head = b""
    # A pipe can be read only once, and `read_text` reports a file that cannot be read at all.
    with contextlib.suppress(OSError):
        if Path(path).is_file():
            with open(path, "rb") as file:
                head = file.read(16)
    with located(path):
        if head.startswith((_ZIP, _NPY)):
            return _numpy_arrays(Path(path), zipped=head.startswith(_ZIP))
        for mark, what in _UNREAD_BINARY.items():
            if re.match(mark, head):
                raise InputError(f"this is {what}")
    text = read_text(path)
    with located(path):
        return _parse(text)


def _numpy_arrays(path: Path, zipped: bool) -> dict[str, Any]:
    try:
        if not zipped:
            with path.open("rb") as file:
                return {"camera_matrix": _small_array(file)}
        arrays = {}
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                if name.endswith(".npy"):
                    with archive.open(name) as member:
                        arrays[name.removesuffix(".npy")] = _small_array(member)
        return arrays
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError):
        raise InputError("the NumPy file is damaged") from None


def _small_array(file: IO[bytes]) -> Any:
    """As lists. The header comes first, so that nothing large is loaded and nothing unpickled."""
    npy = np.lib.format
    is_short = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return "a pickled object, which is never loaded"
    if dtype.kind not in "fiubU" or np.prod(shape, dtype=float) > _MAX_ARRAY_VALUES:
        return f"an array of shape {shape}"
    file.seek(0)
    return np.squeeze(npy.read_array(file, allow_pickle=False)).tolist()


def _parse(text: str) -> dict[str, Any]:
    for pattern, what in _UNREAD_TEXT.items():
        if re.search(pattern, text[:10_000]):
            raise InputError(
                f"this is {what}, which we do not read; if its lens model is OpenCV's, {_WAY_OUT}"
            )
    if text.lstrip().startswith("<"):
        return _parse_xml(text.lstrip())
    if re.search(r"(?mi)^[ \t]*camera matrix[ \t]*$", text):
        return _parse_ini(text)
    if matrix := _bare_matrix(text):
        return {"camera_matrix": matrix}
    # OpenCV's own reader needs no space after a key's colon, and ORB-SLAM's files rely on that.
    text = re.sub(r"(?m)^([A-Za-z][\w.]*):(?=[-+.\d\"\[])", r"\1: ", text)
    # `ros2 topic echo` prints message after message; the first will do.
    content = next(documents(text), None)
    if not isinstance(content, dict):
        raise InputError("not a calibration file: it holds neither named values nor a 3x3 matrix")
    return content


def _bare_matrix(text: str) -> list[float]:
    """Nine numbers and nothing else, but for comments, a title, brackets and separators."""
    body = re.sub(r"\A(\s*[A-Za-z`][^:\n]*\n)+|(?m:#.*|^```)", "", text)
    # Where semicolons or spaces alone part the nine, a comma is a decimal one.
    for candidate in body.replace(",", " "), body.replace(",", "."):
        words = re.sub(r"[][;\"]", " ", candidate).split()
        if len(words) == 9:
            with contextlib.suppress(ValueError):
                return [float(word) for word in words]
    return []


def _parse_xml(text: str) -> dict[str, Any]:
    if "<!DOCTYPE" in text:
        raise InputError("OpenCV's XML has no DOCTYPE; remove it")
    try:
        root = ElementTree.fromstring(re.sub(r"\A<\?xml.*?\?>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return {node.tag: _xml_value(node) for node in root}


def _xml_value(node: ElementTree.Element, depth: int = 1) -> Any:
    if len(node) and depth < MAX_DEPTH:
        return {child.tag: _xml_value(child, depth + 1) for child in node}
    return _one_or_many((node.text or "").replace('"', "").split())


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
