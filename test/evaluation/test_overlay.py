"""Labels on an image with few markers, and with many."""

import cv2
import numpy as np

from dq_ukf_tracker import Camera, Estimate, Marker, Status, Target
from dq_ukf_tracker.evaluation.overlay import Overlay

CAMERA = Camera(640, 480, [[500, 0, 320], [0, 500, 240], [0, 0, 1]])
SIDE_PX = 40


def labels_and_markers(centres_px):
    """Masks of the labels, whose ground is black, and of the markers."""
    estimates, markers = [], np.zeros((480, 640), bool)
    for number, (u, v) in enumerate(centres_px):
        target = Target(f"tag_{number}", (Marker("tag36h11", number, SIDE_PX / 500),))
        pose = np.array([(u - 320) / 500, (v - 240) / 500, 1]), np.array([0.0, 1, 0, 0])
        still = np.zeros(3), np.zeros(3), np.eye(12)
        estimates.append(Estimate(target, 0.0, Status.TRACKING, *pose, *still))
        markers[v - SIDE_PX // 2 : v + SIDE_PX // 2, u - SIDE_PX // 2 : u + SIDE_PX // 2] = True
    drawn = Overlay().draw(np.full(markers.shape, 128, np.uint8), CAMERA, estimates)
    return drawn.max(axis=-1) == 0, markers


def widths(labels):
    outlines = cv2.findContours(labels.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    return [cv2.boundingRect(outline)[2] for outline in outlines[0]]


def test_a_marker_at_the_top_of_the_image_gets_its_whole_label_elsewhere():
    labels, markers = labels_and_markers([(320, 22)])
    assert not (labels & markers).any() and max(widths(labels)) > 100


def test_among_many_markers_labels_are_shortened_and_hide_none():
    grid = [(u, v) for u in range(50, 620, 60) for v in range(50, 460, 65)]
    labels, markers = labels_and_markers(grid)
    assert not (labels & markers).any()
    assert len(widths(labels)) > 0.8 * len(grid) and min(widths(labels)) < 60
