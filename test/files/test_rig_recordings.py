"""A rig's file, and recordings of several cameras."""

import cv2
import numpy as np
import pytest
import yaml
from user_files import EPOCH, Messages, save, tag_image, write_bag

from dq_ukf_tracker import InputError, Target, Targets, Tracker
from dq_ukf_tracker.algebra import dual_quaternion as dq
from dq_ukf_tracker.files.config.inputs import InputSettings
from dq_ukf_tracker.files.config.rig import read_rig, rig_for
from dq_ukf_tracker.files.recordings.bag_topics import TopicChoice
from dq_ukf_tracker.files.recordings.source import Source, open_recording

QUARTER_TURN = [[0, 0, -1, 0.5], [0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
TARGETS = Targets((Target("box", points={0: np.zeros(3)}),))
TABLE = "t,camera,target,point,u,v\n0,cam1,box,0,1,2\n0,cam0,box,0,3,4\n0.1,CAM2,,,,\n"


def camchain(folder, count=3, step=QUARTER_TURN):
    chain = {
        f"cam{k}": {
            "intrinsics": [300 + k, 300 + k, 159.5, 119.5],
            "distortion_model": "radtan",
            "distortion_coeffs": [0, 0, 0, 0],
            "resolution": [320, 240],
            "rostopic": f"/view{k}/image",
            "timeshift_cam_imu": 0.02 - 0.01 * k,
        }
        | ({"T_cn_cnm1": step} if k else {})
        for k in range(count)
    }
    return str(save(folder, "camchain.yaml", yaml.safe_dump(chain)))


def read(path, camera_file="", **options):
    source = Source(path, InputSettings(camera_file=camera_file), **options)
    with open_recording(source, TARGETS, Tracker(TARGETS)) as recording:
        frames = [(round(f.t % EPOCH, 3), f.frame_id, f.camera.focal_px) for f in recording.frames]
    return frames, recording.cameras


def test_the_chain_gives_each_camera_in_the_first_ones_frame(tmp_path):
    rig = read_rig(camchain(tmp_path))
    places = [dq.translation(camera.first_from_camera) for camera in rig]
    np.testing.assert_allclose(places, [[0, 0, 0], [0, 0, 0.5], [0.5, 0, 0.5]], atol=1e-12)
    assert [camera.time_offset_s for camera in rig] == pytest.approx([0, 0.01, 0.02])


def test_topics_choose_their_cameras_and_the_first_topic_is_the_reference(tmp_path):
    rig = rig_for(camchain(tmp_path), ["/view2/image/compressed", "/view1/image"])
    assert [camera.name for camera in rig] == ["cam2", "cam1"]
    np.testing.assert_allclose(dq.translation(rig[1].first_from_camera), [0.5, 0, 0], atol=1e-12)
    assert rig[1].time_offset_s == pytest.approx(-0.01)


def test_a_place_that_is_no_rigid_transform_is_refused(tmp_path):
    with pytest.raises(InputError, match="cam1: T_cn_cnm1 is no rigid transform"):
        read_rig(camchain(tmp_path, step=np.transpose(QUARTER_TURN).tolist()))


def test_a_table_gives_a_frame_for_each_camera_and_time(tmp_path):
    table, rig = save(tmp_path, "seen.csv", TABLE), camchain(tmp_path)
    frames, cameras = read(table, rig)
    assert frames == [(0, "cam0", 300), (0, "cam1", 301), (0.1, "cam2", 302)]
    assert [camera.frame_id for camera in cameras] == ["cam0", "cam1", "cam2"]
    assert read(table, f"{rig}:cam1") == ([(0, "cam1", 301)], ())


@pytest.mark.parametrize(
    ("count", "message"), [(2, "line 4: the rig has no camera .cam2"), (1, "calibration is of one")]
)
def test_a_tables_unknown_camera_is_named(tmp_path, count, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, "seen.csv", TABLE), camchain(tmp_path, count))


@pytest.mark.parametrize(
    ("table", "choice", "message"),
    [
        (TABLE.replace("CAM2", ""), "", "line 4: camera is empty; each row needs one of cam0"),
        (TABLE.replace("CAM2", "cam0"), ":cam2", "no row of the table has the camera cam2"),
        ("t,target,point,u,v\n0,box,0,1,2\n", "", "choose one.*seen.csv a column camera"),
    ],
)
def test_a_table_that_lacks_its_cameras_name_is_refused(tmp_path, table, choice, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, "seen.csv", table), camchain(tmp_path) + choice)


def test_folders_are_merged_in_order_of_time(tmp_path):
    for name, stamps in ("a", (1.0, 1.2)), ("b", (1.1, 1.2)):
        (tmp_path / name).mkdir()
        for t in stamps:
            cv2.imwrite(str(tmp_path / name / f"{t:.3f}.png"), tag_image())
    options = {"more_paths": (tmp_path / "b",), "stamps": "names", "stamps_unit": "s"}
    frames, _ = read(tmp_path / "a", camchain(tmp_path, 2), **options)
    assert frames == [(1, "cam0", 300), (1.1, "cam1", 301), (1.2, "cam0", 300), (1.2, "cam1", 301)]
    with pytest.raises(InputError, match=r"images from 2 cameras, but .* describes 3"):
        read(tmp_path / "a", camchain(tmp_path, 3), **options)


def test_a_bags_late_camera_takes_its_place_in_time(tmp_path):
    make, entries = Messages(), []
    for k, latency_s in enumerate((0.0, 0.1)):
        entries.append((0, f"/view{k}/camera_info", make.info(0)))
        for t in 0.02 * k + np.array([0, 0.04]):
            image = make.image(t, tag_image())
            image.header.frame_id = f"eye{k}"
            entries.append((t + latency_s, f"/view{k}/image", image))
    bag = write_bag(tmp_path / "bag", sorted(entries, key=lambda entry: entry[0]))
    topics = TopicChoice(("/view0/image", "/view1/image"))
    frames, cameras = read(bag, topics=topics)
    assert [f[:2] for f in frames] == [(0, "eye0"), (0.02, "eye1"), (0.04, "eye0"), (0.06, "eye1")]
    assert cameras[1].first_from_camera is None  # TF is to place it
    frames, cameras = read(bag, camchain(tmp_path), topics=topics)
    assert frames[:2] == [(0, "eye0", 300), (0.02, "cam1", 301)]
