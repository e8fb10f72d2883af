"""A calibration as ROS's CameraInfo has it, and the camera that it gives for a stream of images."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...algebra.quaternion import quaternion_from_matrix
from ...arrays import Array
from ...errors import InputError
from ...kernels.lens import Lens
from .camera import LENS_MODELS, Camera

_OTHER_NAMES = {
    **dict.fromkeys(("radtan", "radial_tangential", "brown_conrady", "none"), "plumb_bob"),
    **dict.fromkeys(("pinhole_radtan", "pinhole_full", "opencv", "full_opencv"), "plumb_bob"),
    **dict.fromkeys(("pinhole_equi", "kannalabrandt8", "opencv_fisheye"), "equidistant"),
    **dict.fromkeys(("equi", "fisheye", "kannala_brandt"), "equidistant"),
}
_ROTATION_TOLERANCE = 1e-2  # files round R to as few as three decimals
# A real principal point lies within this share of the image's size from its centre.
_MAX_OFF_CENTRE = 0.15
_MAX_PIXEL_ASPECT = 2.5  # one field of interlaced video has 2.2
# Standard deviations of what a rough calibration leaves out. A common lens has a first radial
# coefficient within 0.2 of zero. A data sheet rounds its field of view, and modes crop the sensor.
_UNKNOWN_K1, _FOV_FOCAL_ERROR, _FOV_CENTRE_ERROR = 0.12, 0.05, 0.015  # the last, of the width
_TYPICAL_RADIUS = 0.35  # of the diagonal: nine tenths of an image lie nearer to its centre


@dataclass(frozen=True, eq=False)
class CalibratedCamera(Camera):
    """A camera, with what its calibration tells beyond the geometry."""

    # The standard deviations of a rough calibration, which the covariance must cover.
    error_px: float = 0.0  # by which it shifts a marker
    stretch_error: float = 0.0  # the share by which it deforms one
    focal_error: float = 0.0  # the share by which every range is off
    baseline: float = 0.0  # m from a stereo pair's first camera
    is_cropped: bool = False  # by a region of interest, so its principal point may lie anywhere


@dataclass(frozen=True, eq=False)
class RectifiedCamera(CalibratedCamera):
    """A stereo camera's rectified view, which is turned from the optical frame.

    Points and bearings stay in the optical frame, so raw and rectified images give the same pose.
    """

    view_from_optical: Array = field(default_factory=lambda: np.eye(3))

    @cached_property
    def lens(self) -> Lens:
        turn = tuple(quaternion_from_matrix(self.view_from_optical).tolist())
        return Lens(self.matrix, self.distortion, self.model == "equidistant", turn)


@dataclass(frozen=True)
class Calibration:
    """Matrices are flat, row by row, so that equal calibrations compare equal."""

    matrix: tuple[float, ...]  # K
    distortion: tuple[float, ...] = ()  # D
    model: str = ""  # empty: told by the number of coefficients
    rectification: tuple[float, ...] = ()  # R; empty or zeros: the identity
    projection: tuple[float, ...] = ()  # P; empty or zeros: K
    size: tuple[int, int] = (0, 0)  # width and height at calibration; zeros if not known
    binning: tuple[int, int] = (0, 0)  # 0 means 1
    roi: tuple[int, int, int, int] = (0, 0, 0, 0)  # x, y, width, height, before binning
    lacks_distortion: bool = False  # D is not known, which is not to say that it is zero

    def __post_init__(self) -> None:
        for name, count in ("matrix", 9), ("rectification", 9), ("projection", 12):
            given = np.size(getattr(self, name))
            if given != count and (given or name == "matrix"):
                raise InputError(f"the calibration's {name} has {given} numbers, not {count}")
        for name in "matrix", "distortion", "rectification", "projection":
            values = np.asarray(getattr(self, name), float).ravel()
            if not np.isfinite(values).all():
                raise InputError(f"the calibration's {name} holds NaN or infinity")
            object.__setattr__(self, name, tuple(values.tolist()))

    @property
    def image_size(self) -> tuple[int, int]:
        """Of the images that it describes, after cropping and binning. Zeros if not known."""
        width, height = self.roi[2] or self.size[0], self.roi[3] or self.size[1]
        return width // (self.binning[0] or 1), height // (self.binning[1] or 1)

    def camera(self, width: int = 0, height: int = 0, rectified: bool = False) -> Camera:
        """The camera for images of this size, by default the calibration's own.

        Equal calibrations and arguments give the very same object.
        """
        return _camera(self, width, height, rectified)


@dataclass(frozen=True)
class FieldOfView(Calibration):
    """In place of a calibration: a centred pinhole with square pixels, for images of any size."""

    matrix: tuple[float, ...] = (0.0,) * 9
    degrees: float = 60.0
    across: str = "width"  # or "height", or "diagonal"

    def camera(self, width: int = 0, height: int = 0, rectified: bool = False) -> Camera:
        if not (width and height):
            raise InputError("a field of view serves only for images; give a calibration file")
        return _pinhole(self, width, height, rectified)


def rough_errors(camera: Camera | None) -> tuple[float, float, float]:
    """A rough calibration's shift in pixels, stretch and focal error. Zeros for any other."""
    if isinstance(camera, CalibratedCamera):
        return camera.error_px, camera.stretch_error, camera.focal_error
    return 0.0, 0.0, 0.0


