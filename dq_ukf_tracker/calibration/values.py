"""The fitted numbers as they are reported: in the written files' frames, with their sigmas."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..arrays import Array
from .adjustment import lens, mount
from .adjustment.unknowns import DELAY, EXTRINSICS, MOUNT, READOUT, SIZE
from .fit import Fit

ODOMETRY = "odometry's scale error"
_FIRST_ORDER_SHARE = 0.03  # the error of velocities taken from images that are themselves skewed
_VAGUE_MOUNT_MM = 20.0
_ALONG_AN_AXIS = 0.995  # the cosine from which a direction is called by an axis's name


class Value(NamedTuple):
    name: str
    value: float
    sigma: float
    unit: str = ""
    held: bool = False  # the recording cannot tell it, so it is as given or as usual


def of_lens(fit: Fit) -> list[Value]:
    values = [
        _value(fit, name, k, "px" if name in ("cx", "cy") else "")
        for k, name in enumerate(lens.names(fit.bundle.camera.model))
    ]
    for k, unit in (lens.FOCAL, "px"), (lens.ASPECT, ""):
        number = math.exp(values[k].value)
        values[k] = values[k]._replace(value=number, sigma=number * values[k].sigma, unit=unit)
    return values


def of_readout(fit: Fit) -> list[Value]:
    if not (fit.bundle.free[READOUT] or fit.held[READOUT]):
        return []
    readout = _value(fit, "readout time", READOUT, "ms", 1e3)
    return [readout._replace(sigma=math.hypot(readout.sigma, _FIRST_ORDER_SHARE * readout.value))]


def of_mount(fit: Fit) -> list[Value]:
    """Along the carrier's axes, as `camera_mount` is."""
    links, indices = fit.bundle.links, np.r_[MOUNT]
    assert links
    position = dq.translation(links.mount(fit.bundle.values[MOUNT]))
    values = _of_pose(fit, "mount", indices[: mount.OFFSET], position, links.axes[0])
    if fit.request.offset_s is None:
        values.append(_value(fit, "time offset", indices[mount.OFFSET], "ms", 1e3))
    return values


def of_rig(fit: Fit) -> list[Value]:
    """In the first camera's frame."""
    rig, values = fit.bundle.rig, []
    for k in range(1, len(rig)):
        pose, indices = dq.conjugate(rig.camera_from_first[k]), fit.bundle.unknowns.of_cameras[k]
        position, axes = dq.translation(pose), dq.rotation_matrix(pose)
        values += _of_pose(fit, fit.names[k], indices[EXTRINSICS], position, axes)
        offset = _value(fit, f"{fit.names[k]} time offset", indices[DELAY], "ms", 1e3)
        values.append(offset._replace(value=1e3 * rig.offsets_s[k]))
    return values


def of_scales(fit: Fit) -> list[Value]:
    scales = {"markers' size error": SIZE, ODOMETRY: MOUNT.start + mount.SCALE}
    return [_value(fit, name, k, "%", 100.0) for name, k in scales.items() if fit.bundle.free[k]]


def mount_findings(fit: Fit, values: list[Value]) -> list[str]:
    findings, held, links = [], fit.held[MOUNT], fit.bundle.links
    assert links
    fate = "as given" if fit.request.mount is not None else "at zero"
    if axes := _directions(links.axes[0], held[mount.POSITION]):
        findings.append(
            f"The mount's position along {axes} cannot be told, and stays {fate}. Only a turn about"
            " another axis shows it, which a base on a flat floor never makes for its height."
            " Drive over a ramp or tilt the hand, or measure it with a ruler."
        )
    if axes := _directions(links.axes[1], held[mount.ROTATION]):
        cure = (
            "Both drive and turn, to either side" if links.stands is None else "Turn about two axes"
        )
        findings.append(
            f"The mount's rotation about {axes} cannot be told, and stays as given. {cure}."
        )
    if vague := [v.name[-1] for v in values[:3] if not v.held and v.sigma > _VAGUE_MOUNT_MM]:
        findings.append(
            f"The mount's position along {', '.join(vague)} is less sure than a ruler would make"
            " it. Turn further, about the other axes, and nearer to the markers."
        )
    if held[mount.OFFSET]:
        findings.append("The time offset cannot be told, and is not written. Start and stop more.")
    return findings


def rig_findings(fit: Fit) -> list[str]:
    held = fit.held[fit.bundle.unknowns.of_cameras[:, DELAY]]
    if not held.any():
        return []
    names = ", ".join(fit.names[k] for k in np.flatnonzero(held).tolist())
    return [
        f"The time offset of {names} cannot be told, and stays at zero. That takes markers in"
        " motion, at 5 images a second or more."
    ]


def _value(fit: Fit, name: str, k: int, unit: str = "", scale: float = 1.0) -> Value:
    sigma = math.sqrt(max(fit.covariance[k, k], 0.0))
    return Value(name, scale * fit.bundle.values[k], scale * sigma, unit, bool(fit.held[k]))


def _of_pose(fit: Fit, name: str, indices: Array, position: Array, axes: Array) -> list[Value]:
    """`indices` are of a shift and a turn along the columns of `axes`."""
    kinds = ("", 1e3 * position, "mm", 1e3), ("about ", [math.nan] * 3, "deg", math.degrees(1))
    values = []
    for block, (word, numbers, unit, scale) in zip(indices.reshape(2, 3), kinds, strict=True):
        covariance = axes @ fit.covariance[np.ix_(block, block)] @ axes.T
        sigmas = scale * np.sqrt(np.abs(np.diag(covariance)))
        rows = zip("xyz", numbers, sigmas, fit.held[block].tolist(), strict=True)
        values += [
            Value(f"{name} {word}{axis}", x, sigma, unit, held) for axis, x, sigma, held in rows
        ]
    return values


def _directions(axes: Array, which: Array) -> str:
    return ", ".join(
        "xyz"[k] if axes[k, k] > _ALONG_AN_AXIS else "({:.2f}, {:.2f}, {:.2f})".format(*axes[:, k])
        for k in np.flatnonzero(which)
    )
