"""The structure of a ROS 2 parameter file: namespaces, nodes, and nested or dotted names."""

from __future__ import annotations

from typing import Any

from ..fields import plain_key


def node_sections(content: Any, node: str = "") -> dict[str, dict[str, Any]]:
    """Each node's parameters by their dotted names, under the node's full name or pattern."""
    sections: dict[str, dict[str, Any]] = {}
    for key, value in content.items() if isinstance(content, dict) else ():
        if plain_key(key) == "ros__parameters":
            sections[node] = dotted(value) if isinstance(value, dict) else {}
        else:
            sections |= node_sections(value, f"{node}/{key.strip('/')}")
    return sections


def dotted(block: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in block.items():
        name = prefix + plain_key(key)
        flat |= dotted(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat
