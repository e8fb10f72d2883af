"""Small files as users bring them: text in its many forms, and bags written by rosbags."""

import functools

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

EPOCH = 1_700_000_000
WIDTH, HEIGHT, FOCAL = 320, 240, 300.0
MATRIX = np.array([[FOCAL, 0, 159.5], [0, FOCAL, 119.5], [0, 0, 1]])

CAMERA_YAML = f"""\
image_width: {WIDTH}
image_height: {HEIGHT}
camera_matrix: {{rows: 3, cols: 3, data: {MATRIX.ravel().tolist()}}}
distortion_model: plumb_bob
distortion_coefficients: {{rows: 1, cols: 5, data: [0, 0, 0, 0, 0]}}
"""
TARGETS_YAML = "targets:\n  - {name: tag, markers: [{family: 4x4_50, id: 3, size: 0.1}]}\n"

SAVED_FORMS = {
    "clean": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "trailing spaces and blank lines": lambda text: text.replace("\n", "  \n \t\n").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


def save(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def tag_image(frame=0):
    """Marker 3 of DICT_4X4_50, 60 px wide, upright, moving a pixel to the right each frame."""
    book = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
    image = np.full((HEIGHT, WIDTH), 220, np.uint8)
    image[90:150, 130 + frame : 190 + frame] = np.where(draw(book, 3, 60), 220, 30)
    return cv2.GaussianBlur(image, (0, 0), 0.7)


def tag_position(frame=0):
    return np.array([frame, 0, FOCAL]) * 0.1 / 60


@functools.cache
def typestore(ros1):
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if "tf2_msgs/msg/TFMessage" not in store.types:
        definition = "geometry_msgs/TransformStamped[] transforms"
        store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))
    return store


class Messages:
    """Makes messages of ROS 2, or of ROS 1. Times are seconds after `EPOCH`; None stamps zero."""

    def __init__(self, ros1=False):
        self.ros1 = ros1

    def make(self, kind, *values):
        return typestore(self.ros1).types[kind.replace("/", "/msg/")](*values)

    def header(self, t, frame="optical"):
        stamp = (0, 0) if t is None else divmod(nanoseconds(t), 10**9)
        stamp = self.make("builtin_interfaces/Time", *stamp)
        return self.make("std_msgs/Header", *[0] * self.ros1, stamp, frame)

    def image(self, t, rows, encoding="mono8", width=None, big_endian=False):
        shape = (len(rows), width or rows.shape[1], encoding, int(big_endian))
        data = np.frombuffer(rows.tobytes(), np.uint8)
        return self.make("sensor_msgs/Image", self.header(t), *shape, len(data) // len(rows), data)

    def compressed(self, t, image, format="png"):
        data = cv2.imencode(".png", image)[1].ravel()
        return self.make("sensor_msgs/CompressedImage", self.header(t), format, data)

    def info(self, t, matrix=MATRIX, size=(WIDTH, HEIGHT), binning=(0, 0), roi=(0, 0, 0, 0)):
        x, y, width, height = roi
        region = self.make("sensor_msgs/RegionOfInterest", x, y, height, width, False)
        matrices = (
            np.zeros(0),
            matrix.ravel(),
            np.eye(3).ravel(),
            np.c_[matrix, np.zeros(3)].ravel(),
        )
        head = self.header(t), size[1], size[0], "plumb_bob"
        return self.make("sensor_msgs/CameraInfo", *head, *matrices, *binning, region)

    def odometry(self, t, pose=(0, 0, 0, 0, 0, 0, 1), twist=(0,) * 6, child="optical"):
        point = self.make("geometry_msgs/Point", *pose[:3])
        place = self.make("geometry_msgs/Pose", point, self._quaternion(pose[3:]))
        motion = self.make("geometry_msgs/Twist", self._vector(twist[:3]), self._vector(twist[3:]))
        place = self.make("geometry_msgs/PoseWithCovariance", place, np.zeros(36))
        motion = self.make("geometry_msgs/TwistWithCovariance", motion, np.zeros(36))
        return self.make("nav_msgs/Odometry", self.header(t, "odom"), child, place, motion)

    def tf(self, t, *links):
        entries = []
        for parent, child, pose in links:
            parts = self._vector(pose[:3]), self._quaternion(pose[3:])
            link = self.header(t, parent), child, self.make("geometry_msgs/Transform", *parts)
            entries.append(self.make("geometry_msgs/TransformStamped", *link))
        return self.make("tf2_msgs/TFMessage", entries)

    def camera(self, frames, namespace="/camera", first=0):
        """Entries for `write_bag`: `tag_image` at 10 Hz, recorded 20 ms after its stamp."""
        entries = [(first / 10, f"{namespace}/camera_info", self.info(first / 10))]
        for k in range(first, first + frames):
            entries.append((k / 10 + 0.02, f"{namespace}/image", self.image(k / 10, tag_image(k))))
        return entries

    def _vector(self, values):
        return self.make("geometry_msgs/Vector3", *values)

    def _quaternion(self, values):
        return self.make("geometry_msgs/Quaternion", *values)


def nanoseconds(t):
    return EPOCH * 10**9 + round(t * 1e9)


def write_bag(path, entries, storage="mcap", compression=""):
    """`entries` are (time of recording, topic, message), written in the order given."""
    store = typestore(storage == "ros1")
    if storage == "ros1":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression.upper()])
    else:
        plugin = rosbag2.StoragePlugin[storage.upper()]
        writer, serialize = (
            rosbag2.Writer(path, version=8, storage_plugin=plugin),
            store.serialize_cdr,
        )
        if compression:
            mode = rosbag2.CompressionMode[compression.upper()]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for t, topic, message in entries:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], nanoseconds(t), serialize(message, kind))
    return path


def storage_file(bag):
    return bag if bag.is_file() else next(p for p in bag.iterdir() if p.name != "metadata.yaml")
