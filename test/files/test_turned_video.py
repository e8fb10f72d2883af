"""A phone's video holds the sensor's pixels and a rotation."""

import struct

import cv2
import numpy as np
import pytest

from dq_ukf_tracker import InputError, read_calibration
from dq_ukf_tracker.files.recordings.video import video_recording
from dq_ukf_tracker.sensors.cameras.camera_info import Calibration

SENSOR = np.zeros((48, 64), np.uint8)
SENSOR[:16, :16] = 255
WIDE = Calibration((60, 0, 30, 0, 60, 25, 0, 0, 1), size=(64, 48))
TALL = Calibration((60, 0, 22, 0, 60, 30, 0, 0, 1))


@pytest.mark.parametrize(
    ("degrees", "calibration", "quarter_turns"),
    [(0, WIDE, 0), (90, WIDE, 0), (180, WIDE, 0), (270, WIDE, 0), (90, TALL, -1)],
)
def test_the_images_are_those_that_were_calibrated(
    tmp_path, caplog, degrees, calibration, quarter_turns
):
    path = tmp_path / "clip.mp4"
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"mp4v"), 30, (64, 48))
    writer.write(cv2.cvtColor(SENSOR, cv2.COLOR_GRAY2BGR))
    writer.release()
    data = bytearray(path.read_bytes())
    cosine, sine = (round(2**16 * f(np.radians(degrees))) for f in (np.cos, np.sin))
    # The display matrix, in the track's header.
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, cosine, sine, 0, -sine, cosine)
    path.write_bytes(data)

    (frame,) = video_recording(path, None, calibration, rectified=False).frames
    np.testing.assert_array_equal(frame.gray > 128, np.rot90(SENSOR, quarter_turns) > 128)
    assert ("rotation" in caplog.text) == bool(degrees)


def test_an_action_cameras_gyroflow_profile_is_named(tmp_path):
    (tmp_path / "lens.json").write_text('{"camera_model": "X", "fisheye_params": {}}')
    with pytest.raises(InputError, match="Gyroflow"):
        read_calibration(tmp_path / "lens.json")
