"""The executables. Nothing heavy is imported until Ctrl-C can be handled.

Without an installation: python -m dq_ukf_tracker.ros.main tracker_node --ros-args ...
"""

from __future__ import annotations

import gc
import importlib
import os
import signal
import sys

from ..errors import InputError
from ..memory import keep_freed_memory
from .dds import large_image_profile

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
NO_ROS = "source ROS 2, or install this package with its [ros] extra in a venv"


def tracker_node() -> int:
    return _run("tracker_node", "TrackerNode")


def pnp_node() -> int:
    return _run("tracker_node", "PnpNode")


def sim_camera_node() -> int:
    return _run("simulated_camera.node", "SimCameraNode")


def _run(module: str, node_class: str) -> int:
    stops: list[int] = []
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda received, _: stops.append(received))
    # The filter's matrices are small: more threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # pixels.MAX_PIXELS. OpenCV reads it as it loads, and checks it before decoding.
    os.environ.setdefault("OPENCV_IO_MAX_IMAGE_PIXELS", str(2**27))
    keep_freed_memory()
    try:
        os.environ.update(large_image_profile(os.environ))
        _spin(module, node_class, stops)
    except ModuleNotFoundError as error:
        print(f"error: {error}; {NO_ROS}", file=sys.stderr)
        return 2
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        # A terminal and `ros2 launch` each send one; the second must not cut the exit short.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return 0


def _spin(module: str, node_class: str, stops: list[int]) -> None:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from .overrides import parameter_overrides

    make_node = getattr(importlib.import_module(f".{module}", __package__), node_class)
    try:
        # rclpy's own handlers would shut the context down under a running callback.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS could not start: {' '.join(str(error).split())}") from error
    try:
        node = make_node(parameter_overrides=parameter_overrides(sys.argv))
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        gc.freeze()  # or a full collection goes through every import, and takes a frame's time
        try:
            while not stops:  # each node has a steady timer, so the wait is short
                executor.spin_once()
        finally:
            node.destroy_node()
    finally:
        rclpy.shutdown()


if __name__ == "__main__":
    executables = {run.__name__: run for run in (tracker_node, pnp_node, sim_camera_node)}
    sys.exit(executables[sys.argv.pop(1)]())
