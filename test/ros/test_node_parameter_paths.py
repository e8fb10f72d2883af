"""A folder of `dq-ukf calibrate` serves the node wherever it lies."""

import pytest
from ros_rig import TARGETS

from dq_ukf_tracker import InputError
from dq_ukf_tracker.ros.tracker_node import TrackerNode


def test_a_path_beside_the_parameter_file_that_gives_it(probe, tmp_path):
    (folder := tmp_path / "moved").mkdir()
    (folder / "dock.yaml").write_text(TARGETS)
    (folder / "params.yaml").write_text(
        "/**:\n  ros__parameters:\n    targets_file: $PARAMS_DIR/dock.yaml"
    )
    (tmp_path / "more.yaml").write_text("/**:\n  ros__parameters: {max_coast: 5.0}")
    files = ["--params-file", f"{folder}/params.yaml", "--params-file", f"{tmp_path}/more.yaml"]
    node = TrackerNode(cli_args=probe.arguments() + files)
    probe.executor.add_node(node)
    assert any(publisher.topic_name.endswith("/dock/pose") for publisher in node.publishers)
    with pytest.raises(InputError, match="no parameter file gives it"):
        TrackerNode(cli_args=[*probe.arguments(), "-p", "targets_file:=$PARAMS_DIR/dock.yaml"])
