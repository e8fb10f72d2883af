"""From a fitted layout to targets, with the uncertainty of each marker's place."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra import geometry
from ...algebra.geometry import compose
from ...arrays import Array
from ...vision.markers.marker import UNIT_CORNERS, Marker
from ...vision.markers.targets import AXES, LayoutError, Target, Targets
from ..adjustment.unknowns import SIZE
from ..fit import Fit
from ..motion.maps import level_from_body
from .validation import sound_points

# A marker's place is not trusted if a sigma exceeds shares of its size and its body's, or an angle.
_VAGUE_SIZES, _VAGUE_LENGTHS, _VAGUE_RAD = 0.5, 0.02, 0.1
_ASTRAY_SHARE = 0.3  # of its sightings are blunders: the marker has moved, or has a twin
_NO_LIKENESS = 0.5  # of a layout's radius; a file that is further off gives only one marker's frame
_RESCALED = 0.01  # a larger change of a given layout's scale is reported
_NEARLY_UP_RAD = 0.15  # a given frame with an axis so near to the vertical is levelled
_NAMED = 12  # ids in one sentence


class Place(NamedTuple):
    """Standard deviations along each axis, relative to the target as a whole."""

    target: str
    marker: Marker
    views: int
    sigma_m: float
    sigma_rad: float
    moved_m: float  # from where the given file has it; NaN if it has not


class Extent(NamedTuple):
    """A target's longest distance between markers."""

    length_m: float
    sigma_m: float


@dataclass
class Placing:
    targets: Targets
    places: list[Place] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    extents: dict[str, Extent] = field(default_factory=dict)
    paths: dict[str, Array] = field(default_factory=dict)  # the camera's (n, 3) through level maps


def placed(fit: Fit, given: Targets) -> Placing:
    seen, layout, parts = fit.bundle.seen, fit.layout, fit.parts
    views = np.bincount(seen.part, minlength=len(parts))
    blunders = np.bincount(seen.part, ~sound_points(fit.bundle).any(axis=1), len(parts))
    markers = {k: part.marker for k, part in enumerate(parts) if part.marker}
    astray = blunders > _ASTRAY_SHARE * views
    if "layout" not in fit.request.fits:
        misplaced = [marker for k, marker in markers.items() if astray[k]]
        finding = f"{_ids(misplaced)} are not where the targets file has them, and were set aside."
        return Placing(given, findings=[finding] * bool(misplaced))
    bodies: dict[int, list[int]] = {}
    for k in sorted(markers, key=lambda k: markers[k].id):
        if views[k]:
            bodies.setdefault(int(layout.body[k]), []).append(k)
    result, sigmas, vague = Placing(given), np.zeros((len(parts), 2)), fit.two_poses.copy()
    for members in bodies.values():
        own = [markers[k] for k in members]
        sigmas[members], extent = _sigmas(fit, members, own)
        most_m = _VAGUE_SIZES * np.array([m.size for m in own]) + _VAGUE_LENGTHS * extent.length_m
        vague[members] |= (sigmas[members, 0] > most_m) | (sigmas[members, 1] > _VAGUE_RAD)

    targets = {target.name: target for target in given.listed}
    main: dict[Target | None, int] = {}
    for body, members in sorted(bodies.items(), key=lambda item: -len(item[1])):
        if not (members := [k for k in members if not (vague[k] or astray[k])]):
            continue
        owner, old = parts[members[0]].target, [markers[k] for k in members]
        first = main.setdefault(owner, body)
        moves_apart = frozenset((first, body)) in layout.apart
        frame, up = _frame(fit, members, old, owner)
        poses = geometry.with_positive_scalar(compose(frame, layout.body_from_part[members]))
        new = [
            replace(m, target_from_marker=pose, size=m.size * math.exp(fit.bundle.values[SIZE]))
            for m, pose in zip(old, poses, strict=True)
        ]
        sigmas[members], extent = _sigmas(fit, members, old)
        error = LayoutError(*(float(f"{s:.2g}") for s in np.sqrt(np.mean(sigmas[members] ** 2, 0))))
        if owner is None or moves_apart:
            name = f"{'body' if len(new) > 1 else 'tag'}_{new[0].id}"
            name = "map" if up and "map" not in targets else name
            while name in targets:
                name += "_"
            motion = "static" if up else "free"
            targets[name] = Target(name, tuple(new), motion=motion, layout_error=error, up=up)
        else:
            name, swaps = owner.name, dict(zip(old, new, strict=True))
            kept = tuple(swaps.get(marker, marker) for marker in targets[name].markers)
            targets[name] = replace(targets[name], markers=kept, up=targets[name].up or up)
            if len(new) == len(kept):  # else some still lie where the given file has them
                targets[name] = replace(targets[name], layout_error=error)
        if owner and moves_apart:
            rest = tuple(marker for marker in targets[owner.name].markers if marker not in old)
            targets[owner.name] = replace(targets[owner.name], markers=rest)
            result.findings.append(
                f'{_ids(old)} moved apart from the rest of "{owner.name}", and now form "{name}".'
            )
        elif first != body and not moves_apart:
            outcome = "keep their place from the given file" if owner else f'form "{name}"'
            result.findings.append(
                f"{_ids(old)} {_company(fit, body, first)}, so they {outcome}. If they are on the"
                " same body, record views that show some of both, or record odometry."
            )
        if owner and len(new) > 1 and not fit.request.distances:
            result.findings += _scale_findings(name, old, new)
        if len(new) > 1:
            result.extents.setdefault(name, extent)
        if up:
            cameras = fit.bundle.poses[layout.body[fit.bundle.of_shots(seen.part)] == body]
            result.paths[name] = dq.translation(compose(frame, dq.conjugate(cameras)))
        for k, before, after in zip(members, old, new, strict=True):
            moved_m = np.linalg.norm((after.corners - before.corners).mean(axis=0))
            row = int(views[k]), sigmas[k, 0], sigmas[k, 1], float(moved_m) if owner else np.nan
            result.places.append(Place(name, after, *row))
    faults = {
        "were seen too seldom to place. Record them from several sides": views == 0,
        "were seen too small or from one side only to place. Go nearer, and round them": vague,
        "do not keep one place. Check for a loose print, or a second one with that id": astray,
    }
    for fault, which in faults.items():
        for listed, fate in (True, "They keep their given places"), (False, "They are left out"):
            if own := [
                m for k, m in markers.items() if which[k] and bool(parts[k].target) == listed
            ]:
                result.findings.append(f"{_ids(own)} {fault}. {fate}.")
    result.targets = Targets(tuple(targets.values()))
    return result


def _company(fit: Fit, body: int, other: int) -> str:
    seen = fit.bundle.seen
    shared = np.intersect1d(*(seen.view[fit.layout.body[seen.part] == b] for b in (body, other)))
    if not len(shared):
        return "were never seen together with the largest group"
    views = "1 view" if len(shared) == 1 else f"{len(shared)} views"
    return f"share {views} with the largest group, which is too little to join them"


def _scale_findings(name: str, old: list[Marker], new: list[Marker]) -> list[str]:
    """A file that has the spacing right and the size wrong gives a layout at the wrong scale."""
    before, after = (
        np.var([m.corners.mean(axis=0) for m in ms], axis=0).sum() for ms in (old, new)
    )
    if not before or abs(change := (after / before) ** 0.5 - 1) < _RESCALED:
        return []
    way = "further apart" if change > 0 else "closer"
    return [
        f'The markers of "{name}" lie {abs(change):.1%} {way} than the given file has them. If that'
        " file's spacing is right, its size is not, and should"
        f" be {old[0].size / (1 + change):.4g} m."
    ]


def _ids(markers: Iterable[Marker]) -> str:
    ids = sorted(marker.id for marker in markers)
    more = f" and {len(ids) - _NAMED} more" if len(ids) > _NAMED else ""
    return f"Markers ({', '.join(map(str, ids[:_NAMED]))}{more})"


