"""Bags as recorders leave them."""

import bz2
import shutil
import sqlite3
import struct
import subprocess
import sys

import numpy as np
import pytest
from user_files import (
    CAMERA_YAML,
    EPOCH,
    MATRIX,
    Messages,
    save,
    storage_file,
    tag_image,
    write_bag,
)

from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.files.config.inputs import InputSettings
from dq_ukf_tracker.files.recordings.bag import Bag
from dq_ukf_tracker.files.recordings.bag_topics import TopicChoice
from dq_ukf_tracker.files.recordings.source import Source, open_recording
from dq_ukf_tracker.files.recordings.storage import compression
from dq_ukf_tracker.sensors.cameras.camera_info import FieldOfView
from dq_ukf_tracker.vision.markers.targets import Targets

MAKE = Messages()
KINDS = [
    *(("mcap", packing) for packing in ("", "storage", "file", "message")),
    *(("sqlite3", packing) for packing in ("", "file", "message")),
    *(("ros1", packing) for packing in ("", "lz4", "bz2")),
]


class Listener:
    """Notes the motion that it is given, and waits for odometry once some has come."""

    def __init__(self):
        self.odometry, self.transforms = [], []

    def add_odometry(self, odometry):
        self.odometry.append(odometry.t)

    def add_transform(self, parent, child, pose, t):
        self.transforms.append((parent, child, t))

    def awaits_motion(self, t, frame_id):
        return bool(self.odometry) and self.odometry[-1] < t


def replay(path, listener=None, camera_file="", image="", camera_info="", odometry=""):
    topics = TopicChoice((image,), (camera_info,), odometry)
    source = Source(path, InputSettings(camera_file=camera_file), topics=topics)
    with open_recording(source, Targets(), listener or Listener()) as recording:
        yield from recording.frames


def times(path, **options):
    return [round(frame.t - EPOCH, 4) for frame in replay(path, **options)]


def count_of_true_frames(path):
    frames = list(replay(path))
    for k, frame in enumerate(frames):
        assert frame.t == pytest.approx(EPOCH + k / 10, abs=1e-6)
        np.testing.assert_array_equal(frame.gray, tag_image(k))
        np.testing.assert_array_equal(frame.camera.matrix, MATRIX)
    return len(frames)


@pytest.mark.parametrize(("storage", "packing"), KINDS)
def test_every_storage_whole_and_cut_short(tmp_path, caplog, storage, packing):
    entries = Messages(storage == "ros1").camera(60)
    # Noise keeps compression from shrinking the whole recording into one block.
    noise = np.random.default_rng(0).integers(256, size=(60, 100, 100), dtype=np.uint8)
    make = Messages(storage == "ros1")
    entries += [(k / 10, "/depth/image", make.image(k / 10, noise[k])) for k in range(60)]
    entries.sort(key=lambda entry: entry[0])
    bag = write_bag(tmp_path / "run.bag", entries, storage, packing)
    file = storage_file(bag)
    assert count_of_true_frames(bag) == count_of_true_frames(file) == 60
    assert not caplog.text
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    assert 24 <= count_of_true_frames(bag) < 60
    assert "cut short" in caplog.text


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_a_cut_sqlite_file_gives_the_rows_that_its_tree_no_longer_reaches(tmp_path, share):
    entries = [(k, "/image", MAKE.image(k, tag_image()[:35, :100])) for k in range(1000)]
    file = storage_file(write_bag(tmp_path / "bag", entries, "sqlite3"))
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * share)])
    with Bag(file) as bag:
        stamps = [t - EPOCH for _, t, _ in bag.messages(["/image"])]
    assert stamps == list(range(len(stamps)))
    assert len(stamps) > 1000 * share - 15