@lru_cache(maxsize=16)
def _pinhole(view: FieldOfView, width: int, height: int, rectified: bool) -> Camera:
    span_px = {"width": width, "height": height, "diagonal": math.hypot(width, height)}[view.across]
    focal = span_px / 2 / math.tan(math.radians(view.degrees) / 2)
    matrix = np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])
    error_px, stretch = (0.0, 0.0) if rectified else _distortion_errors(focal, width, height)
    radius_px = _TYPICAL_RADIUS * math.hypot(width, height)
    return CalibratedCamera(
        width,
        height,
        matrix,
        error_px=math.hypot(error_px, _FOV_FOCAL_ERROR * radius_px, _FOV_CENTRE_ERROR * width),
        stretch_error=stretch,
        focal_error=_FOV_FOCAL_ERROR,
    )


def _distortion_errors(focal_px: float, width: int, height: int) -> tuple[float, float]:
    """How far unknown distortion shifts a marker, in pixels, and by what share it deforms it."""
    radius = _TYPICAL_RADIUS * math.hypot(width, height) / focal_px
    return _UNKNOWN_K1 * radius**3 * focal_px, 2 * _UNKNOWN_K1 * radius**2


@lru_cache(maxsize=16)
def _camera(calibration: Calibration, width: int, height: int, rectified: bool) -> Camera:
    matrix = np.reshape(calibration.matrix, (3, 3))
    if rectified and any(calibration.projection):
        matrix = np.reshape(calibration.projection, (3, 4))[:, :3]
    if matrix[0, 0] <= 0 or matrix[1, 1] <= 0:
        raise InputError("the camera is uncalibrated (no focal length); calibrate it first")
    fx, fy = matrix[0, 0], matrix[1, 1]
    if max(fx / fy, fy / fx) > _MAX_PIXEL_ASPECT:
        raise InputError(
            f"the focal lengths fx {fx:g} and fy {fy:g} are too unlike for any camera, so the"
            " calibration has failed; calibrate again, with the board tilted in several directions"
        )
    if matrix[1, 0] or matrix[2, :2].any():
        raise InputError("the camera matrix must read fx s cx, 0 fy cy, 0 0 1; is it transposed?")
    if not (width and height):
        width, height = calibration.image_size
    if not (width and height):
        width, height = (max(1, round(2 * centre + 1)) for centre in matrix[:2, 2].tolist())
    else:
        matrix = _image_from_sensor(calibration, width, height) @ np.vstack([matrix[:2], [0, 0, 1]])
        if not all(calibration.image_size):
            _check_centre(matrix, width, height)
    known: dict[str, Any] = {
        "baseline": _baseline(calibration),
        "is_cropped": calibration.roi not in ((0, 0, 0, 0), (0, 0, *calibration.size)),
    }
    if not rectified:
        if calibration.lacks_distortion:
            known["error_px"], known["stretch_error"] = _distortion_errors(
                matrix[0, 0], width, height
            )
        distortion = np.array(calibration.distortion)
        return CalibratedCamera(width, height, matrix, distortion, _model(calibration), **known)
    turn = _rectification(calibration)
    if np.allclose(turn, np.eye(3), rtol=0, atol=1e-9):
        return CalibratedCamera(width, height, matrix, **known)
    return RectifiedCamera(width, height, matrix, view_from_optical=turn, **known)


