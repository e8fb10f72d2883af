"""From a fitted layout to targets, with the uncertainty of each marker's place."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...vision.markers.marker import UNIT_CORNERS, Marker
from ...vision.markers.targets import Target, Targets
from .. import rigid
from ..adjustment.bundle import PART, SHARED
from ..fit import Fit
from .validation import sound_points

# A marker's place is not trusted if a sigma exceeds either: a share of its size, and an angle.
_VAGUE_SIZES, _VAGUE_RAD = 0.5, 0.1
_ASTRAY_SHARE = 0.3  # of its sightings are blunders: the marker has moved, or has a twin
_NO_LIKENESS = 0.5  # of a layout's radius; a file that is further off gives only one marker's frame
_RESCALED = 0.01  # a larger change of a given layout's scale is reported
_NAMED = 12  # ids in one sentence


class Place(NamedTuple):
    """Standard deviations along each axis, relative to the target as a whole."""

    target: str
    marker: Marker
    views: int
    sigma_m: float
    sigma_rad: float
    moved_m: float  # from where the given file has it; NaN if it has not


@dataclass
class Placing:
    targets: Targets
    places: list[Place] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    size_error: float = 0.0  # relative, of the worst target's extent
    error_px: float = 0.0  # what the places' errors come to in the recording's images


def placed(fit: Fit, given: Targets) -> Placing:
    if "layout" not in fit.request.fits:
        return Placing(given)
    seen, layout, parts = fit.bundle.seen, fit.layout, fit.parts
    views = np.bincount(seen.part, minlength=len(parts))
    blunders = np.bincount(seen.part, ~sound_points(fit.bundle).any(axis=1), len(parts))
    markers = {k: part.marker for k, part in enumerate(parts) if part.marker}
    bodies: dict[int, list[int]] = {}
    for k in sorted(markers, key=lambda k: markers[k].id):
        if views[k]:
            bodies.setdefault(int(layout.body[k]), []).append(k)
    result, sigmas = Placing(given), np.zeros((len(parts), 2))
    for members in bodies.values():
        sigmas[members], stretch = _sigmas(fit, members, [markers[k] for k in members])
        result.size_error = max(result.size_error, stretch)
    sizes = np.array([part.marker.size if part.marker else 1.0 for part in parts])
    vague = fit.two_poses | (sigmas[:, 0] > _VAGUE_SIZES * sizes) | (sigmas[:, 1] > _VAGUE_RAD)
    astray = blunders > _ASTRAY_SHARE * views
    result.error_px = float(np.median((sigmas[:, 0] / sizes)[seen.part] * seen.size_px))

    targets = {target.name: target for target in given.listed}
    main: dict[Target | None, int] = {}
    for body, members in sorted(bodies.items(), key=lambda item: -len(item[1])):
        if not (members := [k for k in members if not (vague[k] or astray[k])]):
            continue
        owner, old = parts[members[0]].target, [markers[k] for k in members]
        new = _in_frame(old, layout.body_from_part[members], owner is not None)
        first = main.setdefault(owner, body)
        moves_apart = frozenset((first, body)) in layout.apart
        if owner is None or moves_apart:
            name = f"{'body' if len(new) > 1 else 'tag'}_{new[0].id}"
            while name in targets:
                name += "_"
            targets[name] = Target(name, tuple(new))
        else:
            name, swaps = owner.name, dict(zip(old, new, strict=True))
            kept = tuple(swaps.get(marker, marker) for marker in targets[name].markers)
            targets[name] = replace(targets[name], markers=kept)
        if owner and moves_apart:
            rest = tuple(marker for marker in targets[owner.name].markers if marker not in old)
            targets[owner.name] = replace(targets[owner.name], markers=rest)
            result.findings.append(
                f'{_ids(old)} moved apart from the rest of "{owner.name}", and now form "{name}".'
            )
        elif first != body and not moves_apart:
            outcome = "keep their place from the given file" if owner else f'form "{name}"'
            result.findings.append(
                f"{_ids(old)} were never seen together with the largest group, so they {outcome}."
                " If they are on the same body, record views that show some of both."
            )
        if owner and len(new) > 1:
            result.findings += _scale_findings(name, old, new)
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


def _in_frame(markers: list[Marker], places: Array, listed: bool) -> list[Marker]:
    """In the frame that suits the given places best, or else in the first marker's."""
    frame = rigid.from_dual(markers[0].target_from_marker) @ rigid.inverse(places[0])
    if listed:
        corners, goal = _corners(markers, places), np.concatenate([m.corners for m in markers])
        best = rigid.aligning(corners, goal)
        if (rigid.move(best, corners) - goal).std() < _NO_LIKENESS * corners.var(0).mean() ** 0.5:
            frame = best
    poses = rigid.to_dual(frame @ places)
    return [replace(m, target_from_marker=pose) for m, pose in zip(markers, poses, strict=True)]


def _corners(markers: list[Marker], places: Array) -> Array:
    return rigid.move(places, np.array([m.size * UNIT_CORNERS for m in markers])).reshape(-1, 3)


def _sigmas(fit: Fit, members: list[int], markers: list[Marker]) -> tuple[Array, float]:
    """Each marker's (m, rad), and the body's relative stretch, once its frame is fitted to all."""
    count, places = len(members), fit.layout.body_from_part[members]
    cells = (SHARED + PART * np.array(members)[:, None] + np.arange(6)).ravel()
    covariance = fit.covariance[np.ix_(cells, cells)]
    # From a step of the whole body to each marker's own, and the corners' weight on those.
    back = places[:, :3, :3].swapaxes(1, 2)
    whole: Array = np.zeros((count, 6, 6))
    whole[:, :3], whole[:, 3:, 3:] = rigid.step_slopes(back, places[:, :3, 3]), back
    whole = whole.reshape(-1, 6)
    weights = np.ravel([[1, 1, 1, *(m.size**2 / np.array([4, 4, 2]))] for m in markers])
    fitted = np.linalg.solve(whole.T * weights @ whole, whole.T * weights)
    covariance = covariance - whole @ (fitted @ covariance)
    covariance = covariance - covariance @ fitted.T @ whole.T
    variances = np.maximum(np.diag(covariance), 0).reshape(count, 2, 3).mean(axis=-1)
    outward = np.zeros((count, 6))
    outward[:, :3] = (back @ (places[:, :3, 3] - places[:, :3, 3].mean(axis=0))[..., None])[..., 0]
    stretch = outward.ravel() / (count * _corners(markers, places).var(axis=0).sum())
    return np.sqrt(variances), max(float(stretch @ covariance @ stretch), 0.0) ** 0.5