def test_a_ros1_recording_that_was_never_closed(tmp_path, caplog):
    bag = write_bag(tmp_path / "run.bag", Messages(ros1=True).camera(5), "ros1")
    data = bytearray(bag.read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    chunk = data.index(b"op=\5")
    header = data.rindex(b"    ", 0, chunk) + 4  # after the padding of the bag's own header
    length = header + 4 + struct.unpack_from("<I", data, header)[0]
    end = length + 4 + struct.unpack_from("<I", data, length)[0]
    data[length : length + 4] = bytes(4)
    assert count_of_true_frames(save(tmp_path, "run.bag.active", bytes(data[: end - 100]))) == 4
    assert "cut short" in caplog.text


def test_a_sqlite_recording_whose_last_messages_are_still_in_the_log(tmp_path):
    file = storage_file(write_bag(tmp_path / "bag", MAKE.camera(4), "sqlite3"))
    recorder = sqlite3.connect(file, isolation_level=None)
    last = recorder.execute("SELECT * FROM messages ORDER BY id DESC").fetchall()[0]
    recorder.execute("DELETE FROM messages WHERE id = ?", last[:1])
    recorder.execute("DROP TABLE message_definitions")
    recorder.execute("PRAGMA journal_mode = WAL")
    recorder.execute("INSERT INTO messages VALUES (?, ?, ?, ?)", last)
    shutil.copytree(tmp_path / "bag", tmp_path / "crashed")
    recorder.close()
    assert count_of_true_frames(tmp_path / "crashed") == 4


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_a_split_bag_without_metadata(tmp_path, caplog, storage):
    (bag := tmp_path / "bag").mkdir()
    for part in range(11):
        entries = Messages(storage == "ros1").camera(1, first=part)[bool(part) :]
        file = storage_file(write_bag(tmp_path / f"{part}.bag", entries, storage))
        file.rename(bag / f"run_{part}{file.suffix}")
    assert count_of_true_frames(bag) == 11
    listing = f"relative_file_paths: [run_3{file.suffix}, run_4{file.suffix}]"
    save(bag, "metadata.yaml", f"rosbag2_bagfile_information: {{{listing}}}")
    (bag / f"run_4{file.suffix}").unlink()
    (bag / f"run_10{file.suffix}").write_bytes(b"")
    assert len(times(bag)) == 9
    assert caplog.text.count("is missing") == caplog.text.count(f"4{file.suffix} is missing") == 1
    assert "is empty; skipping it" in caplog.text


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_messages_come_in_order_of_recording_though_written_topic_by_topic(tmp_path, storage):
    make = Messages(storage == "ros1")
    entries = make.camera(30) + [(k / 10, "/odom", make.odometry(k / 10)) for k in range(30)]
    with Bag(write_bag(tmp_path / "a.bag", entries, storage)) as bag:
        assert bag.topics["/odom"].count == 30
        topics = [topic for topic, _, _ in bag.messages(["/odom", "/camera/image"])]
    assert topics == ["/odom", "/camera/image"] * 30


def test_images_wait_for_late_odometry_and_transforms_are_passed_on(tmp_path):
    link = ("base", "optical", [0, 0, 0, 0, 0, 0, 1])
    entries = [(0, "/tf_static", MAKE.tf(0, link)), (0.1, "/tf", MAKE.tf(0.5, link))]
    entries += [(0, "/other_robot/tf", MAKE.tf(0, link)), *MAKE.camera(10, first=5)]
    entries += [(k / 20 + 0.4, "/odom", MAKE.odometry(k / 20)) for k in range(40)]
    listener = Listener()
    leads = [
        listener.odometry[-1] - f.t for f in replay(write_bag(tmp_path / "b", entries), listener)
    ]
    assert len(leads) == 10
    assert min(leads) >= 0
    assert listener.transforms == [("base", "optical", None), ("base", "optical", EPOCH + 0.5)]


def stamped(folder, stamps):
    entries = [(k / 25, "/image", MAKE.image(t, tag_image())) for k, t in enumerate(stamps)]
    return write_bag(folder / "bag", [*entries, (9, "/camera_info", MAKE.info(None))])


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([0, 0.08, 0.04, 0.12], [0, 0.04, 0.08, 0.12]),
        ([5, 5.04, 0, 0.04], [5, 5.04, 0, 0.04]),
        ([None, None, None], [0, 0.04, 0.08]),
        ([None, 7.04, None, 7.12], [7, 7.04, 7.08, 7.12]),
        ([-EPOCH, 0.05 - EPOCH], [-EPOCH, 0.05 - EPOCH]),
    ],
    ids=["overtaken", "looped", "zero", "some zero", "a clock that starts at zero"],
)
def test_stamps(tmp_path, caplog, stamps, expected):
    assert times(stamped(tmp_path, stamps)) == pytest.approx(expected, rel=0, abs=1e-4)
    assert ("zero header stamps" in caplog.text) == (None in stamps)


def test_a_new_calibration_applies_from_its_own_image_on(tmp_path):
    entries = MAKE.camera(4)
    entries.append(
        (0.23, "/camera/camera_info", MAKE.info(0.2, MATRIX * [[2, 1, 1], [1, 2, 1], [1, 1, 1]]))
    )
    cameras = [frame.camera for frame in replay(write_bag(tmp_path / "bag", entries))]
    assert [camera.focal_px for camera in cameras] == [300, 300, 600, 600]
    assert cameras[0] is cameras[1]


