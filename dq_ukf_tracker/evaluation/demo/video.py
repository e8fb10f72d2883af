"""Each method's view of the same images, side by side, with its error under it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path

import cv2
import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter1d

from ...algebra import dual_quaternion as dq
from ...arrays import Array
from ...estimation.state import POSITION, ROTATION
from ...simulation.scenario import Scenario
from ..metrics import Comparison, Track
from ..video_file import open_video
from .hardships import hardships

SLOW_MOTION = 2  # a shake at full speed is over before one has looked at both sides
_VIEW = (416, 352)  # px
_HEADER_PX, _FOOTER_PX, _GAP_PX = 40, 56, 16
_ROOM = 1.5  # the view's size, in sizes of the target
_STEADINESS_S = 0.4  # the view follows the target this slowly, so that a shake shows
_PAGE, _TEXT, _FAINT = "#16181d", "#f2f2f2", "#3a3f4a"
_GOOD, _BAD, _NOTE = "#28e678", "#ff5a4f", "#ffd24a"
_FONT = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans-Bold.ttf")


class SideBySide:
    """Keeps a small view of each method's annotated images. The first target gets the captions."""

    def __init__(self, scenario: Scenario, titles: Mapping[str, str]) -> None:
        self.rate = scenario.rate / SLOW_MOTION  # of the video, Hz
        self._titles, self._windows = titles, _windows(scenario)
        self._words = hardships(scenario, scenario.bodies[0])
        self._subject = f"{scenario.bodies[0].target.name}: " if scenario.bodies[1:] else ""
        self._views: dict[str, list[Array]] = {run: [] for run in titles}
        self._large, self._small = (ImageFont.truetype(str(_FONT), size) for size in (22, 17))

    def add(self, run: str, annotated: Array) -> None:
        """The run's next image, in blue, green and red."""
        left, top, right, bottom = self._windows[len(self._views[run])]
        window = annotated[top:bottom, left:right]
        how = cv2.INTER_AREA if right - left > 1.5 * _VIEW[0] else cv2.INTER_LINEAR
        view = cv2.resize(window, _VIEW, interpolation=how)
        self._views[run].append(cv2.imencode(".jpg", view)[1])  # a tenth of the memory

    def pictures(self, comparison: Comparison) -> Iterator[Image.Image]:
        """The video's pictures. `comparison` is of the first target, with a row for each image."""
        width, height = _VIEW[0] + _GAP_PX, _HEADER_PX + _VIEW[1] + _FOOTER_PX
        for index in range(len(self._windows)):
            picture = Image.new("RGB", (width * len(self._titles) + _GAP_PX, height), _PAGE)
            for column, run in enumerate(self._titles):
                panel = self._panel(run, index, comparison.tracks[run])
                picture.paste(panel, (_GAP_PX + column * width, 0))
            yield picture

    def write(self, stem: Path, comparison: Comparison) -> Path:
        """As WebM, or as an animated GIF where OpenCV cannot write that. Returns the file."""
        path, pictures = stem.with_suffix(".webm"), self.pictures(comparison)
        first = next(pictures)
        if (writer := open_video(path, self.rate, first.size)) is None:
            path.unlink(missing_ok=True)
            path, period_ms = stem.with_suffix(".gif"), 1e3 / self.rate
            first.save(path, save_all=True, append_images=pictures, duration=period_ms, loop=0)
            return path
        try:
            for picture in itertools.chain([first], pictures):
                writer.write(cv2.cvtColor(np.asarray(picture), cv2.COLOR_RGB2BGR))
        finally:
            writer.release()
        return path

    def _panel(self, run: str, index: int, track: Track) -> Image.Image:
        (width, height), bottom = _VIEW, _HEADER_PX + _VIEW[1]
        panel = Image.new("RGB", (width, _HEADER_PX + height + _FOOTER_PX), _PAGE)
        view = np.asarray(cv2.imdecode(self._views[run][index], cv2.IMREAD_COLOR))
        panel.paste(Image.fromarray(view[..., ::-1]), (0, _HEADER_PX))
        draw = ImageDraw.Draw(panel)
        draw.text((0, _HEADER_PX / 2), self._titles[run], _TEXT, self._large, "lm")
        if word := self._words[index]:
            draw.text((width, _HEADER_PX / 2), self._subject + word, _NOTE, self._small, "rm")
        if track.solved[index]:
            metres, radians = (np.linalg.norm(track.error[index, p]) for p in (POSITION, ROTATION))
            verdict = f"error {1e3 * metres:.1f} mm, {np.degrees(radians):.2f}\N{DEGREE SIGN}"
            draw.text((0, bottom + 18), self._subject + verdict, _TEXT, self._small, "lm")
        else:
            draw.text((0, bottom + 18), self._subject + "no pose", _BAD, self._small, "lm")
            draw.rectangle((0, _HEADER_PX, width - 1, bottom - 1), outline=_BAD, width=5)
        bounds = np.linspace(0, width, len(track.solved) + 1)
        for past, solved in enumerate(track.solved):
            colour = _FAINT if past > index else _GOOD if solved else _BAD
            draw.rectangle((bounds[past], bottom + 37, bounds[past + 1], bottom + 47), colour)
        return panel


def _windows(scenario: Scenario) -> Array:
    """The part (left, top, right, bottom) of each image to show: round its targets."""
    camera, times = scenario.camera, scenario.times
    size, shape = np.array([camera.width, camera.height]), np.array(_VIEW) / _VIEW[0]
    corners = [
        dq.transform_points(scenario.truth(body, times).pose, marker.corners)
        for body in scenario.bodies
        for marker in body.target.markers
    ]
    pixels = np.clip(camera.project(np.concatenate(corners, axis=1)), 0, size)
    low, high = (
        gaussian_filter1d(bound, _STEADINESS_S * scenario.rate, axis=0, mode="nearest")
        for bound in (pixels.min(axis=1), pixels.max(axis=1))
    )
    width = (_ROOM * (high - low) / shape).max(axis=1, keepdims=True)
    extent = shape * np.minimum(np.maximum(width, 0.6 * _VIEW[0]), (size / shape).min())
    corner = np.clip((low + high - extent) / 2, 0, size - extent)
    return np.hstack([corner, corner + extent]).round().astype(int)