def _frame(
    fit: Fit, members: list[int], markers: list[Marker], owner: Target | None
) -> tuple[Array, str]:
    """target_from_body, and the axis that points up if the odometry tells it.

    The frame is the one that suits the given places best, or a map's, or the first marker's.
    """
    poses, level = fit.layout.body_from_part[members], _level(fit, members)
    frame = compose(markers[0].target_from_marker, dq.conjugate(poses[0]))
    # What one view can take in is an object and no map, unless it is said to have an up.
    counts = np.bincount(fit.bundle.seen.view[np.isin(fit.bundle.seen.part, members)])
    if counts.max() >= len(members) and not (owner and owner.up):
        level = None
    if owner is None:
        return (frame, "") if level is None else (level, "z")
    corners, goal = _corners(markers, poses), np.concatenate([m.corners for m in markers])
    best = geometry.best_alignment(corners, goal)
    misses = dq.transform_points(best, corners) - goal
    if misses.std() < _NO_LIKENESS * corners.var(0).mean() ** 0.5:
        frame = best
    if level is None or owner.motion != "static":
        return frame, ""
    up = dq.rotation_matrix(frame) @ dq.rotation_matrix(level)[2]
    axes = np.vstack([np.eye(3), -np.eye(3)])
    nearest = AXES.index(owner.up) if owner.up else int((axes @ up).argmax())
    if axes[nearest] @ up < math.cos(_NEARLY_UP_RAD):
        return frame, ""
    middle = dq.transform_points(frame, corners).mean(axis=0)
    levelling = geometry.rotation_about(geometry.least_rotation(up, axes[nearest]), middle)
    return compose(levelling, frame), AXES[nearest]


def _level(fit: Fit, members: list[int]) -> Array | None:
    """A level frame from the body's, if a robot with odometry has driven past it."""
    bundle, links = fit.bundle, fit.bundle.links
    if not links or not links.trail.has_poses or links.trail.fixed_camera:
        return None
    bodies = fit.layout.body[bundle.of_shots(bundle.seen.part)[links.first]]
    rows = np.flatnonzero(bodies == fit.layout.body[members[0]])
    return level_from_body(bundle, rows) if len(rows) else None


def _corners(markers: list[Marker], poses: Array) -> Array:
    corners = np.array([m.size * UNIT_CORNERS for m in markers])
    return dq.transform_points(poses, corners).reshape(-1, 3)


def _sigmas(fit: Fit, members: list[int], markers: list[Marker]) -> tuple[Array, Extent]:
    """Each marker's (m, rad), and the body's extent, once its frame is fitted to all."""
    count, poses = len(members), fit.layout.body_from_part[members]
    cells = fit.bundle.unknowns.of_parts[members, :6].ravel()
    covariance = fit.covariance[np.ix_(cells, cells)]
    # From a step of the whole body to each marker's own, and the corners' weight on those.
    whole = dq.adjoint(dq.conjugate(poses)).reshape(-1, 6)
    weights = np.ravel([[1, 1, 1, *(m.size**2 / np.array([4, 4, 2]))] for m in markers])
    fitted = np.linalg.solve(whole.T * weights @ whole, whole.T * weights)
    covariance = covariance - whole @ (fitted @ covariance)
    covariance = covariance - covariance @ fitted.T @ whole.T
    variances = np.maximum(np.diag(covariance), 0).reshape(count, 2, 3).mean(axis=-1)
    centres, axes = dq.translation(poses), dq.rotation_matrix(poses)
    spans = centres[:, None] - centres
    a, b = np.unravel_index(np.linalg.norm(spans, axis=-1).argmax(), (count, count))
    length_m, outward = float(np.linalg.norm(spans[a, b])), np.zeros((count, 6))
    outward[a, :3], outward[b, :3] = spans[a, b] @ axes[a], spans[b, a] @ axes[b]
    sigma_m = max(outward.ravel() @ covariance @ outward.ravel(), 0.0) ** 0.5 / (length_m or 1.0)
    return np.sqrt(variances), Extent(length_m, sigma_m)
