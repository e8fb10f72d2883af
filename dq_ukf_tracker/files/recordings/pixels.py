"""Grey images from the bytes that drivers send and that image files hold."""

from __future__ import annotations

from typing import Any, NamedTuple

import cv2
import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..text import shown

MAX_PIXELS = 2**27  # 134 megapixels, four times an 8K frame

# A 16-bit image is stretched if all but its extremes lie in this share of its bits' range. Dead
# pixels, and saturated ones above the second share, do not count unless they are most.
_NARROW_SHARE, _SATURATED = 0.2, 0.98
_BAND_GREYS, _BAND_MARGIN = (15, 190), 0.25  # the margin on each side is a share of the band
_SAMPLE_STEP, _LEAST_SAMPLES = 5, 200  # the step is odd, to meet each colour of a mosaic


class _Layout(NamedTuple):
    depth: int  # bytes in a sample
    channels: int = 1
    to_gray: int | None = None  # OpenCV's conversion
    planes: float = 1.0  # the whole image's size over that of its first plane


# OpenCV names a Bayer pattern by its second row, ROS by its first.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2GRAY,
    "bggr": cv2.COLOR_BayerRG2GRAY,
    "gbrg": cv2.COLOR_BayerGR2GRAY,
    "grbg": cv2.COLOR_BayerGB2GRAY,
}
_BY_STEM = {
    "mono": (1, None),
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
    **{f"bayer_{pattern}": (1, code) for pattern, code in _BAYER.items()},
}
ENCODINGS = {
    **{
        f"{stem}{8 * depth}": _Layout(depth, channels, code)
        for stem, (channels, code) in _BY_STEM.items()
        for depth in (1, 2)
    },
    **{
        f"{8 * depth}uc{_BY_STEM[stem][0]}": _Layout(depth, *_BY_STEM[stem])
        for stem in ("mono", "bgr", "bgra")
        for depth in (1, 2)
    },
    **dict.fromkeys(("yuv422", "uyvy"), _Layout(1, 2, cv2.COLOR_YUV2GRAY_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), _Layout(1, 2, cv2.COLOR_YUV2GRAY_YUY2)),
    **dict.fromkeys(("nv12", "nv21"), _Layout(1, planes=1.5)),
    "nv24": _Layout(1, planes=3.0),
}


def check_size(width: int, height: int) -> None:
    if width <= 0 or height <= 0:
        raise InputError(f"the image is empty ({width}x{height})")
    if width * height > MAX_PIXELS:
        raise InputError(f"the image is {width}x{height}, over the limit of {MAX_PIXELS:,} pixels")


def gray_from_rows(
    data: Any, width: int, height: int, step: int, encoding: str, big_endian: bool = False
) -> Array:
    """An image (height, width) of uint8. For 8-bit grey it is a view of `data`, not a copy."""
    layout = ENCODINGS.get(encoding.strip().lower())
    if layout is None:
        raise InputError(
            f"image encoding {shown(encoding)} is not supported; use mono, rgb, bgr, rgba, bgra or"
            " bayer in 8 or 16 bits, yuv422, yuv422_yuy2, nv12, nv21 or nv24"
        )
    check_size(width, height)
    buffer, pixel = _bytes(data), layout.channels * layout.depth
    # Some drivers leave the step at zero, and some count a planar image's colour into it.
    if not step or (layout.planes > 1 and step * height == len(buffer) and step > width):
        step = int(len(buffer) / layout.planes) // height
    if step < width * pixel or len(buffer) < step * (height - 1) + width * pixel:
        raise InputError(
            f"a {width}x{height} {encoding} image does not fit its {len(buffer)} bytes in rows"
            f" of {step}"
        )
    sample = np.dtype(f"{'>' if big_endian else '<'}u{layout.depth}")
    shape, strides = (height, width, layout.channels), (step, pixel, layout.depth)
    image: Array = np.ndarray(shape, sample, buffer, strides=strides)
    if layout.depth > 1:
        image = _eight_bit(np.require(image, np.uint16, ["C", "A"]))
    return image.reshape(height, width) if layout.to_gray is None else _convert(image, layout)


def gray_from_encoded(data: Any, encoding: str = "") -> Array:
    """Decode JPEG, PNG and the like. `encoding` tells a Bayer mosaic from a grey image."""
    # The calibration is the sensor's, so a photograph's orientation tag must not turn the pixels.
    flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        image = cv2.imdecode(_bytes(data), flags)
    except cv2.error:
        image = None
    if image is None:
        raise InputError(
            f"the image cannot be decoded: it is damaged, over {MAX_PIXELS:,} pixels, or not in a"
            " still format such as JPEG or PNG"
        )
    check_size(image.shape[1], image.shape[0])
    if image.dtype == np.uint16:
        image = _eight_bit(image)
    elif image.dtype != np.uint8:
        raise InputError(f"the image holds {image.dtype} samples; use 8 or 16 bits, unsigned")
    if encoding.startswith("bayer") and encoding in ENCODINGS:
        return _convert(image, ENCODINGS[encoding])
    return image


def _bytes(data: Any) -> Array:
    if isinstance(data, (np.ndarray, list)):
        return np.ascontiguousarray(data, np.uint8).ravel()
    return np.frombuffer(data, np.uint8)


def _eight_bit(image: Array) -> Array:
    """Sensors put 10, 12 or 14 bits in the low end of 16, so the range comes from the data."""
    top = int(image.max())
    bits = max(8, top.bit_length())
    full = 2 ** (bits + bits % 2) - 1
    sample = image[::_SAMPLE_STEP, ::_SAMPLE_STEP]
    live = sample[(sample > 0) & (sample < _SATURATED * full)]
    sample = live if 2 * live.size > sample.size else sample
    if bits > 8 and sample.size >= _LEAST_SAMPLES:
        low, high = np.percentile(sample, (1, 99))
        if high - low < _NARROW_SHARE * full:
            return _band_table(low, high, top)[image]
    return cv2.convertScaleAbs(image, alpha=255 / full)


def _band_table(low: float, high: float, top: int) -> Array:
    """Greys for the values up to `top`: linear round the band, and logarithmic beyond it.

    Nothing is clipped, since a marker may be the one small thing that outshines the rest.
    """
    first, last = _BAND_GREYS
    width = max((1 + 2 * _BAND_MARGIN) * (high - low), last - first)
    start, beyond = (low + high - width) / 2, np.geomspace(width / 8, 2**16, 12)
    values = np.concatenate([start - beyond[::-1], [start, start + width], start + width + beyond])
    greys = np.concatenate([np.linspace(0, first, 13), np.linspace(last, 255, 13)])
    return np.rint(np.interp(np.arange(top + 1), values, greys)).astype(np.uint8)


def _convert(image: Array, layout: _Layout) -> Array:
    assert layout.to_gray is not None
    try:
        return cv2.cvtColor(image, layout.to_gray)
    except cv2.error:
        raise InputError(f"an image of shape {image.shape} does not suit its encoding") from None
