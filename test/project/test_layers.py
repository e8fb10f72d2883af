"""Each folder imports only from those before it, and only `ros` knows of ROS."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "dq_ukf_tracker"
LAYERS = re.findall(r"(?m)^\| `(\w+)` \|", (PACKAGE.parent / "docs/architecture.md").read_text())
ROS = re.compile(r"rclpy|cv_bridge|ament_\w+|tf2_\w+|\w+_(msgs|srvs|interfaces)")


def imports():
    """Each (file, its layer, a full name that it imports). Top-level modules are layer -1."""
    for file in PACKAGE.rglob("*.py"):
        folders = file.relative_to(PACKAGE.parent).parts[:-1]
        layer = LAYERS.index(folders[1]) if len(folders) > 1 else -1
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, layer, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), ".".join(folders))
                yield from ((file, layer, f"{module}.{alias.name}") for alias in node.names)


def test_the_manuals_table_has_every_folder():
    assert sorted(LAYERS) == sorted(file.parent.name for file in PACKAGE.glob("*/__init__.py"))


def test_no_folder_imports_from_a_later_one():
    edges = [
        (file, layer, LAYERS.index(parts[1]))
        for file, layer, name in imports()
        if (parts := name.split("."))[0] == PACKAGE.name and set(parts[1:2]) & set(LAYERS)
        if file != PACKAGE / "__init__.py"  # it gathers the public names
    ]
    assert len(edges) > 100
    assert [(file, LAYERS[used]) for file, layer, used in edges if used > layer] == []


def test_only_the_ros_folder_imports_ros():
    users = {layer for _, layer, name in imports() if ROS.fullmatch(name.split(".")[0])}
    assert users == {LAYERS.index("ros")}
