import contextlib
import importlib.util
import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

MISSING = [name for name in ("rclpy", "tf2_msgs") if importlib.util.find_spec(name) is None]
collect_ignore_glob = ["ros/test_node_*.py"] if "rclpy" in MISSING else []


def pytest_addoption(parser):
    parser.addoption(
        "--require-ros", action="store_true", help="fail, not skip, without rclpy or tf2_msgs"
    )


def pytest_configure(config):
    if MISSING and config.getoption("--require-ros"):
        raise pytest.UsageError(f"--require-ros: cannot import {' or '.join(MISSING)}")


def pytest_report_header():
    return "no rclpy: the node tests are left out" if collect_ignore_glob else []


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
