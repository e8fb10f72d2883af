import contextlib
import importlib.util
import os
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")  # each core has a process already
sys.path.insert(0, str(Path(__file__).parent / "support"))  # Humble's pytest has no `pythonpath`

MISSING = [name for name in ("rclpy", "tf2_msgs") if importlib.util.find_spec(name) is None]
collect_ignore_glob = ["ros/test_node_*.py"] if "rclpy" in MISSING else []


class SkipWithoutPipPackages:
    """The import system's last resort: it skips the test, or the file, that needs one of these.

    apt has none of them, so `colcon test` in a plain ROS 2 workspace runs without.
    """

    NAMES = ("evo", "lz4", "pypdfium2", "pytransform3d", "rosbags")

    def find_spec(self, name, path=None, target=None):
        if name in self.NAMES:
            pytest.skip(f"needs {name}; install it with pip", allow_module_level=True)


def pytest_addoption(parser):
    parser.addoption(
        "--require-ros",
        action="store_true",
        help="fail, not skip, without rclpy, tf2_msgs or a package that only pip has",
    )


def pytest_configure(config):
    if MISSING and config.getoption("--require-ros"):
        raise pytest.UsageError(f"--require-ros: cannot import {' or '.join(MISSING)}")
    if not config.getoption("--require-ros"):
        sys.meta_path.append(SkipWithoutPipPackages())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In parallel, a file's tests share a process, and so their fixtures.

    All that use ROS share one too, so that no two processes can pick the same free domain.
    """
    for item in items:
        file = item.nodeid.partition("::")[0]
        uses_ros = Path(file).parent.name == "ros" or "ros" in item.fixturenames
        item.add_marker(pytest.mark.xdist_group("ros" if uses_ros else Path(file).stem))


def pytest_report_header():
    package = importlib.util.find_spec("dq_ukf_tracker")
    lines = [f"testing {Path(package.origin).parent}"] if package else []
    return [*lines, "no rclpy: the node tests are left out"] if collect_ignore_glob else lines


@pytest.fixture(scope="session")
def ros():
    """rclpy, started on this host only and in a domain that no one else is in."""
    import rclpy

    from dq_ukf_tracker.ros import dds

    dds.isolate_this_process()
    os.environ.update(dds.large_image_profile(os.environ))
    rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture
def rig(ros, tmp_path, monkeypatch):
    from ros_rig import Rig

    with contextlib.closing(Rig(tmp_path, monkeypatch)) as rig:
        yield rig


@pytest.fixture
def probe(ros):
    from ros_rig import Probe

    with contextlib.closing(Probe()) as probe:
        yield probe
