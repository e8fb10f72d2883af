"""Points that someone else's detector found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array, squared_norm
from ..errors import InputError
from ..estimation import measurements
from ..sensors.cameras.camera import Camera
from ..sensors.observation import Observation
from ..vision.markers.targets import Target

# The noise that each kind starts from, before any has been learned: pixels, metres, radians.
_FIRST_NOISE = {"pixels": 1.0, "positions": 0.01, "bearings": 0.002}


@dataclass(frozen=True, eq=False)
class Points:
    """One frame's readings of one target. A marker's corners are points 4 id to 4 id + 3."""

    ids: Sequence[int]
    readings: Array  # (n, 2) raw pixels, or (n, 3) positions or bearings in the camera frame
    kind: str = "pixels"  # or "positions", or "bearings"

    def observation(self, target: Target, camera: Camera | None, noise: float) -> Observation:
        """What the points say of `target`. `noise` is their standard deviation, or 0 if unknown."""
        ids, points, readings = self._checked(target)
        noise = noise or _FIRST_NOISE[self.kind]
        sensor: measurements.Sensor
        if self.kind == "pixels":
            if camera is None:
                raise InputError("pixel observations need the camera's calibration")
            sensor, whitening = camera.project, np.eye(2)
        elif self.kind == "positions":
            sensor, whitening = measurements.positions, np.eye(3)
        else:
            if not squared_norm(readings).all():
                raise InputError(f'target "{target.name}": a bearing is zero; it needs a direction')
            sensor, readings = measurements.bearings, measurements.bearings(readings)
            # A bearing errs only across itself, so it has two independent errors, not three.
            whitening = np.linalg.svd(readings[:, None])[2] * [[0], [1], [1]]
        whitening = np.zeros((len(points), 1, 1)) + whitening / noise
        seen = (points[:, None], readings[:, None], sensor, whitening)
        if camera is None or self.kind != "pixels":
            return Observation(*seen, ids=ids[:, None])
        row_shares = camera.row_shares(readings[:, None, 1])
        return Observation(*seen, 1.0, ids[:, None], row_shares, lens=camera.lens)

    def _checked(self, target: Target) -> tuple[Array, Array, Array]:
        """The points' rows in the layout, their places, and the readings."""
        where = f'target "{target.name}"'
        if self.kind not in _FIRST_NOISE:
            raise InputError(f"{where}: kind {self.kind!r} is not one of {', '.join(_FIRST_NOISE)}")
        readings = np.array(self.readings, float)
        shape = (len(self.ids), 2 if self.kind == "pixels" else 3)
        if readings.shape != shape:
            raise InputError(f"{where}: the {self.kind} have shape {readings.shape}, not {shape}")
        if not (np.abs(readings) < 1e12).all():
            raise InputError(
                f"{where}: the {self.kind} hold NaN or infinity; leave such points out"
            )
        rows, places = _layout(target)
        try:
            ids = np.array([rows[i] for i in self.ids], int)
        except KeyError as missing:
            raise InputError(f"{where} has no point {missing}; add it to the targets") from None
        return ids, places[ids], readings


@lru_cache(maxsize=4096)
def _layout(target: Target) -> tuple[dict[int, int], Array]:
    corners = {4 * m.id + i: corner for m in target.markers for i, corner in enumerate(m.corners)}
    places = {**corners, **target.points}
    return {i: row for row, i in enumerate(places)}, np.array(list(places.values()), float)
