"""Tables of observations, odometry and tracks, as people save them."""

import re

import numpy as np
import pytest
from user_files import MATRIX, SAVED_FORMS, save

from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.files.poses import numbers_from_pose
from dq_ukf_tracker.files.recordings.observations import observations_recording
from dq_ukf_tracker.files.recordings.odometry import read_odometry
from dq_ukf_tracker.files.results.tracks import TrackWriter, read_track
from dq_ukf_tracker.sensors.cameras.camera import Camera
from dq_ukf_tracker.tracking.estimate import Estimate, Status
from dq_ukf_tracker.vision.markers.targets import Target, Targets

TABLE = """\
t,target,point,u,v
1700000000.25,box,0,10.5,20.125
1700000000.25,box,1,-3.0,1e-3
1700000000.50,,,,
1700000000.75,box,0,11.5,21.0
"""
FRAMES = [
    (1700000000.25, {"box": ([0, 1], [[10.5, 20.125], [-3, 0.001]])}),
    (1700000000.5, {}),
    (1700000000.75, {"box": ([0], [[11.5, 21]])}),
]
ROWS = TABLE.splitlines(keepends=True)
BOX = Target("box", points={0: np.zeros(3), 1: np.ones(3)})


def frames(folder, content):
    path, camera = save(folder, "seen.csv", content), Camera(320, 240, MATRIX)
    recording = observations_recording(path, Targets((BOX,)), {"": camera})
    return [
        (t, {name: (points.ids, points.readings.tolist()) for name, points in seen.items()})
        for t, seen, *_ in recording.frames
    ]


def restamped(heading, factor, start=1700000000):
    def stamp(match):
        return str((start * 100 + int(match[1])) * factor // 100)

    return heading + re.sub(r"1700000000\.(\d+)", stamp, TABLE)[1:]


TYPED_FORMS = {
    "capitals and spaces": TABLE.upper().replace(",", " , "),
    "a title and blank rows": "Run 3, time t in seconds\n\n" + TABLE.replace("\n", "\n,,,,\n"),
    "comments": "# " + TABLE + "# the end\n",
    "semicolons": "sep=;\n" + TABLE.replace(",", ";").replace(".", ","),
    "pasted": f"```csv\n{TABLE}```\n",
    "tabs": TABLE.replace(",", "\t"),
    "spaces": TABLE.replace(",", "   "),
    "quoted decimal commas": re.sub(r"[^,\n]+", lambda m: f'"{m[0].replace(".", ",")}"', TABLE),
    "other order": "".join(",".join(row[:-1].split(",")[::-1]) + "\n" for row in ROWS),
    "an index column": "".join(f"{i or ''},{row}" for i, row in enumerate(ROWS)),
    "units": TABLE.replace("t,target,point,u,v", "Time (s),target,point,u [px],v [px]"),
    "a bare stamp": TABLE.replace(",,,,", ""),
    "whole numbers as floats": TABLE.replace("box,1", "box,1.0"),
    "two files joined": "".join([*ROWS[:3], ROWS[0], *ROWS[3:]]),
    "rows out of order": "".join(ROWS[i] for i in (0, 4, 1, 3, 2)),
    "nanoseconds": restamped("t", 10**9),
    "named milliseconds": restamped("t [ms]", 1000),
    "named microseconds": restamped("#timestamp_us", 10**6),
}


@pytest.mark.parametrize("form", [*SAVED_FORMS, *TYPED_FORMS])
def test_every_form_gives_the_same_frames(tmp_path, form):
    content = TYPED_FORMS[form] if form in TYPED_FORMS else SAVED_FORMS[form](TABLE)
    assert frames(tmp_path, content) == FRAMES


def test_nanoseconds_from_zero_are_told_by_their_steps(tmp_path):
    assert [t for t, _ in frames(tmp_path, restamped("t", 10**9, start=0))] == [0.25, 0.5, 0.75]


@pytest.mark.parametrize(("columns", "kind"), [("x,y,z", "positions"), ("bx,by,bz", "bearings")])
def test_positions_and_bearings_need_no_camera(tmp_path, columns, kind):
    path = save(tmp_path, "seen.csv", f"t,target,point,{columns}\n0,box,1,1,2,3\n")
    (frame,) = observations_recording(path, Targets((BOX,)), {"": None}).frames
    assert (frame.seen["box"].kind, frame.seen["box"].readings.tolist()) == (kind, [[1, 2, 3]])


def test_an_unknown_target_is_skipped_with_a_word(tmp_path, caplog):
    assert frames(tmp_path, TABLE + "1700000000.75,bocs,0,1.0,1.0\n") == FRAMES
    assert "'bocs' is unknown" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (restamped("t", 1000), r"unit in doubt; head the column t \[s\], t \[ms\]"),
        (restamped("t", 10**6, start=0), "unit in doubt"),
        (TABLE.replace(".", ","), "line 2 has more cells.*semicolons"),
        (TABLE.replace("10.5", '"1,234"'), "line 2: u is '1,234'.*both points and commas"),
        (TABLE.replace("11.5", "NaN"), "line 5: u is nan"),
        (TABLE.replace(",21.0", ""), "line 5: v is empty"),
        (TABLE.replace("box,1", "box,0"), "line 3: point 0 of box is given twice"),
        (TABLE.replace("1700000000.50", "12:30:05"), "line 4: t is '12:30:05'"),
        (TABLE.replace("1700000000.50", "#VALUE!"), "line 4: t is '#VALUE!'"),
        (TABLE.replace("point", "pont"), "column point is missing"),
        (TABLE.replace("u,v", "u,u"), "two columns are named u"),
        (TABLE.replace("u,v", "u,v,x,y,z"), "just one of"),
        (TABLE.replace("u,v", "x [mm],y [mm],z [mm]"), "column x is in mm"),
        ("".join(ROWS[1:]), "no header"),
        (ROWS[0], "no rows"),
        (TABLE + "0" * 200_000, "line 6 is over 100,000 characters"),
    ],
    ids=range(16),
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"seen.csv: .*{message}"):
        frames(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "has_pose", "has_twist"),
    [
        ("t,x,y,z,qx,qy,qz,qw,vx,vy,vz,wx,wy,wz\n0.5,1,2,3,0,0.6,0,0.8,4,5,6,7,8,9", True, True),
        ("t,x,y,z,qx,qy,qz,qw,vx,vy,vz,wx,wy,wz\n0.5,,,,,,,,4,5,6,7,8,9", False, True),
        ("t,wx,wy,wz,vx,vy,vz\n0.5,7,8,9,4,5,6", False, True),
        ("t,qw,qx,qy,qz,x,y,z\n0.5,0.8,0,0.6,0,1,2,3", True, False),
        ("# ground truth\n0.5 1 2 3 0 0.6 0 0.8", True, False),
        ("# timestamp tx ty tz qx qy qz qw\n0.5 1 2 3 0 0.6 0 0.8", True, False),
    ],
)
def test_odometry_with_pose_or_twist_or_both(tmp_path, text, has_pose, has_twist):
    (sample,) = read_odometry(save(tmp_path, "odometry.csv", text))
    assert (sample.t, sample.pose is not None, sample.twist is not None) == (
        0.5,
        has_pose,
        has_twist,
    )
    if has_pose:
        np.testing.assert_allclose(numbers_from_pose(sample.pose), [1, 2, 3, 0, 0.6, 0, 0.8])
    if has_twist:
        assert sample.twist.tolist() == [4, 5, 6, 7, 8, 9]


