"""Messages read from their bytes, against rclpy's own serialiser, and the filter on /tf."""

import struct

import numpy as np
import pytest
from rclpy.serialization import serialize_message
from ros_rig import header, needs_tf, pose

from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.files.recordings.messages import odometry_from_message
from dq_ukf_tracker.ros import conversions
from dq_ukf_tracker.ros.inputs import cdr
from dq_ukf_tracker.ros.inputs.transform_filter import TransformFilter
from dq_ukf_tracker.sensors.odometry.message import Odometry

PLACE = pose([1.5, -2.0, 0.3], [0.1, 0.7, -0.4])
NAMES = ["", *("é" + "x" * length for length in range(8))]  # every alignment of what follows


def odometry_message(parent="odom", child="base"):
    sample = Odometry(7.25, PLACE, np.arange(1.0, 7), None, parent, child)
    message = conversions.odometry(conversions.stamp(sample.t), sample)
    message.pose.covariance, message.twist.covariance = np.arange(72.0).reshape(2, 36)
    return message


def tf_bytes(*pairs, t=1.0):
    place = dq.translation(PLACE), dq.real(PLACE)
    links = [conversions.transform(header(t, parent), child, *place) for parent, child in pairs]
    return serialize_message(conversions.TFMessage(transforms=links))


def test_odometry_is_read_as_rclpy_wrote_it():
    for parent in NAMES:
        for child in NAMES:
            message = odometry_message(parent, child)
            ours = odometry_from_message(cdr.odometry(serialize_message(message)))
            np.testing.assert_equal(vars(ours), vars(odometry_from_message(message)))


@needs_tf
def test_transforms_are_read_as_rclpy_wrote_them():
    pairs = [(parent, child) for parent in NAMES for child in NAMES]
    data = tf_bytes(*pairs, t=3.5)
    numbers = (*dq.translation(PLACE), *PLACE[[1, 2, 3, 0]])
    assert list(cdr.links(data)) == [((3, 500_000_000), *pair, numbers) for pair in pairs]
    assert cdr.children(data) == [child for _, child in pairs]


def test_a_big_endian_sender_is_understood():
    layout = ">IiII2s2xI3s5x7d"  # the doubles then begin 32 bytes into the content
    data = b"\0\0\0\0" + struct.pack(layout, 1, 3, 4, 2, b"a", 3, b"/b", *range(7))
    assert list(cdr.links(data)) == [((3, 4), "a", "b", tuple(range(7)))]
    assert cdr.children(data) == ["b"]


@needs_tf
def test_a_message_cut_short_or_in_another_encoding_is_refused():
    transforms = tf_bytes(("odom", "base"), ("base", "mast"))
    for read, data in (
        (cdr.odometry, serialize_message(odometry_message())),
        (cdr.children, transforms),
        (lambda data: list(cdr.links(data)), transforms),
    ):
        for size in range(2, len(data) - 8):
            with pytest.raises(InputError, match="cut short"):
                read(data[:size])
        with pytest.raises(InputError, match="0x0007"):
            read(b"\0\7" + data[2:])


@needs_tf
def test_only_the_links_above_a_needed_frame_pass_and_each_once_in_order():
    passed = []
    links = TransformFilter(lambda link, _: passed.append((link.child, link.stamp[0])), {"dock"})
    joints = [("base", "wheel"), ("base", "pan"), ("pan", "tilt"), ("optical", "dock")]
    links.add_moving(tf_bytes(*joints, t=1))
    links.need("optical")
    links.need("dock")
    assert not passed
    links.add_moving(tf_bytes(*joints, t=2))
    links.add_static(tf_bytes(("tilt", "optical"), t=0))
    links.add_moving(tf_bytes(("odom", "base"), *joints, t=3))
    links.add_moving(tf_bytes(("map", "odom"), ("odom", "map"), t=4))  # a loop
    stamps = {child: [t for name, t in passed if name == child] for child, _ in passed}
    moving = {"tilt": [1, 2, 3], "pan": [1, 2, 3], "base": [3], "odom": [4], "map": [4]}
    assert stamps == {"optical": [0], **moving}
