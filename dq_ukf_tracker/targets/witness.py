"""What each camera's latest view of a target adds to the error that no filtering removes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import dual_quaternion as dq
from ..algebra.jacobians import frame_jacobian
from ..arrays import Array, outer, transpose
from ..kernels.aliases import State
from ..sensors.observation import Observation

_PERIOD_S = 0.2  # the view changes little in this time
_LEAST_VARIANCE = 1e-14  # gives exact lenses equal weights


class Witness(NamedTuple):
    """One camera of a rig that has just had its readings of a target accepted."""

    t: float
    until: float  # when it has stalled, if it has sent no other image
    made_t: float  # of the image that the rest is from
    groups: int  # its markers or points
    lens_error: Array  # (6, 6), of the pose that this camera alone would give
    other_errors: Array  # likewise: of its extrinsics and times, the target's size and its layout

    def stands_for(self, t: float, seen: Observation) -> bool:
        """Whether a later image's errors are much the same."""
        return t - self.made_t < _PERIOD_S and len(seen.points) == self.groups

    @classmethod
    def of(
        cls,
        t: float,
        patience_s: float,
        seen: Observation,
        relative: State,
        size_error: float,
        lens_error: Array,
        layout_error: Array | float,
    ) -> Witness:
        """`relative` is the filter's state, with its twist relative to the cameras."""
        assert seen.viewpoint is not None
        extrinsics, position, twist = (
            seen.viewpoint.extrinsics,
            np.array(relative[0]),
            np.ravel(relative[2:]),
        )
        row_share = 0.0 if seen.row_shares is None else seen.row_shares.mean()
        H_extrinsics = frame_jacobian(position) @ dq.adjoint(extrinsics)
        H = np.column_stack([H_extrinsics, twist, row_share * twist])
        others = H @ seen.viewpoint.errors @ H.T + layout_error
        others[:3, :3] += size_error**2 * outer(position - dq.translation(extrinsics))
        return cls(
            t,
            t + patience_s,
            t,
            len(seen.points),
            lens_error + _LEAST_VARIANCE * np.eye(6),
            others,
        )


def lasting_error(witnesses: Sequence[Witness]) -> Array:
    """Each camera counts as far as it measures sharply, which its lens's error tells."""
    lens, others = (np.array(errors) for errors in [*zip(*witnesses, strict=True)][-2:])
    if len(witnesses) == 1:
        return lens[0] + others[0]
    information = np.linalg.inv(lens)
    shares = np.linalg.solve(information.sum(axis=0), information)
    return (shares @ (lens + others) @ transpose(shares)).sum(axis=0)
