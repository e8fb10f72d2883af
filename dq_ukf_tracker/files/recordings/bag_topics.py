"""Which of a bag's topics the tracker listens to."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from .bag import TF_TYPES, Bag

IMAGE, COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
CAMERA_INFO, ODOMETRY = "sensor_msgs/msg/CameraInfo", "nav_msgs/msg/Odometry"
NO_TOPIC = "none"

# Of the right type, but never meant: depth, a simulator's truth, and what our own nodes publish.
_NOT_INPUT = re.compile(r"(?i)depth|truth|/(dq_ukf_tracker|pnp_baseline)/|/debug_image")


@dataclass(frozen=True)
class TopicChoice:
    """The user's choice of topics. Empty: find it. `NO_TOPIC`: do without."""

    images: tuple[str, ...] = ("",)  # one for each camera
    camera_infos: tuple[str, ...] = ("",)
    odometry: str = ""

    def cameras(self) -> list[tuple[str, str]]:
        """Each camera's image topic and camera info topic."""
        images, infos = self.images, self.camera_infos
        if any(infos) and len(infos) != len(images):
            raise InputError(
                f"there are {len(images)} image topics and {len(infos)} camera info topics; give"
                " --camera-info-topic once for each --image-topic, or not at all"
            )
        return list(zip(images, infos if any(infos) else [""] * len(images), strict=True))


def image_topic(bag: Bag, chosen: str) -> str:
    if chosen:
        return _named(bag, chosen, IMAGE, COMPRESSED_IMAGE)
    found = _of_type(bag, IMAGE, COMPRESSED_IMAGE)
    if not found:
        holds = f"its topics are {_listing(sorted(bag.topics))}" if bag.topics else "it is empty"
        raise InputError(f"the bag has no images; {holds}")
    return _only(_inputs(found) or found, "image", "--image-topic, or give it for each")


def camera_info_topic(bag: Bag, chosen: str, image: str) -> str:
    if chosen:
        return _named(bag, chosen, CAMERA_INFO)
    found = _of_type(bag, CAMERA_INFO)
    if not found:
        raise InputError("the bag has no camera info; give a calibration file with --camera")
    if (beside := f"{_camera_namespace(image)}/camera_info") in found:
        return beside
    # A lone camera info under another name will do, unless it may be another camera's.
    cameras = {_camera_namespace(name) for name in _of_type(bag, IMAGE, COMPRESSED_IMAGE)}
    if len(found) == len(cameras) == 1:
        return found[0]
    raise InputError(
        f"the bag has no {beside}; choose {_listing(found, 'or')} with --camera-info-topic, or give"
        " a calibration file with --camera"
    )


def odometry_topic(bag: Bag, chosen: str) -> str:
    """Empty if there is none."""
    if chosen:
        return "" if chosen == NO_TOPIC else _named(bag, chosen, ODOMETRY)
    found = _inputs(_of_type(bag, ODOMETRY))
    return _only(found, "odometry", f"--odometry-topic (or {NO_TOPIC})") if found else ""


def transform_topics(bag: Bag, image: str) -> list[str]:
    """Robots that share a bag keep their TF apart by namespace; the camera's is the one."""
    found = [name for name in _of_type(bag, *TF_TYPES) if re.search(r"/tf(_static)?$", name)]
    return [name for name in found if image.startswith(name.rpartition("/")[0] + "/")] or found


def _of_type(bag: Bag, *types: str) -> list[str]:
    return sorted(topic.name for topic in bag.topics.values() if topic.type in types)


def _inputs(names: list[str]) -> list[str]:
    return [name for name in names if not _NOT_INPUT.search(name)]


def _camera_namespace(image: str) -> str:
    return re.sub(r"/compressed(Depth)?$", "", image).rpartition("/")[0]


def _named(bag: Bag, chosen: str, *types: str) -> str:
    found = _of_type(bag, *types)
    for name in found:
        if name.strip("/") == chosen.strip("/"):
            return name
    others = f"it has {_listing(found)}" if found else "it has none at all"
    raise InputError(f"the bag has no {types[0].split('/')[-1]} messages on {chosen}; {others}")


def _only(found: list[str], what: str, flag: str) -> str:
    if len(found) > 1:
        raise InputError(f"the bag has {what} topics {_listing(found)}; choose one with {flag}")
    return found[0]


def _listing(names: Sequence[str], word: str = "and", most: int = 20) -> str:
    names = [*names[:most], f"{len(names) - most} more"] if len(names) > most else names
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else names[0]
