"""A ROS 1 or ROS 2 bag as topics and messages, without ROS.

Only the storage files count, so `metadata.yaml` and embedded message definitions may be missing.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import logging
import re
import struct
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ...errors import InputError
from ..config.yaml_file import read_yaml
from ..fields import Fields
from ..text import located, natural_key
from .messages import stamp_seconds
from .storage import compression, mcap, ros1, sqlite
from .storage.base import Storage

_STORAGES: dict[bytes, Callable[[Path, Path], Storage]] = {
    mcap.MAGIC: mcap.McapStorage,
    ros1.MAGIC: ros1.Ros1Storage,
    sqlite.MAGIC: sqlite.open_sqlite,
}
_FILE_NAME = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.bz2|\.active)?", re.IGNORECASE)
_METADATA_KEY = "rosbag2_bagfile_information"
TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")

_LOOK_AHEAD = 10  # messages searched for a stamp before a topic is taken to have none
_CLOCK_START = 0.5  # s; a zero stamp this close to where the clock stood is a true one

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Topic:
    name: str
    type: str  # such as sensor_msgs/msg/Image, for ROS 1 too
    count: int


class Packet(NamedTuple):
    """A message that is not yet deserialised."""

    topic: Topic
    recorded: float  # s, on the recorder's clock
    data: memoryview
    is_ros1: bool

    @property
    def after_stamp(self) -> memoryview:
        """What follows the header's stamp: after ROS 1's sequence number or ROS 2's preamble."""
        return self.data[12:]

    def message(self) -> Any:
        """Its arrays are read-only views of `data`."""
        store = _typestore(self.is_ros1)
        deserialize = store.deserialize_ros1 if self.is_ros1 else store.deserialize_cdr
        try:
            return deserialize(self.data, self.topic.type)
        except (SerdeError, struct.error, ValueError, AssertionError, IndexError, KeyError):
            raise InputError(f"the message is not a valid {self.topic.type}") from None


def is_bag(path: str | Path) -> bool:
    path = Path(path)
    if path.is_dir():
        return bool(_files_in(path))
    return bool(_FILE_NAME.fullmatch(path.name)) or path.name == "metadata.yaml"


class Bag:
    """A storage file, or a folder of the files of a split recording."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).parent if Path(path).name == "metadata.yaml" else Path(path)
        self._clock_offsets: dict[str, float | None] = {}  # stamp less time of recording
        self._skipped: Counter[str] = Counter()
        files = _files_in(self.path) if self.path.is_dir() else [self.path]
        if not files:
            raise InputError(f"{self.path}: the folder holds no .mcap, .db3 or .bag file")
        _warn_of_missing(self.path, files)
        with contextlib.ExitStack() as copies:
            opened = [_open(file, copies, is_alone=len(files) == 1) for file in files]
            self._copies = copies.pop_all()
        self._storages = [storage for storage in opened if storage]
        self.topics: dict[str, Topic] = {}  # those with at least one message
        for storage in self._storages:
            for channel, (name, kind) in storage.channels.items():
                topic = self.topics.get(name, Topic(name, kind, 0))
                if storage.counts[channel] and kind == topic.type:
                    self.topics[name] = Topic(name, kind, topic.count + storage.counts[channel])

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        self._copies.close()
        for topic, count in self._skipped.items():
            if count > 1:
                log.warning(f"{topic}: {count} messages were skipped in all")

    def packets(self, topics: Collection[str]) -> Iterator[Packet]:
        """The messages of these topics in the order of their recording."""
        for storage in self._storages:
            wanted = {
                channel: self.topics[name]
                for channel, (name, kind) in storage.channels.items()
                if name in topics and name in self.topics and self.topics[name].type == kind
            }
            with located(storage.label):
                for time, channel, data in storage.records(wanted) if wanted else ():
                    try:
                        if not storage.is_ros1 and data[:4] == compression.ZSTD_MAGIC:
                            data = compression.decompress(data, "zstd")
                    except compression.DamageError:
                        storage.report_damage()
                    else:
                        yield Packet(wanted[channel], time / 10**9, data, storage.is_ros1)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Topic, stamp and message. A malformed message is reported and skipped."""
        for packet in self.packets(topics):
            try:
                message = packet.message()
            except InputError as error:
                self.skip(packet.topic.name, error)
            else:
                yield packet.topic.name, self.stamp(packet, message), message

    def stamp(self, packet: Packet, message: Any) -> float:
        """The header's stamp. If that is zero, the time of recording on the stamps' clock."""
        if not hasattr(message, "header"):
            return packet.recorded
        topic, stamp = packet.topic.name, stamp_seconds(message.header.stamp)
        if stamp:
            self._clock_offsets[topic] = stamp - packet.recorded
            return stamp
        if topic not in self._clock_offsets:
            self._clock_offsets[topic] = self._first_offset(topic)
        offset = self._clock_offsets[topic]
        if offset is not None and abs(packet.recorded + offset) < _CLOCK_START:
            return 0.0
        log.warning(f"{topic} has zero header stamps; using the time of recording for those")
        return packet.recorded + (offset or 0.0)

    def skip(self, topic: str, error: InputError) -> None:
        """Count a message that cannot be used, and report the topic's first."""
        self._skipped[topic] += 1
        if self._skipped[topic] == 1:
            log.warning(f"{topic}: skipping a message: {error}")

    def _first_offset(self, topic: str) -> float | None:
        for packet in itertools.islice(self.packets([topic]), _LOOK_AHEAD):
            with contextlib.suppress(InputError):
                if stamp := stamp_seconds(packet.message().header.stamp):
                    return stamp - packet.recorded
        return None


def _open(label: Path, copies: contextlib.ExitStack, is_alone: bool) -> Storage | None:
    path, head = label, _head(label)
    if compression.is_packed(head):
        path = Path(copies.enter_context(tempfile.TemporaryDirectory()), label.stem)
        compression.unpack_file(label, head, path)
        head = _head(path)
    for magic, storage in _STORAGES.items():
        if head.startswith(magic):
            with located(label):
                return storage(path, label)
    fault = f"{label} is {'not an MCAP, SQLite or ROS 1 bag' if head else 'empty'}"
    if is_alone:
        raise InputError(fault)
    log.warning(f"{fault}; skipping it")
    return None


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(max(map(len, _STORAGES)))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _files_in(folder: Path) -> list[Path]:
    files = {path for path in folder.glob("[!.]*") if _FILE_NAME.fullmatch(path.name)}
    # Playing a compressed bag leaves an unpacked copy beside each file.
    packed = {path for path in files if path.suffix in (".zstd", ".bz2")}
    copied = {path for path in packed if path.with_suffix("") in files}
    return sorted(files - copied, key=natural_key)


def _warn_of_missing(folder: Path, files: list[Path]) -> None:
    """The metadata, where there is any, lists the files of a split recording."""
    with contextlib.suppress(InputError):
        metadata = Fields(Fields(read_yaml(folder / "metadata.yaml")).value(_METADATA_KEY))
        present = {path.name.removesuffix(".zstd") for path in files}
        for listed in metadata.items("relative_file_paths"):
            if (name := Path(str(listed)).name).removesuffix(".zstd") not in present:
                log.warning(f"{folder / name} is missing; using the recording's other files")


@functools.cache
def _typestore(is_ros1: bool) -> Any:
    """The standard messages that we read have kept their layout in every distribution."""
    if not is_ros1:
        return get_typestore(Stores.ROS2_HUMBLE)
    store = get_typestore(Stores.ROS1_NOETIC)
    for name in set(TF_TYPES) - store.types.keys():
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return store
