"""A table of points that another detector found."""

from __future__ import annotations

import functools
import itertools
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...sensors.cameras.camera import Camera
from ...tracking.points import Points
from ...vision.markers.targets import Targets
from ..config.target_checks import safe_name
from ..tables import Row, Table
from ..text import located, shown, suggestion
from .recording import PointFrame, Recording

KINDS = {"pixels": ("u", "v"), "positions": ("x", "y", "z"), "bearings": ("bx", "by", "bz")}

log = logging.getLogger(__name__)


def observations_recording(
    path: Path, targets: Targets, cameras: Mapping[str, Camera | None]
) -> Recording:
    """`cameras` are by their names in the column `camera`. A lone one's name may be empty."""
    table = Table(path)
    kind = _kind(table)
    table.require("target", "point", *KINDS[kind])
    if kind == "pixels" and None in cameras.values():
        raise InputError(f"{path} holds pixels, which need a calibration; give it with --camera")
    count, rows = table.rows_by_time()
    frames = _frames(_by_camera(rows, cameras, "camera" in table.columns), kind, targets, cameras)
    return Recording(frames, count if len(cameras) == 1 else None, has_images=False)


def _by_camera(
    rows: Iterable[tuple[float, Row]], cameras: Mapping[str, Camera | None], is_named: bool
) -> Iterator[tuple[float, str, list[Row]]]:
    """The rows of each image. Images of one time come in the rig's order."""
    only = ""  # the name in a table that must be of one camera
    is_empty = True
    for t, group in itertools.groupby(rows, key=lambda stamped: stamped[0]):
        images: dict[str, list[Row]] = {name: [] for name in cameras}
        for _, row in group:
            name = row.text("camera").lower() if is_named else ""
            if "" in cameras:
                if name not in ("", only := only or name):
                    raise row.error(
                        f"the table has cameras {shown(only)} and {shown(name)}, but the"
                        " calibration is of one; give the rig's camchain.yaml with --camera"
                    )
                name = ""
            elif not name and len(cameras) > 1:
                raise row.error(f"camera is empty; each row needs one of {', '.join(cameras)}")
            elif name not in cameras and len(cameras) > 1:
                raise row.error(f"the rig has no camera {shown(name)}; {suggestion(name, cameras)}")
            images.get(name, []).append(row)
        is_empty = is_empty and not any(images.values())
        yield from ((t, name, own) for name, own in images.items() if own)
    if is_empty:
        raise InputError(f"no row of the table has the camera {', '.join(cameras)}")


def _kind(table: Table) -> str:
    kinds = [kind for kind, names in KINDS.items() if any(name in table.columns for name in names)]
    if len(kinds) != 1:
        raise InputError(
            f"{table.path}: the header must have just one of u,v (pixels), x,y,z (positions) and"
            f" bx,by,bz (bearings); it has {shown(','.join(table.columns))}"
        )
    return kinds[0]


def _frames(
    images: Iterable[tuple[float, str, list[Row]]],
    kind: str,
    targets: Targets,
    cameras: Mapping[str, Camera | None],
) -> Iterator[PointFrame]:
    listed = {target.name.lower(): target.name for target in targets.listed}

    @functools.lru_cache(maxsize=4096)
    def target_name(written: str) -> str | None:
        name = safe_name(written).lower()
        if name in listed or (targets.unlisted and re.fullmatch(r"tag_(0|[1-9][0-9]{0,8})", name)):
            return listed.get(name, name)
        way_out = suggestion(name, list(listed.values())) if listed else "expected tag_<id>"
        log.warning(f"the table's target {shown(written)} is unknown and is skipped; {way_out}")
        return None

    for t, camera, rows in images:
        readings: dict[str, dict[int, list[float]]] = {}
        for row in rows:
            if not row.has_any(KINDS[kind]):
                continue
            point, reading = row.integer("point"), row.numbers(KINDS[kind])
            with located(f"{row.place}: target"):
                name = target_name(row.text("target"))
            if name is None:
                continue
            if point in readings.setdefault(name, {}):
                raise row.error(f"point {point} of {name} is given twice at this time; keep one")
            readings[name][point] = reading
        seen = {
            name: Points(list(points), np.array(list(points.values())), kind)
            for name, points in readings.items()
        }
        yield PointFrame(t, seen, cameras[camera], camera)
