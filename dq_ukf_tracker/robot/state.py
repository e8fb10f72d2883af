"""One hypothesis of where the robot is: the blocks of its state, and their first values."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra import quaternion
from ..algebra.jacobians import ANGULAR, LINEAR
from ..arrays import Array, squared_norm
from .gaussian import Gaussian
from .inputs import CameraPrior, Layout, Odometer, Sighting, View
from .noise import NoiseLevels

POSE = "pose"  # a screw in the map's frame; the mean is zero between images
SHAKE = "shake"  # a screw in the camera's frame: what it does in one image and the odometry misses
TWIST = "twist"  # the camera's, in its own axes, while there is no odometry
SCALE = "scale"  # the share by which the odometry's distances are short
SPIN_BIAS = "spin bias"  # what the odometry's angular velocity lacks, in the base's axes
MOUNT = "mount"  # a turn of the camera from its given mount, in its own axes
OFFSET = "offset"  # by how many seconds the first camera's stamps are late
LEAN = "lean"  # a turn, in the map's axes, from the map's `up` to the odometry's z
SIZE = "size"  # the share by which the markers are larger than given
# ("marker", part): a shift, and a turn about its centre, from its given place.
# ("camera", camera): a screw from its place on the rig, how much later its stamps are than the
# first camera's, its readout time, and its focal length's error.
LAG, READOUT, FOCAL = 6, 7, 8
# ("corners", camera, part): the lasting errors of four corners, in pixels.

SCALE_SIGMA, SPIN_BIAS_SIGMA = 0.03, 0.003  # a worn tyre; a cheap gyro, rad/s
LEAN_SIGMA = 0.007  # rad; a floor is level to about 1:150, and so is an attitude estimate
_MOUNT_SIGMA = 0.01  # rad, as from a drawing
FIRST_SPEED = 1.0  # m/s and rad/s

# Markers in one image, and the most lately seen whose places are kept. They bound time and memory.
MOST_SIGHTINGS, _KEPT_MARKERS = 8, 24
# Lasting errors decorrelate as a marker moves through the image by so many of its radii. A move of
# fewer pixels may be noise, and does not count yet.
_LASTING_RADII, _STILL_PX = 4.0, 2.0
_COMMON = np.kron(np.ones((4, 4)), np.eye(2))  # the same error in all four corners


class Anchor(NamedTuple):
    """Where a marker was in a camera's image when its lasting errors last changed."""

    centre_px: Array
    radius_px: float
    images: int = 1  # that have shown it there


def on_rig(view: View, camera_block: Array) -> Array:
    return dq.multiply(view.first_from_camera, dq.exp(camera_block[:6]))


