"""A subscription that suits itself to whoever publishes."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

HAS_MESSAGE_INFO = hasattr(Subscription, "CallbackType")  # since Iron


class MatchedSubscription:
    """Takes its type and QoS from the topic's publishers, each time that `match` is called.

    No one QoS will do. A reliable subscriber hears no best-effort camera, a best-effort one loses
    large images that a reliable camera would send again, and only a transient-local one gets what
    was latched before it started. Of `types`, the first is tried until a publisher shows.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        types: Sequence[type],
        depth: int,
        callback: Callable[[Any], None],
    ) -> None:
        self.topic = node.resolve_topic_name(topic)
        self.count = 0
        self.lost = 0  # sent, but never received; known only if there is one publisher
        self._sequence: int | None = None
        self._publishers = 0
        self._heard_at = -math.inf
        self._node, self._name, self._depth, self._callback = node, topic, depth, callback
        self._types = {f"{t.__module__.split('.')[0]}/msg/{t.__name__}": t for t in types}
        self._offered_types: list[str] = []
        self._choice = (types[0], ReliabilityPolicy.BEST_EFFORT, DurabilityPolicy.VOLATILE)
        self._subscription = self._subscribe()

    @property
    def silence_s(self) -> float:
        """Since the last message. Infinite before the first."""
        return time.monotonic() - self._heard_at

    @property
    def has_publisher(self) -> bool:
        return not self._types.keys().isdisjoint(self._offered_types)

    def match(self) -> None:
        offers = self._node.get_publishers_info_by_topic(self.topic)
        self._publishers = len(offers)
        self._offered_types = sorted({offer.topic_type for offer in offers})
        kind = next((name for name in self._types if name in self._offered_types), None)
        if kind is None:
            return
        profiles = [offer.qos_profile for offer in offers if offer.topic_type == kind]
        reliable = all(p.reliability == ReliabilityPolicy.RELIABLE for p in profiles)
        latched = all(p.durability == DurabilityPolicy.TRANSIENT_LOCAL for p in profiles)
        choice = (
            self._types[kind],
            ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        if choice != self._choice:
            self._node.destroy_subscription(self._subscription)
            self._choice, self._sequence = choice, None
            self._subscription = self._subscribe()

    def why_silent(self) -> str:
        """As far as the graph tells."""
        if not self._offered_types:
            similar = self._alternatives()
            hint = f"; did you mean {' or '.join(similar[:4])}?" if similar else ""
            return f"nobody publishes {self.topic}{hint}"
        if not self.has_publisher:
            return f"{self.topic} is {self._offered_types[0]}, not {' or '.join(self._types)}"
        return f"{self.topic} has a publisher, but nothing arrives"

    def _alternatives(self) -> list[str]:
        """The published topics of our types, less the outputs of tracker nodes."""
        topics = dict(self._node.get_topic_names_and_types())
        trackers = tuple(
            t.removesuffix("debug_image") for t in topics if t.endswith("/debug_image")
        )
        return sorted(
            topic
            for topic, types in topics.items()
            if self._types.keys() & types
            and not topic.startswith(trackers)
            and self._node.count_publishers(topic)
        )

    def _subscribe(self) -> Any:
        kind, reliability, durability = self._choice
        qos = QoSProfile(depth=self._depth, reliability=reliability, durability=durability)
        callback: Any = self._receive_numbered if HAS_MESSAGE_INFO else self._receive
        return self._node.create_subscription(kind, self._name, callback, qos)

    def _receive_numbered(self, message: Any, info: dict[str, Any]) -> None:
        before, self._sequence = self._sequence, info.get("publication_sequence_number")
        if before and self._sequence and self._publishers == 1:
            self.lost += max(self._sequence - before - 1, 0)
        self._receive(message)

    def _receive(self, message: Any) -> None:
        self.count += 1
        self._heard_at = time.monotonic()
        self._callback(message)
