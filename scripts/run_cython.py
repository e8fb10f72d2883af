"""Translates kernels to C. Takes Cython's options, `--`, and pairs of a source and its C file.

Cython keeps global state, so each kernel gets a process. That is forked, since the import takes as
long as the work.
"""

import os
import sys
from typing import Any

from Cython import __version__
from Cython.Compiler import Main, ModuleNode, Optimize, ParseTreeTransforms, UtilNodes  # noqa: F401


def infer_type(node: Any, scope: Any, unmended: Any = UtilNodes.ResultRefNode.infer_type) -> Any:
    """0.29 infers no type for an attribute in `x = min(x, self.limit)`, and writes invalid C."""
    found = unmended(node, scope)
    return node.expression.infer_type(scope) if found.is_error and node.expression else found


if __version__.startswith("0."):
    UtilNodes.ResultRefNode.infer_type = infer_type
end = sys.argv.index("--")
for source, translated in zip(sys.argv[end + 1 :: 2], sys.argv[end + 2 :: 2], strict=True):
    if not os.fork():
        sys.argv[end:] = source, "-o", translated
        Main.main(command_line=True)
        os._exit(0)
    if os.wait()[1]:
        sys.exit(f"error: Cython could not translate {source}")