def test_track_files_keep_every_digit(tmp_path):
    random = np.random.default_rng(0)
    position, velocity, spin = random.normal(size=(3, 3))
    root = random.normal(0, 1e-4, (12, 12))
    covariance, orientation = root + root.T, np.array([0.8, 0, 0.6, 0])
    state = position, orientation, velocity, spin, covariance
    times = 1700000000 + np.arange(300) / 30
    with TrackWriter(tmp_path, ["unseen"]) as writer:
        for t in times[:-1]:
            writer.write(Estimate(BOX, t, Status.TRACKING, *state, residual=0.25))
        writer.write(Estimate(BOX, times[-1], Status.COASTING, *state))
        writer.write(Estimate(BOX, times[-1] + 1, Status.LOST, *state))
    header, row = (tmp_path / "box.csv").read_text().splitlines()[:2]
    assert header.startswith("t,status,x,y,z,qx,qy,qz,qw,vx,vy,vz,wx,wy,wz,cov_0_0,cov_0_1,")
    assert header.endswith(",cov_10_11,cov_11_11,residual")
    assert row.split(",")[5:9] == ["0.0", "0.6", "0.0", "0.8"]
    track, poses = read_track(tmp_path / "box.csv"), read_track(tmp_path / "box.tum")
    for read in track, poses:
        np.testing.assert_array_equal(read.t, times)
        np.testing.assert_array_equal(read.position[-1], position)
        np.testing.assert_array_equal(read.orientation[-1], orientation)
    np.testing.assert_array_equal(track.twist[0], [*velocity, *spin])
    np.testing.assert_array_equal(track.covariance[0], covariance)
    np.testing.assert_array_equal(track.residual[-2:], [0.25, np.nan])
    assert track.status[-2:] == ["tracking", "coasting"]
    assert [len(read_track(tmp_path / f"unseen.{kind}").t) for kind in ("csv", "tum")] == [0, 0]