def test_several_cameras_and_odometries_are_listed_with_the_flag_that_picks(tmp_path):
    entries = MAKE.camera(1, "/left") + MAKE.camera(2, "/right")
    entries[0] = (0, "/left/camera_info", MAKE.info(0, np.zeros((3, 3))))
    entries += [(0, topic, MAKE.odometry(0)) for topic in ("/odom", "/vio", "/ground_truth")]
    bag = write_bag(tmp_path / "bag", entries)
    with pytest.raises(InputError, match=r"/left/image and /right/image; .*--image-topic"):
        times(bag)
    with pytest.raises(InputError, match=r"topics /odom and /vio; .*--odometry-topic"):
        times(bag, image="right/image")
    assert times(bag, image="right/image", odometry="none") == [0, 0.1]
    with pytest.raises(InputError, match=r"/left/image: the camera is uncalibrated"):
        times(bag, image="/left/image", odometry="/vio")
    assert times(bag, image="/left/image", odometry="/vio", camera_info="/right/camera_info") == [0]


def test_another_cameras_info_is_never_taken_unasked(tmp_path):
    bag = write_bag(tmp_path / "bag", MAKE.camera(1, "/left")[1:] + MAKE.camera(1, "/right"))
    with pytest.raises(InputError, match=r"no /left/camera_info.*--camera"):
        times(bag, image="/left/image")
    camera_file = str(save(tmp_path, "camera.yaml", CAMERA_YAML))
    assert times(bag, image="/left/image", camera_file=camera_file) == [0]


def test_bad_messages_are_skipped_and_counted(tmp_path, caplog):
    entries = MAKE.camera(4) + [(t, "/odom", MAKE.odometry(t, [np.inf] * 7)) for t in (0, 1, 2)]
    entries[2][2].height = 999
    assert times(write_bag(tmp_path / "bag", entries)) == [0, 0.2, 0.3]
    assert "skipped 1 of 4 images" in caplog.text
    assert "/odom: 3 messages were skipped" in caplog.text


def test_a_chunk_that_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr(compression, "MAX_BLOCK_BYTES", 2**24)
    with pytest.raises(InputError, match="over the limit"):
        compression.decompress(memoryview(compression.zstd.compress(bytes(2**25))), "zstd")


PEAK_MEMORY = """
import re, sys
from dq_ukf_tracker.cli.main import main
for bag in sys.argv[2:]:
    assert main(["track", bag, "--family", "4x4_50", "--size", "0.1", "--out", sys.argv[1]]) == 0
    print("peak", re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_stays_flat_on_a_bag_ten_times_as_long(tmp_path):
    image = np.pad(tag_image(), ((120, 120), (160, 160)), mode="edge")
    info = MAKE.info(0, MATRIX + np.array([[0, 0, 160], [0, 0, 120], [0, 0, 0]]), (640, 480))
    bags = []
    for count in 30, 300:
        images = ((k / 30, "/image", MAKE.image(k / 30, image)) for k in range(count))
        bags.append(write_bag(tmp_path / f"bag{count}", [(0, "/camera_info", info), *images]))
    command = [sys.executable, "-c", PEAK_MEMORY, tmp_path / "out", *bags]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    short, long = (int(line.split()[1]) for line in lines if line.startswith("peak"))
    assert long - short < 8_000  # kB; the long bag has 83,000 more


def test_a_ros_1_bag_that_was_packed_with_bzip2(tmp_path):
    plain = write_bag(tmp_path / "run.bag", Messages(ros1=True).camera(4), "ros1")
    packed = save(tmp_path, "copy.bag.bz2", bz2.compress(storage_file(plain).read_bytes()))
    assert times(packed) == times(plain)
    assert len(times(packed)) == 4


def test_a_fallback_serves_only_a_bag_without_a_calibration(tmp_path):
    def focal_px(name, entries):
        write_bag(tmp_path / name, entries)
        source = Source(tmp_path / name, InputSettings(), fallback=FieldOfView(degrees=90))
        with open_recording(source, Targets(), Listener()) as recording:
            return {round(frame.camera.focal_px) for frame in recording.frames}

    entries = MAKE.camera(3)
    assert focal_px("calibrated", entries) == {300}
    assert focal_px("no_info", [e for e in entries if "info" not in e[1]]) == {160}
    for _, topic, message in entries:
        if "info" in topic:
            message.k = np.zeros(9)
    assert focal_px("uncalibrated", entries) == {160}
