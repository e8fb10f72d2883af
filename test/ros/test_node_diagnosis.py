"""The node passes on what the tracker finds wrong with a set-up."""

from diagnostic_msgs.msg import DiagnosticStatus
from ros_rig import FACING, render


def test_a_mirrored_camera_is_named_in_the_diagnostics(rig):
    rig.start().camera()
    mirrored = render(FACING)[:, ::-1].copy()
    status = rig.status("targets", "mirrored", meanwhile=lambda: rig.send(mirrored))
    assert status.level == DiagnosticStatus.WARN
