import socket
from pathlib import Path

import pytest

from dq_ukf_tracker.errors import InputError
from dq_ukf_tracker.ros import dds


def test_the_profile_is_chosen_unless_the_user_has_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path,) = dds.large_image_profile({}).values()
    assert "segment_size" in Path(path).read_text()
    for variable in *dds.PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS":
        assert dds.large_image_profile({variable: "mine"}) == {}
    (tmp_path / "DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert dds.large_image_profile({}) == {}


def test_isolation_leaves_no_way_to_the_robot():
    robot = {
        "PATH": "/bin",
        "ROS_DISTRO": "humble",
        "ROS_DOMAIN_ID": "7",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "ROS_STATIC_PEERS": "localhost",
        "ROS_DISCOVERY_SERVER": "localhost:11811",
        "FASTRTPS_DEFAULT_PROFILES_FILE": "peers.xml",
    }
    apart = dds.isolated(robot)
    assert apart.pop("ROS_DOMAIN_ID") not in ("0", "7")
    assert apart == {
        "PATH": "/bin",
        "ROS_DISTRO": "humble",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_LOCALHOST_ONLY": "1",
    }


def test_neither_the_users_domain_nor_one_in_use_is_taken(monkeypatch):
    free = int(dds.isolated({})["ROS_DOMAIN_ID"])
    monkeypatch.setattr(dds, "_DOMAINS", [free])
    with pytest.raises(InputError, match="in use"):
        dds.isolated({"ROS_DOMAIN_ID": str(free)})
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as participant:
        participant.bind(("127.0.0.1", 7410 + 250 * free))
        with pytest.raises(InputError, match="in use"):
            dds.isolated({})
