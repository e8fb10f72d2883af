"""From the sources that a user names to the comparisons and the figures of a report."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...errors import InputError
from ...estimation.state import POSITION, ROTATION
from ...files.poses import numbers_from_pose
from ...simulation.scenario import ROBOT
from ..metrics import Comparison, Json, compare, frame_times, summary
from ..series import SAME_INSTANT_S, Series, nearest
from ..truth import Truth
from .alignment import Unknowns, align
from .sources import Source, listing

# No tracker is wrong in most frames by this share of the range, or by this angle; frames are.
_ABSURD_SHARE, _ABSURD_RAD = 0.25, 1.0

_CAMERA_SHARE = 0.05  # of the runs' stamps, which a camera must explain to count as theirs

Runs = dict[str, dict[str, Series]]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TruthSetup:
    """As `Truth`, before anything is read. `unknowns` says which of the three are to be fitted."""

    source: Source
    camera_source: Source | None = None
    clock_offset: float = 0.0
    rig_from_camera: Array = field(default_factory=dq.IDENTITY.copy)
    body_from_target: Array = field(default_factory=dq.IDENTITY.copy)
    unknowns: Unknowns = field(default_factory=Unknowns)


def evaluate(
    sources: Sequence[Source], setup: TruthSetup | None = None, only: str = ""
) -> tuple[Json, dict[str, Callable[[], Comparison]]]:
    """The content of metrics.json, and a way to each target's tracks. `only` picks one target.

    A comparison has a row for every frame, which is too much to keep for many short tracks.
    """
    runs = _read_runs(sources, only)
    frames = _frames(runs, [*sources, *([setup.source] if setup else [])])
    by_target: Runs = {}
    for run, tracks in runs.items():
        for name, series in tracks.items():
            if len(series.t) and name == (only or name):
                by_target.setdefault(name, {})[run] = series
    listed = dict.fromkeys(name for tracks in runs.values() for name in tracks)
    for name in (name for name in listed if name == (only or name) and name not in by_target):
        log.warning(f'no run has an estimate of "{name}"')
    if not by_target:
        raise InputError("there is nothing to evaluate: the tracks are empty")
    truths, notes = _read_truths(setup, by_target) if setup else ({}, {})
    comparisons: dict[str, Callable[[], Comparison]] = {}
    targets = {}
    for name, tracks in by_target.items():
        comparisons[name] = partial(compare, frames, tracks, truths.get(name))
        figures = summary(comparison := comparisons[name]())
        absent = {"estimates": 0, "availability": 0.0}
        figures["runs"] = {run: figures["runs"].get(run, absent) for run in runs}
        targets[name] = {"truth": notes.get(name), **figures}
        if name in truths:
            _check_plausible(name, comparison)
    return {"runs": list(runs), "targets": targets}, comparisons


def _read_runs(sources: Sequence[Source], only: str) -> Runs:
    if len({source.text for source in sources}) < len(sources):
        raise InputError("a run is given twice")
    named = {source.text: source.runs() for source in sources if not source.is_single}
    names = list(
        dict.fromkeys(name for runs in named.values() for run in runs.values() for name in run)
    )
    if only and names and only not in names:
        raise InputError(f'no run has a target "{only}"; they have {listing(names)}')
    first = sources[0]
    names = [only] if only else names or ["target" if first.topic else first.path.stem]
    runs: Runs = {}
    for source in sources:
        if source.is_single:
            runs[source.text] = {_name_for(source, names): source.single()}
        else:
            runs |= named[source.text]
    return runs


def _name_for(source: Source, names: Collection[str]) -> str:
    """The target that a source of one body stands for. Beside its map, that is the robot."""
    fitting = [name for name in names if name in source.words]
    fitting = fitting or ([ROBOT] if ROBOT in names else list(names))
    if len(fitting) > 1:
        raise InputError(f"{source.text} holds one body; say which with --target: {listing(names)}")
    return fitting[0]


def _frames(runs: Runs, sources: Sequence[Source]) -> Array:
    """The runs' frames, and those before and after if a bag shows that a camera took them."""
    stamps = [series.t for tracks in runs.values() for series in tracks.values()]
    left = np.concatenate(stamps)
    least, distinct = _CAMERA_SHARE * len(left), {source.path: source for source in sources}
    cameras = [taken for source in distinct.values() for taken in source.camera_stamps()]

    def unexplained(taken: Array) -> Array:
        return left[np.abs(taken[nearest(taken, left)] - left) > SAME_INSTANT_S]

    for taken in sorted(cameras, key=lambda taken: len(unexplained(taken))):
        if len(left) - len(rest := unexplained(taken)) > least:
            stamps.append(taken)
            left = rest
    return frame_times(stamps)


def _read_truths(setup: TruthSetup, by_target: Runs) -> tuple[dict[str, Truth], dict[str, Json]]:
    """Each target's truth, and what metrics.json says of it."""
    source = setup.source
    if source.is_single:
        found = {_name_for(source, by_target): (source.text, source.single())}
    else:
        found = source.truths(by_target)
    found = {name: pair for name, pair in found.items() if len(pair[1].t)}
    if not found:
        raise InputError(f"{source.text} has no poses of {listing(by_target)}")
    if missing := [name for name in by_target if name not in found]:
        log.warning(f"{source.text} has no truth for {listing(missing)}")
    rig = None
    if setup.camera_source:
        if not len((rig := setup.camera_source.single()).t):
            raise InputError(f"{setup.camera_source.text} has no poses")
        rig = rig.with_twist()
    given = (setup.clock_offset, setup.rig_from_camera, setup.body_from_target)
    truths = {name: Truth(body.with_twist(), rig, *given) for name, (_, body) in found.items()}
    tracks = [(name, series) for name in truths for series in by_target[name].values()]
    truths = align(truths, tracks, setup.unknowns)
    if not any(truths[name].covers(series.t).any() for name, series in tracks):
        name, series = tracks[0]
        spans = {"tracks": series, "truth": truths[name].body, "camera's truth": rig}
        told = ", ".join(f"{k} {s.t[0]:.3f} to {s.t[-1]:.3f} s" for k, s in spans.items() if s)
        raise InputError(f"truth covers no frame ({told}); give --clock-offset, or auto to fit it")
    return truths, {
        name: {
            "source": found[name][0],
            "camera_source": setup.camera_source and setup.camera_source.text,
            "clock_offset": truth.clock_offset,
            "camera_mount": numbers_from_pose(truth.rig_from_camera),
            "target_mount": numbers_from_pose(truth.body_from_target),
            "fitted": [key for key, fitted in setup.unknowns._asdict().items() if fitted],
        }
        for name, truth in truths.items()
    }


def _check_plausible(name: str, comparison: Comparison) -> None:
    rows = comparison.compared
    if not rows.any():
        log.warning(f'"{name}": no frame has truth and an estimate from every run')
        return

    def typical(vectors: Array) -> float:
        return float(np.median(np.linalg.norm(vectors[rows], axis=-1)))

    if all(
        typical(track.error[:, POSITION]) > _ABSURD_SHARE * typical(track.series.motion.position)
        or typical(track.error[:, ROTATION]) > _ABSURD_RAD
        for track in comparison.tracks.values()
    ):
        log.warning(
            f'"{name}": the truth seems to be in other frames or units than the tracks; see'
            " --camera-truth, --camera-mount and --target-mount"
        )
