"""Subscriptions that are read in batches, and that suit themselves to whoever publishes."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from ..events import NO_SUBSCRIPTION_EVENTS

HAS_MESSAGE_INFO = hasattr(Subscription, "CallbackType")  # since Iron


class _Gate(CallbackGroup):
    """The executor does not wait on a subscription whose group says that it cannot run."""

    is_open = False

    def can_execute(self, entity: Any) -> bool:
        return self.is_open

    def beginning_execution(self, entity: Any) -> bool:
        return True

    def ending_execution(self, entity: Any) -> None:
        pass


class BatchedSubscription:
    """Messages stay in the middleware's queue until `drain` passes them to `handle`.

    A round of rclpy's executor costs several times more than reading a message, so a message
    starts one only after `wake_with`. With `raw`, messages are passed as their bytes.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        kind: type,
        qos: QoSProfile,
        handle: Callable[[Any], None],
        raw: bool = True,
    ) -> None:
        self._node, self._name, self._kind, self._qos = node, topic, kind, qos
        self._handle, self._raw = handle, raw
        self._gate = _Gate()
        self._on_wake: Callable[[], None] | None = None
        self._subscription: Any = None

    def open(self) -> None:
        if self._subscription is None:
            callback: Any = self._woken if HAS_MESSAGE_INFO else lambda m: self._woken(m, {})
            self._subscription = self._node.create_subscription(
                self._kind,
                self._name,
                callback,
                self._qos,
                callback_group=self._gate,
                event_callbacks=NO_SUBSCRIPTION_EVENTS,
                raw=self._raw,
            )

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def wake_with(self, callback: Callable[[], None] | None) -> None:
        """Have each message handled as it arrives, and then `callback` called. None: no longer."""
        self._on_wake, self._gate.is_open = callback, callback is not None

    def drain(self) -> None:
        if self._subscription is None:
            return
        # What the executor itself does, from Humble on; rclpy has no public way to take a message.
        with self._subscription.handle:
            take = self._subscription.handle.take_message
            for _ in range(self._qos.depth):  # or a flood would keep images from being tracked
                if (taken := take(self._kind, self._raw)) is None:
                    break
                self._receive(*taken)

    def _woken(self, message: Any, info: dict[str, Any]) -> None:
        self._receive(message, info)
        if self._on_wake:
            self._on_wake()

    def _receive(self, message: Any, info: dict[str, Any]) -> None:
        self._handle(message)


class MatchedSubscription(BatchedSubscription):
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
        handle: Callable[[Any], None],
        raw: bool = True,
    ) -> None:
        qos = QoSProfile(
            depth=depth,
            reliability=ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.VOLATILE,
        )
        super().__init__(node, topic, types[0], qos, handle, raw)
        self.topic = node.resolve_topic_name(topic)
        self.count = 0
        self.lost = 0  # sent, but never received; known only if there is one publisher
        self.counts_lost = (
            HAS_MESSAGE_INFO  # False once a message has come without a sequence number
        )
        self._sequence: int | None = None
        self._publishers = 0
        self._heard_at = -math.inf
        self._types = {f"{t.__module__.split('.')[0]}/msg/{t.__name__}": t for t in types}
        self._offered_types: list[str] = []

    @property
    def silence_s(self) -> float:
        """Since the last message. Infinite before the first."""
        return time.monotonic() - self._heard_at

    @property
    def has_publisher(self) -> bool:
        return not self._types.keys().isdisjoint(self._offered_types)

    def close(self) -> None:
        super().close()
        self._sequence = None

    def match(self) -> None:
        """Call it only while the subscription is open."""
        offers = self._node.get_publishers_info_by_topic(self.topic)
        self._publishers = len(offers)
        self._offered_types = sorted({offer.topic_type for offer in offers})
        kind = next((name for name in self._types if name in self._offered_types), None)
        if kind is None:
            return
        profiles = [offer.qos_profile for offer in offers if offer.topic_type == kind]
        reliable = all(p.reliability == ReliabilityPolicy.RELIABLE for p in profiles)
        latched = all(p.durability == DurabilityPolicy.TRANSIENT_LOCAL for p in profiles)
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        present = (self._kind, self._qos.reliability, self._qos.durability)
        if (self._types[kind], reliability, durability) != present:
            self.drain()
            self.close()
            self._kind = self._types[kind]
            self._qos.reliability, self._qos.durability = reliability, durability
            self.open()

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

    def _receive(self, message: Any, info: dict[str, Any]) -> None:
        before, self._sequence = self._sequence, info.get("publication_sequence_number")
        self.counts_lost &= self._sequence is not None  # Cyclone DDS and Humble give none
        if before and self._sequence and self._publishers == 1:
            self.lost += max(self._sequence - before - 1, 0)
        self.count += 1
        self._heard_at = time.monotonic()
        self._handle(message)
