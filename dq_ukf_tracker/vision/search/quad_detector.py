"""Our own detector: dark outlines in an image pyramid, each read for a code.

It costs less than OpenCV's, and reads smaller and dimmer markers.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...arrays import Array
from ...kernels.search.quads import CodeReader
from ..markers import families
from ..markers.artwork import Covered
from .apriltag_detector import AprilTagDetector
from .detector import Decode, Kind, Window, WindowDetector, code_log_odds, correctable_bits
from .outlines import outlines

_UPRIGHT = (np.arange(4) - np.arange(4)[:, None]) % 4  # the corners' order, by quarter turns


class QuadDetector:
    """For one of `families.FAMILIES`. `covered` gives, by id, the cells that other prints hide."""

    def __init__(self, kind: Kind, covered: Mapping[int, Covered] | None = None) -> None:
        self._kind = kind
        words, layout = families.words(kind.family), families.layout(kind.family, kind.border_bits)
        masks, side = np.full_like(words, 2**64 - 1), layout.side - 2 * kind.border_bits
        self._hidden_bits: dict[int, int] = {}
        for marker_id, cells in (covered or {}).items():
            shown = layout.coded.copy()
            shown[tuple(zip(*cells, strict=True))] = False
            # With less than half of its code it would pass for other markers.
            if 2 * shown.sum() >= side * side:
                masks[marker_id] = families.words_of(shown[layout.coded].reshape(side, side))
                self._hidden_bits[marker_id] = side * side - int(shown.sum())
        self._reader = CodeReader(
            words.ravel(), side, kind.border_bits, correctable_bits(kind.family), masks.ravel()
        )

    def search(self, gray: Array, window: Window) -> list[Decode]:
        found = []
        for part, quads, reach_px in outlines(gray, window, light=self._kind.inverted):
            for i, code, errors, unclear in self._reader.read_all(part, quads, reach_px):
                marker_id, turns = divmod(code, 4)
                unclear += self._hidden_bits.get(marker_id, 0)
                odds = code_log_odds(self._kind.family, marker_id, errors, unclear)
                found.append(Decode(marker_id, quads[i, _UPRIGHT[turns]] + window[:2], odds))
        return found


def detector_for(kind: Kind, covered: Mapping[int, Covered] | None = None) -> WindowDetector:
    if kind.family in families.APRILTAG3_FAMILIES:
        return AprilTagDetector(kind)
    return QuadDetector(kind, covered)
