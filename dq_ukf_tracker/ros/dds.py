"""The environment that DDS reads when a node starts."""

from __future__ import annotations

import os
import random
import socket
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from ..errors import InputError

# Kilted, whose rclpy is version 9, renamed the variable and warns of the old name.
PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_RCLPY_OF_KILTED = 9
_TRANSPORT_VARIABLES = (*PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS")
_WORKING_FOLDER_PROFILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")
_REMOTE_VARIABLES = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE", "CYCLONEDDS_URI")

# Higher domains have ports among those that Linux hands out at random.
_DOMAINS = range(1, 102)


def config_file(name: str) -> Path:
    """A file of the package's config folder: in a checkout, a colcon workspace or a pip prefix."""
    parents = Path(__file__).resolve().parents
    for folder in parents[2], *(prefix / "share" / "dq_ukf_tracker" for prefix in parents):
        if (folder / "config" / name).is_file():
            return folder / "config" / name
    raise InputError(f"config/{name} is missing from the installation; install the package again")


def large_image_profile(environment: Mapping[str, str]) -> dict[str, str]:
    """The variable that selects our Fast DDS profile. Empty if the user has chosen otherwise."""
    if any(map(environment.get, _TRANSPORT_VARIABLES)):
        return {}
    if any(map(os.path.exists, _WORKING_FOLDER_PROFILES)):
        return {}
    try:
        renamed = int(metadata.version("rclpy").split(".")[0]) >= _RCLPY_OF_KILTED
    except metadata.PackageNotFoundError:
        renamed = False  # the old name still works
    return {PROFILE_VARIABLES[renamed]: str(config_file("fastdds.xml"))}


def large_image_advice(middleware: str) -> str:
    """What to do about images that get lost, under the RMW implementation of this name."""
    if middleware.startswith(("rmw_fastrtps", "rmw_fastdds")):
        return "give a best-effort camera's driver the Fast DDS profile config/fastdds.xml"
    return "make the camera's driver publish reliably, or enlarge the middleware's buffers"


def isolated(environment: Mapping[str, str]) -> dict[str, str]:
    """A copy under which nodes stay on this host, in a domain that is not in use."""
    # A profile may name peers on other hosts.
    dropped = (*_TRANSPORT_VARIABLES, *_REMOTE_VARIABLES, "ROS_LOCALHOST_ONLY")
    kept = {name: value for name, value in environment.items() if name not in dropped}
    if environment.get("ROS_DISTRO") == "humble":  # later distributions deprecate it
        kept["ROS_LOCALHOST_ONLY"] = "1"
    domains = [d for d in _DOMAINS if str(d) != environment.get("ROS_DOMAIN_ID")]
    random.SystemRandom().shuffle(domains)
    domain = next(filter(_is_unused, domains), None)
    if domain is None:
        raise InputError("every ROS domain is in use on this host, or loopback is down")
    return kept | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": str(domain)}


def isolate_this_process() -> None:
    """Call it before `rclpy.init`. Child processes then join the same domain."""
    environment = isolated(os.environ)
    os.environ.clear()
    os.environ.update(environment)


def _is_unused(domain: int) -> bool:
    """Whether the RTPS ports of multicast discovery and of the first participant are free."""
    try:
        for offset in 0, 10:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", 7400 + 250 * domain + offset))
    except OSError:
        return False
    return True
