"""Which images of a scenario are hard to measure, and why, as the simulation knows it."""

from __future__ import annotations

from itertools import pairwise

import cv2
import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...simulation.scenario import Body, Scenario
from ...simulation.view import in_view

COVERED, BLURRED, OUT_OF_VIEW = "covered", "blurred", "out of view"
_BLURRED_SIDES = 1 / 8  # about a cell
_SHORTEST_LULL_S = 0.25  # a shake comes to rest at each turn, and is still the same shake


def hardships(scenario: Scenario, body: Body) -> Array:
    """For each image, one of the three words, or an empty string."""
    times, half = scenario.times, scenario.appearance.exposure_time / 2
    corners = np.reshape([marker.corners for marker in body.target.markers], (-1, 3))
    opening, middle, closing = (
        dq.transform_points(scenario.truth(body, times + shift).pose, corners)
        for shift in (-half, 0, half)
    )
    seen, project = in_view(scenario.camera, middle), scenario.camera.project
    squares = project(middle).reshape(len(times), -1, 4, 2)
    side_px = np.linalg.norm(squares - np.roll(squares, 1, axis=2), axis=-1).max(axis=(1, 2))
    smear_px = (seen * np.linalg.norm(project(closing) - project(opening), axis=-1)).max(axis=1)

    words = np.full(len(times), "", object)
    smeared = np.flatnonzero(smear_px > _BLURRED_SIDES * side_px)
    for first, last in pairwise(smeared):
        if times[last] - times[first] < _SHORTEST_LULL_S:
            words[first : last + 1] = BLURRED
    words[[_is_covered(scenario, body, t, p) for t, p in zip(times, middle, strict=True)]] = COVERED
    words[~seen.any(axis=1)] = OUT_OF_VIEW
    return words


def spells(words: Array) -> list[tuple[int, int, str]]:
    """Each run of one word: its first image, the image after its last, and the word."""
    bounds = [0, *(np.flatnonzero(words[1:] != words[:-1]) + 1), len(words)]
    return [(a, b, words[a]) for a, b in pairwise(bounds) if words[a]]


def _is_covered(scenario: Scenario, body: Body, t: float, corners: Array) -> bool:
    if not all(body.shows(marker.id, t) for marker in body.target.markers):
        return True
    for obstacle in scenario.obstacles:
        panel = dq.transform_points(scenario.truth(obstacle, t).pose, obstacle.panel.corners)
        if not 0 < panel[:, 2].min() < corners[:, 2].min():
            continue
        outline = _on_unit_plane(panel)
        for square in _on_unit_plane(corners).reshape(-1, 4, 2):
            if cv2.intersectConvexConvex(outline, square)[0] > 0:
                return True
    return False


def _on_unit_plane(points: Array) -> Array:
    return (points[:, :2] / points[:, 2:]).astype(np.float32)