class MapState:
    """`pose` is `map_from_camera` of the first camera, without its shake."""

    def __init__(self, layout: Layout, prior: CameraPrior, records: bool) -> None:
        self.layout, self.pose, self.noise = layout, dq.IDENTITY, NoiseLevels()
        self.odometer: Odometer | None = None  # at the pose's time
        self.parted: tuple[Odometer, Array] | None = None  # it and the pose, when it last stopped
        self.steady_twist = np.zeros(6)  # the odometry's, changing only by more than its noise
        self.unscaled = np.zeros(3)  # travel in the map's axes that the scale has yet to act on
        self.unchecked = np.zeros((6, 6))  # the pose's noise since a marker was last taken in
        self.is_shake_new = True  # no image has told of it yet
        self.markers: dict[int, float] = {}  # by age: the furthest that each was seen from
        self.misplaced: frozenset[int] = frozenset()  # cameras whose given place was wrong
        self._anchors: dict[tuple[int, int], Anchor] = {}  # by age
        self.belief = Gaussian(records)
        for block, size, sigma in (
            (POSE, 6, 0.0),
            (SHAKE, 6, 0.0),
            (TWIST, 6, FIRST_SPEED),
            (SCALE, 1, SCALE_SIGMA),
            (SPIN_BIAS, 3, SPIN_BIAS_SIGMA),
            (MOUNT, 3, _MOUNT_SIGMA),
            (LEAN, 3, LEAN_SIGMA),
            (SIZE, 1, prior.size_error),
        ):
            self.belief.add(block, sigma**2 * np.eye(size))
        self.belief.add(OFFSET, np.array([[prior.offset[1] ** 2]]), prior.offset[0])

    def copy(self) -> MapState:
        other = copy.copy(self)
        other.belief, other.noise = self.belief.copy(), self.noise.copy()
        other.markers, other._anchors = dict(self.markers), dict(self._anchors)
        return other

    @property
    def twist(self) -> Array:
        return self.belief[TWIST] if self.odometer is None else self.odometer.twist

    @property
    def pose_covariance(self) -> Array:
        return self.belief.marginal(self.belief.blocks[POSE])

    def place_of(self, view: View) -> Array:
        """`first_from_camera`, as far as it has been learned."""
        is_known = view.camera and ("camera", view.camera) in self.belief.blocks
        return (
            on_rig(view, self.belief["camera", view.camera]) if is_known else view.first_from_camera
        )

    def correction(self, part: int) -> Array:
        """The dual pose that takes a marker from its given place to its learned one."""
        if part not in self.markers:
            return dq.IDENTITY
        place, centre = self.belief["marker", part], self.layout.centres[part]
        turn = quaternion.quaternion_from_rotation_vector(place[ANGULAR])
        return dq.pose(turn, centre + place[LINEAR] - quaternion.rotate(turn, centre))

    def relative_covariance(self, part: int) -> Array:
        """Of a marker's place relative to the shaken camera, as a screw in the map's frame."""
        lever = dq.adjoint(dq.pose(quaternion.IDENTITY, self.layout.centres[part]))
        slopes = np.hstack([np.eye(6), dq.adjoint(self.pose)])
        if part not in self.markers:
            spread = self.belief.marginal(self.belief.indices(POSE, SHAKE))
            return slopes @ spread @ slopes.T + lever @ self._first_place() @ lever.T
        slopes = np.hstack([slopes, -lever])
        spread = self.belief.marginal(self.belief.indices(POSE, SHAKE, ("marker", part)))
        return slopes @ spread @ slopes.T

    def settle(self) -> None:
        """Move the pose by its error's mean."""
        self.pose = dq.normalize(dq.multiply(dq.exp(self.belief[POSE]), self.pose))
        self.belief.mean[self.belief.blocks[POSE]] = 0.0

    def restart(self, pose: Array, range_m: float) -> None:
        """Forget where the camera was, but for being within a range and a radian of `pose`."""
        own, lever = self.belief.blocks[POSE], dq.adjoint(pose)
        vague = (lever * np.repeat([range_m**2, 1.0], 3)) @ lever.T
        self.belief.transform(own, own, np.zeros((6, 6)), vague)
        self.pose, self.unchecked, self.parted = pose, np.zeros((6, 6)), None
        self.noise.forget_pose()
        self.restart_twist(np.zeros(6), FIRST_SPEED**2 * np.eye(6))

    def restart_twist(self, twist: Array, covariance: Array) -> None:
        self.belief.decay(TWIST, 0.0, covariance)
        self.belief.mean[self.belief.blocks[TWIST]] = twist

    def admit(self, view: View) -> None:
        """Make room for an image's camera and markers, and let their lasting errors age."""
        belief, prior = self.belief, view.prior
        if ("camera", view.camera) not in belief.blocks:
            sigmas = *np.repeat(prior.place_sigmas, 3), prior.lag[1], prior.readout[1]
            mean = np.zeros(FOCAL + 1)
            mean[LAG], mean[READOUT] = prior.lag[0], prior.readout[0]
            belief.add(("camera", view.camera), np.diag([*sigmas, prior.focal_error]) ** 2, mean)
        for sighting in view.sightings:
            if sighting.part not in self.markers:
                belief.add(("marker", sighting.part), self._first_place())
            self.markers[sighting.part] = self.markers.pop(sighting.part, 0.0)
            if view.pixel:
                self._age_corners(view, sighting)
        for part in list(self.markers)[:-_KEPT_MARKERS]:
            del self.markers[part]
            belief.remove(("marker", part))
        for key in [key for key in self._anchors if key[0] == view.camera][:-MOST_SIGHTINGS]:
            del self._anchors[key]
            belief.remove(("corners", *key))

    def images_of(self, view: View) -> int:
        """How many images have shown this view of the markers."""
        anchors = (self._anchors.get((view.camera, s.part)) for s in view.sightings)
        return min((anchor.images for anchor in anchors if anchor), default=1)

    def _first_place(self) -> Array:
        return np.diag(np.repeat([self.layout.position_error, self.layout.angle_error], 3) ** 2)

    def _age_corners(self, view: View, sighting: Sighting) -> None:
        pixels, key = sighting.readings / view.pixel, (view.camera, sighting.part)
        centre = pixels.mean(axis=0)
        now = Anchor(centre, math.sqrt(squared_norm(pixels - centre).mean()))
        covariance = (view.prior.corner_px**2 + view.bias_px**2) * np.eye(8)
        covariance += view.prior.lens_px**2 * _COMMON
        anchor = self._anchors.pop(key, None)
        if anchor is None:
            self.belief.add(("corners", *key), covariance)
        else:
            moved_px = math.hypot(*(centre - anchor.centre_px), now.radius_px - anchor.radius_px)
            if moved_px < _STILL_PX:
                now = anchor._replace(images=anchor.images + 1)
            else:
                radii = moved_px / (now.radius_px + _STILL_PX)
                self.belief.decay(("corners", *key), math.exp(-radii / _LASTING_RADII), covariance)
        self._anchors[key] = now
