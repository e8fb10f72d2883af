"""Reads the messages that come hundreds of times a second straight from their bytes.

rclpy builds a checked Python object for each nested field, which costs more than all that the
tracker then does with a message. These have the same fields, so that the same conversions serve.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from types import SimpleNamespace as Fields
from typing import Any, NamedTuple

from ...errors import InputError
from ...sensors.transform_tree import frame_name

_START = 4  # bytes before the content, which is aligned from there
_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}  # of plain CDR, which every ROS 2 middleware sends
_LENGTHS = {encoding: struct.Struct(f"{order}I") for encoding, order in _BYTE_ORDERS.items()}
_AFTER_STAMP = _START + 8
_CUT_SHORT = "it is cut short; is it of another type?"


class Link(NamedTuple):
    """One entry of a tf2_msgs/TFMessage."""

    stamp: tuple[int, int]
    parent: str
    child: str
    numbers: tuple[float, ...]  # x y z qx qy qz qw

    def transform_stamped(self) -> Any:
        translation, rotation = _pose_fields(self.numbers)
        return Fields(
            header=_header(self.stamp, self.parent),
            child_frame_id=self.child,
            transform=Fields(translation=translation, rotation=rotation),
        )


def links(data: bytes) -> Iterator[Link]:
    """Of a tf2_msgs/TFMessage."""
    (count,), offset = _numbers(data, _START, "I", 4)
    for _ in range(count):
        stamp, parent, child, offset = _stamp_and_frames(data, offset)
        numbers, offset = _numbers(data, offset, "7d", 8)
        yield Link(stamp, frame_name(parent), frame_name(child), numbers)


def children(data: bytes) -> list[str]:
    """The child frames in a tf2_msgs/TFMessage, at a fraction of the cost of its `links`."""
    (count,), offset = _numbers(data, _START, "I", 4)
    length_at, names = _LENGTHS[data[:2]].unpack_from, []
    try:
        for _ in range(count):
            offset += 12 + length_at(data, offset + 8)[0]  # past the stamp and the parent
            start = offset + -offset % 4 + 4
            offset = start + length_at(data, start - 4)[0]
            names.append(data[start : offset - 1].decode(errors="replace").lstrip("/"))
            offset += (_START - offset) % 8 + 7 * 8
    except struct.error:
        raise InputError(_CUT_SHORT) from None
    if offset > len(data):
        raise InputError(_CUT_SHORT)
    return names


def odometry(data: bytes) -> Any:
    """A nav_msgs/Odometry."""
    stamp, parent, child, offset = _stamp_and_frames(data, _START)
    pose, offset = _numbers(data, offset, "43d", 8)
    twist, _ = _numbers(data, offset, "42d", 8)
    position, orientation = _pose_fields(pose)
    motion = Fields(linear=_vector(*twist[:3]), angular=_vector(*twist[3:6]))
    return Fields(
        header=_header(stamp, parent),
        child_frame_id=child,
        pose=Fields(pose=Fields(position=position, orientation=orientation), covariance=pose[7:]),
        twist=Fields(twist=motion, covariance=twist[6:]),
    )


def without_stamp(data: bytes) -> bytes:
    """Of a message that begins with a header."""
    return data[_AFTER_STAMP:]


def _numbers(data: bytes, offset: int, layout: str, alignment: int) -> tuple[Any, int]:
    """The values at or after `offset`, and the offset beyond them."""
    if (order := _BYTE_ORDERS.get(data[:2])) is None:
        raise InputError(f"it is not in plain CDR, but in the encoding 0x{data[:2].hex()}")
    offset += (_START - offset) % alignment
    try:
        values = struct.unpack_from(order + layout, data, offset)
    except struct.error:
        raise InputError(_CUT_SHORT) from None
    return values, offset + struct.calcsize(order + layout)


def _stamp_and_frames(data: bytes, offset: int) -> tuple[tuple[int, int], str, str, int]:
    (sec, nanosec, length), start = _numbers(data, offset, "iII", 4)
    parent = data[start : start + length - 1].decode(errors="replace")  # less the final zero
    (length,), start = _numbers(data, start + length, "I", 4)
    child = data[start : start + length - 1].decode(errors="replace")
    return (sec, nanosec), parent, child, start + length


def _header(stamp: tuple[int, int], frame_id: str) -> Any:
    return Fields(stamp=Fields(sec=stamp[0], nanosec=stamp[1]), frame_id=frame_id)


def _vector(x: float, y: float, z: float) -> Any:
    return Fields(x=x, y=y, z=z)


def _pose_fields(numbers: tuple[float, ...]) -> tuple[Any, Any]:
    x, y, z, w = numbers[3:7]
    return _vector(*numbers[:3]), Fields(x=x, y=y, z=z, w=w)
