"""Messages to the tracker's inputs, in the encodings that drivers send."""

import array

import numpy as np
import pytest
from user_files import EPOCH, MATRIX, Messages

from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.files.poses import numbers_from_pose
from dq_ukf_tracker.files.recordings import messages

MAKE = Messages()
GRAY = np.arange(256, dtype=np.uint8).reshape(8, 32)
NEUTRAL = np.full_like(GRAY, 128)
ORANGE, ORANGE_AS_GRAY = {"r": 250, "g": 120, "b": 10, "a": 255}, 146


def padded(pixels):
    rows = np.frombuffer(pixels.tobytes(), np.uint8).reshape(len(pixels), -1)
    return np.pad(rows, ((0, 0), (0, 7)), constant_values=255)


def decode(pixels, encoding, **options):
    return messages.gray_from_image(MAKE.image(0, padded(pixels), encoding, 32, **options))


@pytest.mark.parametrize(
    ("encoding", "pixels"),
    [
        ("mono8", GRAY),
        ("8UC1", GRAY),
        ("8UC3", np.dstack([GRAY] * 3)),
        ("yuv422", np.dstack([NEUTRAL, GRAY])),
        ("uyvy", np.dstack([NEUTRAL, GRAY])),
        ("yuv422_yuy2", np.dstack([GRAY, NEUTRAL])),
    ],
)
def test_padded_rows(encoding, pixels):
    np.testing.assert_array_equal(decode(pixels, encoding), GRAY)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bits", [8, 10, 12, 14, 16])
def test_sixteen_bits_keep_their_contrast_however_many_are_used(bits, order):
    pixels = np.round(GRAY / 255 * (2**bits - 1)).astype(f"{order}u2")
    np.testing.assert_array_equal(decode(pixels, "mono16", big_endian=order == ">"), GRAY)


@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize("name", ["rgb", "bgr", "rgba", "bgra", "rggb", "bggr", "gbrg", "grbg"])
def test_each_colour_is_taken_from_its_own_place(name, depth):
    values = np.array([ORANGE[letter] for letter in name], f"<u{depth // 8}") << (depth - 8)
    if name.count("g") == 2:
        gray = decode(np.tile(values.reshape(2, 2), (4, 16)), f"bayer_{name}{depth}")
    else:
        gray = decode(np.tile(values, (8, 32, 1)), f"{name}{depth}")
    assert gray.shape == (8, 32)
    np.testing.assert_allclose(gray, ORANGE_AS_GRAY, atol=1)


@pytest.mark.parametrize("step", [32, 48, 0])
def test_planar_yuv_whatever_the_driver_takes_the_step_to_be(step):
    message = MAKE.image(0, np.vstack([GRAY, NEUTRAL[:4]]), "nv21")
    message.height, message.step = 8, step
    np.testing.assert_array_equal(messages.gray_from_image(message), GRAY)


def test_grey_images_are_not_copied():
    message = MAKE.image(0, GRAY)
    message.data = array.array("B", GRAY.tobytes())  # as in rclpy
    assert np.shares_memory(messages.gray_from_image(message), np.frombuffer(message.data, "u1"))


def test_compressed_images():
    twelve_bit = np.round(GRAY / 255 * 4095).astype(np.uint16)
    for image in GRAY, twelve_bit:
        np.testing.assert_array_equal(
            messages.gray_from_compressed(MAKE.compressed(0, image)), GRAY
        )
    mosaic = np.tile(np.uint8([[250, 120], [120, 10]]), (4, 4))
    gray = messages.gray_from_compressed(MAKE.compressed(0, mosaic, "bayer_rggb8; png compressed"))
    np.testing.assert_allclose(gray, ORANGE_AS_GRAY, atol=1)
    resolved = MAKE.compressed(0, GRAY, "bayer_rggb8; jpeg compressed mono8")
    np.testing.assert_array_equal(messages.gray_from_compressed(resolved), GRAY)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("encoding", "32FC1", "'32FC1' is not supported"),
        ("encoding", "rgb8", "does not fit"),
        ("height", 9, "does not fit"),
        ("width", 0, "empty"),
        ("height", 2**31, "over the limit"),
    ],
)
def test_malformed_images(field, value, message):
    image = MAKE.image(0, GRAY)
    setattr(image, field, value)
    with pytest.raises(InputError, match=message):
        messages.gray_from_image(image)


@pytest.mark.parametrize("data", [b"", b"\0\0\0\1gB"])
def test_a_video_stream_is_not_a_compressed_image(data):
    image = MAKE.compressed(0, GRAY, "h264")
    image.data = data
    with pytest.raises(InputError, match=r"h264.*cannot be decoded"):
        messages.gray_from_compressed(image)


@pytest.mark.parametrize("ros1", [False, True])
def test_camera_info(ros1):
    info = Messages(ros1).info(0, binning=(2, 1), roi=(10, 20, 200, 100))
    calibration = messages.calibration_from_camera_info(info)
    assert calibration.matrix == tuple(MATRIX.ravel())
    assert (calibration.roi, calibration.image_size) == ((10, 20, 200, 100), (100, 100))


def test_odometry_and_its_missing_halves():
    pose, twist = [1, 2, 3, 0, 0.6, 0, 0.8], [4, 5, 6, 7, 8, 9]
    whole = messages.odometry_from_message(MAKE.odometry(0.25, pose, twist, "/base"))
    assert (whole.t, whole.frame_id, whole.child_frame_id) == (EPOCH + 0.25, "odom", "base")
    np.testing.assert_allclose([*numbers_from_pose(whole.pose), *whole.twist], pose + twist)
    assert messages.odometry_from_message(MAKE.odometry(0, [0] * 7, twist)).pose is None
    assert messages.odometry_from_message(MAKE.odometry(0, pose, [np.nan] * 6)).twist is None
    with pytest.raises(InputError, match="NaN"):
        messages.odometry_from_message(MAKE.odometry(0, [np.nan, *pose[1:]], twist))


def test_a_bad_transform_does_not_cost_the_good_ones():
    message = MAKE.tf(0, ("a", "b", [0] * 7), ("/a", "c", [1, 0, 0, 0, 0, 0, 1]))
    entries = messages.transforms_from_message(message)
    assert next(entries)[:2] == ("a", "c")
    with pytest.raises(InputError, match="'a' to 'b': the quaternion is zero"):
        next(entries)
