"""Endpoints without rclpy's default QoS event handlers, which its executor polls in every round."""

from __future__ import annotations

import importlib

try:
    _events = importlib.import_module("rclpy.event_handler")
except ImportError:  # Humble
    _events = importlib.import_module("rclpy.qos_event")

NO_PUBLISHER_EVENTS = _events.PublisherEventCallbacks(use_default_callbacks=False)
NO_SUBSCRIPTION_EVENTS = _events.SubscriptionEventCallbacks(use_default_callbacks=False)
