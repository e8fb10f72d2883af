"""The compiled inner loops, each for one marker or one filter.

Each module is plain Python, and the .pxd file beside it gives Cython its C types. Indices are not
checked once compiled, so whatever Python can call checks its arguments' shapes first.
"""

from importlib.util import find_spec

_spec = find_spec(f"{__name__}.lens")
if _spec is None or str(_spec.origin).endswith(".py"):
    raise ImportError(
        "dq_ukf_tracker's inner loops are not compiled for this Python. Install the package with"
        " pip or colcon, or run `make setup` in its checkout; either needs a C compiler."
    )
