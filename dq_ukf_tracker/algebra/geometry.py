"""What the singular values of points and of near-rotations say."""

from __future__ import annotations

import numpy as np

from ..arrays import Array


def spans_a_plane(points: Array, min_width: float) -> bool:
    """Whether points (n, 3) are wider than that share of their length."""
    if len(points) < 3:
        return False
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spread[1] > min_width * spread[0])


def nearest_rotation(matrix: Array) -> Array:
    """The rotation matrix closest to a (3, 3) matrix; never a reflection."""
    u, _, vt = np.linalg.svd(matrix)
    return (u * [1, 1, np.linalg.det(u @ vt)]) @ vt
