"""Made-up motion, and the files and bags that hold it."""

import json

import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from dq_ukf_tracker.algebra import quaternion
from dq_ukf_tracker.cli.main import main
from dq_ukf_tracker.files.results.tracks import TrackWriter
from dq_ukf_tracker.simulation.trajectories import Motion, through_waypoints
from dq_ukf_tracker.tracking.estimate import Estimate, Status
from dq_ukf_tracker.vision.markers.targets import Target

EPOCH = 1.7e9
STORE = get_typestore(Stores.ROS2_JAZZY)


def wandering(seed, centre=(0, 0, 2), turn=0.4, move=0.3):
    random, times = np.random.default_rng(seed), np.arange(-6, 20, 1.3)
    turns = quaternion.quaternion_from_rotation_vector(random.normal(0, turn, (len(times), 3)))
    return through_waypoints(times, random.normal(centre, move, (len(times), 3)), turns)


def disturbed(motion, error):
    """The motion whose error, truth minus estimate, is `error` (n, 12)."""
    turn = quaternion.quaternion_from_rotation_vector(-error[:, 3:6])
    return Motion(
        motion.position - error[:, :3],
        quaternion.multiply(turn, motion.orientation),
        motion.velocity - error[:, 6:9],
        motion.spin - error[:, 9:],
    )


def write_run(folder, t, motion, name="box", sigma=0.01, status=Status.TRACKING):
    folder.mkdir(exist_ok=True)
    with TrackWriter(folder, [name]) as writer:
        for stamp, *state in zip(t, *motion, strict=True):
            writer.write(Estimate(Target(name), stamp, status, *state, sigma**2 * np.eye(12), 0.25))
    return folder


def write_tum(path, t, motion):
    xyzw = quaternion.xyzw_from_quaternion(motion.orientation)
    np.savetxt(path, np.c_[t, motion.position, xyzw], "%.9f")
    return path


def _message(kind, t, position, orientation, velocity, spin, sigma):
    def new(name, *fields):
        return STORE.types[name.replace("/", "/msg/")](*fields)

    def geometry(name, *fields):
        return new(f"geometry_msgs/{name}", *fields)

    header = new("std_msgs/Header", new("builtin_interfaces/Time", int(t), round(t % 1 * 1e9)), "f")
    xyzw, covariance = quaternion.xyzw_from_quaternion(orientation), sigma**2 * np.eye(6).ravel()
    if kind == "Odometry":
        velocity, spin = Rotation.from_quat(xyzw).inv().apply([velocity, spin])
    rotation = geometry("Quaternion", *xyzw)
    parts = {
        "Pose": geometry("Pose", geometry("Point", *position), rotation),
        "Twist": geometry("Twist", geometry("Vector3", *velocity), geometry("Vector3", *spin)),
    }
    parts |= {
        f"{name}WithCovariance": geometry(f"{name}WithCovariance", part, covariance)
        for name, part in parts.items()
    }
    if kind == "Odometry":
        both = parts["PoseWithCovariance"], parts["TwistWithCovariance"]
        return new("nav_msgs/Odometry", header, "body", *both)
    if kind == "Transform":
        transform = geometry("Transform", geometry("Vector3", *position), rotation)
        return geometry("TransformStamped", header, "body", transform)
    return geometry(f"{kind}Stamped", header, parts[kind])


def write_bag(path, topics, sigma=0.01):
    """`topics` maps a name to a kind of message, the stamps and the motion."""
    with Writer(path, version=8) as writer:
        for topic, (kind, t, motion) in topics.items():
            messages = [_message(kind, *row, sigma) for row in zip(t, *motion, strict=True)]
            connection = writer.add_connection(topic, messages[0].__msgtype__, typestore=STORE)
            for stamp, message in zip(t, messages, strict=True):
                data = STORE.serialize_cdr(message, message.__msgtype__)
                writer.write(connection, int(stamp * 1e9), data)
    return path


def evaluated(out, *arguments):
    assert main(["evaluate", *map(str, arguments), "--out", str(out)]) == 0
    return json.loads((out / "metrics.json").read_text())
