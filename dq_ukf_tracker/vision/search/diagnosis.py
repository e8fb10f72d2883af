"""The usual mistakes that show in a camera, or in an image that is read again under each."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...kernels.search.quads import CodeReader
from ...sensors.cameras.camera import Camera
from ...sensors.cameras.camera_info import CalibratedCamera, is_off_centre
from ..markers import apriltag_library, families
from ..markers.targets import Targets
from ..measurement.forecast import Place, places_of
from .association import same_print
from .detector import Kind, Window, code_log_odds
from .outlines import outlines
from .quad_detector import detector_for

MIRRORED = (
    "the images are mirrored, so markers are missed or read as other ids; turn off the flip in the"
    " camera's driver"
)
# A reading counts if it is this much likelier of a print than of clutter, once the choice among a
# family's ids is paid for. A clear marker of the shortest common codes has over 7 bits.
_MIN_LOG_ODDS = 7 * math.log(2)
_SURE_LOG_ODDS = 18 * math.log(2)  # a clip's clutter reaches the former now and then, but not this
_MISTAKE_LOG_ODDS = math.log(4)  # against each mistake beyond the first
_MIN_CELL_PX = 2.5  # smaller outlines are mostly texture, and too blurred to be read exactly
_MAX_OUTLINES = 40  # of each level of the pyramid, the largest first; it bounds the cost
_BORDERS = 1, 2
_APRILTAG3 = "tagStandard41h12"  # the usual one; the tables of the others take 150 MB each
_USUAL_PIXEL_ASPECT = 1.15  # that of analogue video is within an eighth of 1
_MOST_IDS = 5  # named in a message


class _Reading(NamedTuple):
    kind: Kind
    mirrored: bool
    id: int
    log_odds: float
    place: Place


def camera_faults(camera: Camera) -> list[str]:
    """What is suspect in a camera, for the user to check."""
    known = camera if isinstance(camera, CalibratedCamera) else None
    is_cropped = known and known.is_cropped
    faults, (x, y) = [], camera.matrix[:2, 2]
    if is_off_centre(camera.matrix, camera.width, camera.height) and not is_cropped:
        faults.append(
            f"the principal point ({x:.0f}, {y:.0f}) is far from the centre of the {camera.width}x"
            f"{camera.height} images; check that the calibration is not for {2 * x:.0f}x{2 * y:.0f}"
        )
    fx, fy = camera.matrix[0, 0], camera.matrix[1, 1]
    if max(fx / fy, fy / fx) > _USUAL_PIXEL_ASPECT:
        faults.append(
            f"the focal lengths fx {fx:.0f} and fy {fy:.0f} differ; unless the pixels are not"
            " square, the calibration has failed"
        )
    if known and known.baseline:
        faults.append(
            f"the calibration's P has a stereo baseline of {known.baseline:.3g} m; poses are"
            " relative to this camera, so if its images bear the left camera's frame, track the"
            " left images or give these their own frame"
        )
    return faults


def explain_absence(gray: Array, targets: Targets, earlier: Sequence[Array] = ()) -> str:
    """What the image shows in place of the targets' markers, and the way out. Empty if nothing.

    Evidence that clutter could give counts only if each of the `earlier` images has it too.
    """
    wanted = _wanted(targets)
    for read in (_read_squares, partial(_read_apriltag3, wanted=wanted)) if wanted else ():
        group = _likeliest_group(read(gray), wanted)
        for image in earlier:
            if group and sum(reading.log_odds for reading in group) < _SURE_LOG_ODDS:
                before = {(r.kind, r.mirrored, r.id) for r in read(image)}
                group = [r for r in group if (r.kind, r.mirrored, r.id) in before]
        ids = sorted({reading.id for reading in group})
        if group and (advice := _advice(max(group, key=lambda r: r.id), ids, wanted)):
            return advice
    return ""


def is_mirrored(gray: Array, kind: Kind, window: Window) -> bool | None:
    """Whether the markers, of which the window holds one, read better flipped. None: no telling."""
    if kind.family == "DICT_ARUCO_ORIGINAL":  # each of its codes mirrors into another
        return False
    search = detector_for(kind).search

    def log_odds(image: Array) -> float:
        best: dict[int, float] = defaultdict(float)
        for found in search(np.ascontiguousarray(image), _whole(image)):
            best[found.id] = max(best[found.id], found.log_odds)
        return sum(best.values())

    if not log_odds(gray[window.top : window.bottom, window.left : window.right][:, ::-1]):
        return False
    # Some codes mirror into other codes, so the other markers in view must decide.
    lead = log_odds(gray[:, ::-1]) - log_odds(gray)
    return None if abs(lead) < 2 * _MISTAKE_LOG_ODDS else lead > 0


def _likeliest_group(
    readings: Iterator[_Reading], wanted: dict[Kind, Sequence[int]]
) -> list[_Reading]:
    """Those readings that one mistake explains, for the mistake that explains most."""
    weighed = [r._replace(log_odds=_net_log_odds(r, wanted)) for r in readings]
    prints: list[_Reading] = []  # each with its likeliest reading
    for reading in sorted(weighed, key=lambda r: -r.log_odds):
        is_new = not any(same_print(reading.place, other.place) for other in prints)
        if is_new and reading.log_odds >= _MIN_LOG_ODDS:
            prints.append(reading)
    groups: dict[tuple[Kind, bool], list[_Reading]] = defaultdict(list)
    for reading in prints:
        book = reading.kind._replace(family=families.codebook(reading.kind.family))
        groups[book, reading.mirrored].append(reading)
    return max(groups.values(), key=lambda own: sum(r.log_odds for r in own), default=[])


def _whole(gray: Array) -> Window:
    return Window(0, 0, gray.shape[1], gray.shape[0])


def _wanted(targets: Targets) -> dict[Kind, Sequence[int]]:
    """The ids that are sought, of each kind."""
    listed: dict[Kind, list[int]] = defaultdict(list)
    for marker in (marker for target in targets.listed for marker in target.markers):
        listed[Kind.of(marker)].append(marker.id)
    wanted: dict[Kind, Sequence[int]] = dict(listed)
    if targets.unlisted:
        kind = Kind.of(targets.unlisted)
        wanted[kind] = range(len(families.codes(kind.family)))
    return wanted


@cache
def _tables() -> dict[int, tuple[Array, list[tuple[str, int, bool]]]]:
    """By the side of the code: every family's words, and each code's family, id and mirroring.

    A reader takes the first word that fits, so small families come first. A family that extends a
    smaller one, as DICT_4X4_100 does DICT_4X4_50, brings only the ids that it adds.
    """
    words: dict[int, list[Array]] = defaultdict(list)
    owners: dict[int, list[tuple[str, int, bool]]] = defaultdict(list)
    ends = dict.fromkeys(map(families.codebook, families.FAMILIES), 0)
    for family in sorted(families.FAMILIES, key=lambda name: len(families.codes(name))):
        book, codes = families.codebook(family), families.codes(family)
        first, ends[book], side = ends[book], len(codes), codes.shape[1]
        if first == len(codes):
            continue
        for mirrored, added in (False, codes[first:]), (True, codes[first:, :, ::-1]):
            words[side].append(families.words_of(added).ravel())
            owners[side] += [(family, k, mirrored) for k in range(first, len(codes))]
    return {side: (np.concatenate(words[side]), owners[side]) for side in words}


def _read_squares(gray: Array) -> Iterator[_Reading]:
    """Every exact reading of OpenCV's families. The outlines are found once for all of them."""
    readers = [
        (CodeReader(words, side, border, 0), side + 2 * border, border, owners)
        for side, (words, owners) in _tables().items()
        for border in _BORDERS
    ]
    for inverted in False, True:
        for part, found, reach_px in outlines(gray, _whole(gray), light=inverted):
            widths = np.linalg.norm(found - np.roll(found, 1, axis=1), axis=-1).min(axis=-1)
            largest = np.argsort(-widths)[:_MAX_OUTLINES]
            for reader, cells, border, owners in readers:
                quads = found[largest[widths[largest] >= _MIN_CELL_PX * cells]]
                for i, word, _, unclear in reader.read_all(part, quads, reach_px):
                    family, marker_id, mirrored = owners[word // 4]
                    odds = code_log_odds(family, marker_id, 0, unclear)
                    kind, (place,) = Kind(family, border, inverted), places_of(quads[i : i + 1])
                    yield _Reading(kind, mirrored, marker_id, odds, place)


def _read_apriltag3(gray: Array, wanted: dict[Kind, Sequence[int]]) -> Iterator[_Reading]:
    """The usual family as it is, and those that are sought under each single mistake."""
    trials = {(Kind(_APRILTAG3), False)} if apriltag_library.is_installed() else set()
    for kind in wanted:
        if kind.family in families.APRILTAG3_FAMILIES:
            trials |= {
                (kind, False),
                (kind, True),
                (kind._replace(inverted=not kind.inverted), False),
            }
    for kind, mirrored in sorted(trials):
        image = np.ascontiguousarray(gray[:, ::-1]) if mirrored else gray
        for found in detector_for(kind).search(image, _whole(image)):
            (place,) = places_of(found.corners[None])
            if mirrored:
                place = place._replace(centre=gray.shape[1] - 1 - place.centre.conjugate())
            yield _Reading(kind, mirrored, found.id, found.log_odds, place)


def _nearest(
    kind: Kind, marker_id: int, wanted: dict[Kind, Sequence[int]]
) -> tuple[Kind, list[str]]:
    """The sought kind that is most like this one, and the settings that would make it so."""

    def changes(own: Kind) -> list[str]:
        is_same = families.codebook(own.family) == families.codebook(kind.family)
        differing = {
            f"family to {kind.family}": not is_same or marker_id >= len(families.codes(own.family)),
            f"inverted to {str(kind.inverted).lower()}": own.inverted != kind.inverted,
            f"border_bits to {kind.border_bits}": own.border_bits != kind.border_bits,
        }
        return [change for change, differs in differing.items() if differs]

    nearest = min(wanted, key=lambda own: (len(changes(own)), marker_id not in wanted[own]))
    return nearest, changes(nearest)


def _net_log_odds(reading: _Reading, wanted: dict[Kind, Sequence[int]]) -> float:
    own, changes = _nearest(reading.kind, reading.id, wanted)
    choices = len(families.codes(reading.kind.family))
    is_same = families.codebook(own.family) == families.codebook(reading.kind.family)
    if is_same and reading.id in wanted[own]:
        choices = min(choices, len(wanted[own]))
    further = max(len(changes) + reading.mirrored - 1, 0)
    return reading.log_odds - math.log(choices) - further * _MISTAKE_LOG_ODDS


def _advice(reading: _Reading, ids: list[int], wanted: dict[Kind, Sequence[int]]) -> str:
    kind = reading.kind
    own, changes = _nearest(kind, reading.id, wanted)
    listing = ", ".join(map(str, ids[:_MOST_IDS])) + (" and more" if len(ids) > _MOST_IDS else "")
    seen = f"{kind.family} id{'s' if len(ids) > 1 else ''} {listing}"
    seen += ", printed white on black" if kind.inverted else ""
    seen += f", with a border of {kind.border_bits} bits" if kind.border_bits != 1 else ""
    fixes = [MIRRORED] if reading.mirrored else []
    if changes:
        fixes.append(f"to track that, set {' and '.join(changes)}")
    elif not set(ids) & set(wanted[own]):
        fixes.append("no target has such an id; check the targets file")
    return f"no target is found, but the image shows {seen}: {'; '.join(fixes)}" if fixes else ""