def _baseline(calibration: Calibration) -> float:
    """P's last column is the focal length times the first camera's position."""
    projection = calibration.projection
    if not (any(projection) and projection[0] and projection[5]):
        return 0.0
    return math.hypot(projection[3] / projection[0], projection[7] / projection[5])


def _image_from_sensor(calibration: Calibration, width: int, height: int) -> Array:
    """The map (3, 3) of pixels through cropping, binning and resizing."""
    if (width, height) == calibration.size:
        return np.eye(3)
    scale = 1 / np.maximum(calibration.binning, 1)
    own_width, own_height = calibration.image_size
    if own_width and own_height and (own_width, own_height) != (width, height):
        # A resize rounds each side to a whole pixel. Any other change of shape may be a crop.
        if abs(width * own_height - height * own_width) >= max(own_width, own_height):
            raise InputError(
                f"the calibration is for {own_width}x{own_height} images but these are"
                f" {width}x{height}, another shape; calibrate at {width}x{height}"
            )
        scale = scale * [width / own_width, height / own_height]
    # Scaling keeps the image's corner in place, and that lies half a pixel outside pixel (0, 0).
    shift = scale * (0.5 - np.array(calibration.roi[:2])) - 0.5
    return np.array([[scale[0], 0, shift[0]], [0, scale[1], shift[1]], [0, 0, 1]])


def is_off_centre(matrix: Array, width: int, height: int) -> bool:
    return bool((np.abs(matrix[:2, 2] / [width, height] - 0.5) > _MAX_OFF_CENTRE).any())


def _check_centre(matrix: Array, width: int, height: int) -> None:
    """With no size on record, the principal point is the only sign of another resolution."""
    centre = matrix[:2, 2]
    if is_off_centre(matrix, width, height):
        raise InputError(
            f"the calibration gives no image size and suits about {2 * centre[0]:.0f}x"
            f"{2 * centre[1]:.0f}, but the images are {width}x{height}; add the image_width and"
            " image_height at which it was made"
        )


def _model(calibration: Calibration) -> str:
    name, distortion = calibration.model.strip().lower().replace("-", "_"), calibration.distortion
    if not name and len(distortion) == LENS_MODELS["equidistant"] and any(distortion):
        raise InputError(
            "four distortion coefficients fit two lens models; set distortion_model to"
            " equidistant (fisheye) or plumb_bob"
        )
    name = _OTHER_NAMES.get(name, name or "plumb_bob")
    if name not in LENS_MODELS and not any(distortion):
        return "plumb_bob"  # drivers of undistorted images name the model as they please
    if name == "plumb_bob" and any(distortion[LENS_MODELS[name] :]):
        name = "rational_polynomial"
    if name == "rational_polynomial" and any(distortion[LENS_MODELS[name] :]):
        raise InputError(
            f"{len(distortion)} distortion coefficients mean a thin-prism or tilted lens model,"
            " which is not supported; calibrate with at most 8, or use rectified images"
        )
    return name


def _rectification(calibration: Calibration) -> Array:
    if not any(calibration.rectification):
        return np.eye(3)
    given = np.reshape(calibration.rectification, (3, 3))
    left, stretch, right = np.linalg.svd(given)
    if np.abs(stretch - 1).max() > _ROTATION_TOLERANCE or np.linalg.det(given) < 0:
        raise InputError("the calibration's rectification matrix R is not a rotation")
    return left @ right
