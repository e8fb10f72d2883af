"""Tables of an arm's poses for a folder of stills, in the forms that people bring."""

from pathlib import Path

import numpy as np
import pytest
from point_scenes import matrix_of, placed
from scipy.spatial.transform import Rotation

from dq_ukf_tracker import InputError
from dq_ukf_tracker.files.recordings.still_poses import is_by_time, read_still_poses

STAMPS = {Path(f"stills/{k:03}.png"): float(k) for k in range(3)}
POSES = np.array([placed((0.3 * k, -2, 1), (0.4, 0.1 * k, -0.25)) for k in range(3)])
XYZ, TURNS = POSES[:, :3, 3], Rotation.from_matrix(POSES[:, :3, :3])
QUATERNIONS, NAMES = np.c_[XYZ, TURNS.as_quat()], [file.name for file in STAMPS]


def table(header, numbers, names=None, delimiter=","):
    rows = [[*map(str, row)] for row in np.asarray(numbers).tolist()]
    rows = [[name, *row] for name, row in zip(names, rows, strict=True)] if names else rows
    return "\n".join([header, *map(delimiter.join, rows)])


FORMS = {
    "by name, in any order": table("image,x,y,z,qx,qy,qz,qw", QUATERNIONS[::-1], NAMES[::-1]),
    "with folders": table("File,x,y,z,qx,qy,qz,qw", QUATERNIONS, [rf"C:\a\{n}" for n in NAMES]),
    "by number": table("image,tx,ty,tz,qw,qx,qy,qz", QUATERNIONS[:, [0, 1, 2, 6, 3, 4, 5]], "012"),
    "named, with stamps": table("image,t,x,y,z,qx,qy,qz,qw", np.c_[[7, 8, 9], QUATERNIONS], NAMES),
    "in order": table("x,y,z,rx,ry,rz", np.c_[XYZ, TURNS.as_rotvec()]),
    "with units": table(
        "X [mm];Y [mm];Z [mm];RX [deg];RY [deg];RZ [deg]",
        np.c_[1e3 * XYZ, np.degrees(TURNS.as_rotvec())],
        delimiter=";",
    ).replace(".", ","),
    "a rotation matrix": table(
        "x,y,z,r11,r12,r13,r21,r22,r23,r31,r32,r33", np.c_[XYZ, TURNS.as_matrix().reshape(3, 9)]
    ),
    "bare quaternions": table("", QUATERNIONS, NAMES, " "),
    "bare 3x4 matrices": table("# poses", POSES[:, :3].reshape(3, 12), delimiter=" "),
    "bare 4x4 matrices": table("", POSES.reshape(3, 16)),
    "stacked matrices": table("", POSES.reshape(12, 4), delimiter="\t"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_poses(tmp_path, form):
    (path := tmp_path / "hand.csv").write_text(FORMS[form])
    samples = read_still_poses(path, STAMPS)
    assert not is_by_time(path) and [sample.t for sample in samples] == [0, 1, 2]
    assert np.array([matrix_of(sample.pose) for sample in samples]) == pytest.approx(POSES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("x,y,z,qx,qy,qz,qw", QUATERNIONS[:2]), "2 poses for 3 images"),
        (table("", QUATERNIONS, ["a.png", "b.png", "c.png"]), "none of the images, but 'a.png'"),
        (table("", QUATERNIONS, NAMES[:1] * 3), "line 3: 000.png has a second pose"),
        (table("", QUATERNIONS[:, ::-1]), "length is not 1"),
        (table("x,y,z,roll,pitch,yaw", QUATERNIONS[:, :6]), "Euler angles"),
        (table("x,y,z,rx,ry,rz", np.c_[XYZ, np.degrees(TURNS.as_rotvec())]), "for degrees"),
        (table("x [in],y,z,rx,ry,rz", QUATERNIONS[:, :6]), "column x is in in"),
        (table("", POSES.swapaxes(1, 2).reshape(3, 16)), "row by row"),
        (table("a,b,c,d,e,f,g", QUATERNIONS), "header 'a,b,c,d,e,f,g' is not known"),
        ("nothing here", "no header row"),
    ],
)
def test_a_fault_is_named(tmp_path, text, cause):
    (path := tmp_path / "hand.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_still_poses(path, STAMPS)


def test_an_image_without_a_pose_is_reported_and_stamped_tables_stay_odometry(tmp_path, caplog):
    (path := tmp_path / "hand.csv").write_text(table("", QUATERNIONS[::2], NAMES[::2]))
    assert [sample.t for sample in read_still_poses(path, STAMPS)] == [0, 2]
    assert "such as 001.png" in caplog.text
    for header in "t,x,y,z,qx,qy,qz,qw", "t,vx,vy,vz,wx,wy,wz,speed", "":
        path.write_text(table(header, np.c_[[0, 1, 2], QUATERNIONS]))
        assert is_by_time(path)
