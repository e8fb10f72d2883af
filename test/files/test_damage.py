"""Whatever is done to a file, its reader gives a result or an `InputError` that names it."""

import os
import random
import re

import pytest
import test_calibration as calibrations
import test_tables as tables
import test_targets as targets
from test_bags import KINDS, replay
from user_files import Messages, save, storage_file, tag_image, write_bag

from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.files.config.calibration import read_calibration
from dq_ukf_tracker.files.config.inputs import read_parameters
from dq_ukf_tracker.files.config.targets import read_targets
from dq_ukf_tracker.files.recordings.odometry import read_odometry
from dq_ukf_tracker.files.results.tracks import read_track
from dq_ukf_tracker.files.text import located

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TRIALS = int(os.environ.get("DAMAGE_TRIALS", "150"))
WORDS = [
    *("", "0", "-1", "1e400", "1e-320", "9" * 5000, "1e11", ".nan", "inf", "²", "٣", "1_0", "0x10"),
    *("[]", "{}", "[[]]", "{a: b}", "[a]", "~", "true", "*a", "&a", "!!set", "<<", "?", "|", "%"),
    *(
        "'",
        '"',
        ",",
        ";",
        ":",
        "-",
        "#",
        "\t",
        "\n",
        "\n---\n",
        "\0",
        "\x85",
        '"\\ud800"',
        "<",
        ">",
    ),
]
ODOMETRY = (
    "t,x,y,z,qx,qy,qz,qw,vx,vy,vz,wx,wy,wz\n0,1,2,3,0,0,0,1,0,0,0,0,0,0\n1,1,2,3,0,0,0,1,,,,,,"
)


def read_camera(path):
    calibration = read_calibration(path)
    with located(path):
        return calibration.camera(), calibration.camera(320, 240, rectified=True)


SAMPLES = {
    **{name: (read_camera, text) for name, text in calibrations.FORMATS.items()},
    **{name: (read_targets, getattr(targets, name)) for name in ("OURS", "ROS1", "ROS2", "GRID")},
    "parameters": (read_parameters, targets.PARAMETERS),
    "observations": (lambda path: tables.frames(path.parent, path.read_bytes()), tables.TABLE),
    "odometry": (lambda path: list(read_odometry(path)), ODOMETRY),
    "track": (read_track, ODOMETRY),
    "tum": (read_track, "0 1 2 3 0 0 0 1\n1 1 2 3 0 0 0 1\n"),
}


def mistyped(text, chance):
    tokens = re.findall(r"[\w.+-]+|\[[^\[\]]*\]|\W", text)
    for _ in range(chance.randint(1, 3)):
        words = [i for i, token in enumerate(tokens) if token.strip(" ,:\n")] or [0]
        place = chance.choice(words) if chance.random() < 0.8 else chance.randrange(len(tokens))
        tokens[place] = chance.choice(WORDS if chance.random() < 0.7 else tokens)
    return "".join(tokens).encode()


def corrupted(data, chance):
    data = bytearray(data)
    used = [i for i in range(len(data)) if any(data[i : i + 4])]
    for _ in range(chance.randint(1, 6)):
        data[chance.choice(used)] = chance.choice([0, 255, chance.randrange(256)])
    return bytes(data[: chance.randrange(len(data))] if chance.random() < 0.3 else data)


def is_read(read, path):
    try:
        read(path)
    except InputError as error:
        assert str(path.parent) in str(error)
        return False
    return True


@pytest.mark.parametrize("name", SAMPLES)
def test_text(tmp_path, name):
    (read, text), chance = SAMPLES[name], random.Random(name)
    assert is_read(read, save(tmp_path, "file", text))
    outcomes = set()
    for trial in range(TRIALS):
        content = mistyped(text, chance) if trial % 5 else corrupted(text.encode(), chance)
        outcomes.add(is_read(read, save(tmp_path, "file", content)))
    assert False in outcomes


@pytest.mark.parametrize(("storage", "packing"), KINDS)
def test_bags(tmp_path, storage, packing):
    make, chance = Messages(storage == "ros1"), random.Random(storage + packing)
    entries = [(0, "/camera_info", make.info(0))]
    for k in range(3):
        entries.append((k, "/image", make.image(k, tag_image()[::40, ::40])))
        entries.append((k, "/odom", make.odometry(k)))
        entries.append((k, "/tf", make.tf(k, ("a", "b", [0, 0, 0, 0, 0, 0, 1]))))
    file = storage_file(write_bag(tmp_path / "run.bag", entries, storage, packing))
    whole = file.read_bytes()
    assert len(list(replay(file))) == 3
    outcomes = set()
    for _ in range(TRIALS // 5):
        file.write_bytes(corrupted(whole, chance))
        outcomes.add(is_read(lambda path: list(replay(path)), file))
    assert False in outcomes
