"""The bundle adjustment: lens, readout time, mount, markers and shots, fitted together.

A shot is one body in one view, and has a pose of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array, apply
from ...vision.cameras.camera import Camera
from .. import rigid
from ..guesses.poses import best_of_mirrors, middles, project_with_slopes, refine
from ..views.sightings import Sightings, robust
from . import lens, mount
from .flaws import COUNT as FLAWS
from .flaws import Boards, marker_shapes
from .mount import Links
from .solver import Factors, NormalEquations

# The unknowns that all shots share. Those of each part follow them: a step, and its flaws.
LENS, READOUT = slice(0, lens.COUNT), lens.COUNT
MOUNT = slice(READOUT + 1, READOUT + 1 + mount.COUNT)
SHARED, PART = MOUNT.stop, 6 + FLAWS
# Widened this many times, a value's prior keeps it finite, and pulls on nothing known.
PRIOR_WIDENING = 30.0
_PART_SIGMA = 30.0  # m and rad
_FOLD_STIFFNESS = 3e3  # standard deviations for a lens that folds a whole radius too early


@dataclass(frozen=True, eq=False)
class Bundle:
    seen: Sightings
    shot: Array  # (n,) of each sighting; shots are in order of body, then of view
    poses: Array  # (shots, 4, 4) camera_from_body
    body_from_part: Array  # (parts, 4, 4)
    lens_kind: Camera  # gives the model and the size; it is the camera unless `fits_lens`
    fits_lens: bool
    values: Array  # (SHARED,)
    usual: Array  # (SHARED,) what is assumed of them without the recording
    prior_sigmas: Array  # (SHARED,) and how well
    free: Array  # (SHARED + PART * parts,)
    flaws: Array  # (parts, 5)
    flaw_sigma: float = 0.0
    boards: Boards | None = None  # the flaws are theirs, and not the markers'
    noise_px: float = 1.0
    links: Links | None = None
    unfolds: bool = False  # hold the lens to being monotonic

    @cached_property
    def camera(self) -> Camera:
        if not self.fits_lens:
            return self.lens_kind
        return lens.with_values(self.lens_kind, self.values[LENS])

    @cached_property
    def in_part(self) -> Array:
        """(n, 4, 3): the sightings' points, with the flaws."""
        if not self.flaw_sigma:
            return self.seen.points
        own = self.flaws[self._flaw_owners, None]
        return self.seen.points + apply(self._flaw_shapes, own)

    @cached_property
    def in_body(self) -> Sightings:
        """The sightings as a global shutter would have made them, with points of the body."""
        seen = self.seen
        points = rigid.move(self.body_from_part[seen.part], self.in_part)
        pixels = seen.pixels - self.values[READOUT] * seen.skew_px_s
        return replace(seen, points=points, pixels=pixels)

    @cached_property
    def points(self) -> Array:
        """(n, 4, 3) in the camera's frame."""
        return rigid.move(self.poses[self.shot], self.in_body.points)

    @cached_property
    def errors_px(self) -> Array:
        return self.camera.project(self.points) - self.in_body.pixels

    @cached_property
    def whitened(self) -> Array:
        return apply(self._whitening, self.errors_px.reshape(-1, 8))

    @cached_property
    def loss(self) -> float:
        total = self.seen.robust(self.whitened)[0].sum() + self._fold() ** 2
        if self.links:
            total += robust(self.link_errors / self.links.noise)[0].sum()
        return float(total + self._from_usual**2 @ self.prior_information())

    @cached_property
    def link_errors(self) -> Array:
        assert self.links
        return self.links.errors(self.values[MOUNT], self.links.moves(self.poses))

    @property
    def shot_views(self) -> Array:
        views = np.zeros(len(self.poses), int)
        views[self.shot] = self.seen.view
        return views

    @property
    def unknowns(self) -> int:
        return 6 * len(self.poses) + int(self.free[:SHARED].sum() + self.free_parts[:, :6].sum())

    @property
    def free_parts(self) -> Array:
        return self.free[SHARED:].reshape(-1, PART)

    @property
    def fits_layout(self) -> bool:
        return bool(self.free_parts[:, 0].any())

    def flaw_slopes(self, by_points: Array) -> Array:
        """From the pixels' slopes by the points (n, 4, 2, 3) to those by the flaws."""
        return by_points @ self._turns[:, None] @ self._flaw_shapes

    def only(self, rows: Array) -> Bundle:
        """With those sightings alone, and no odometry."""
        shots, shot = np.unique(self.shot[rows], return_inverse=True)
        free = self.free.copy()
        free[MOUNT] = False
        kept = {"seen": self.seen[rows], "shot": shot, "poses": self.poses[shots]}
        return replace(self, **kept, free=free, links=None)

    def relocated(self, mirrors: bool = False) -> Bundle:
        """With each shot's pose fitted anew, and nothing else."""
        fit = best_of_mirrors if mirrors else refine
        poses = fit(self.camera, self.in_body, self.noise_px, self.poses, self.shot).poses
        return replace(self, poses=poses)

    def with_learned_noise(self) -> Bundle:
        return replace(self, noise_px=self.seen.noise_px(self.errors_px, self.unknowns))

    def equations(self, links: Links | None = None) -> NormalEquations:
        """With other `links`, the slopes are theirs, while errors and weights stay as they are."""
        factors = [self.factors[0], self._link_factors(links)] if links else self.factors
        return NormalEquations(factors, len(self.poses), int(self.free.sum()))

    def prior_information(self) -> Array:
        """Of each free unknown."""
        part = [_PART_SIGMA] * 6 + [self.flaw_sigma] * FLAWS
        sigmas = np.r_[PRIOR_WIDENING * self.prior_sigmas, np.tile(part, len(self.flaws))]
        return sigmas[self.free] ** -2.0

    @cached_property
    def factors(self) -> list[Factors]:
        seen, count = self.seen, len(self.seen)
        pixels, by_points = project_with_slopes(self.camera, self.points)
        blocks = [rigid.step_slopes(by_points, self.points - self.pivots[self.shot, None])]
        blocks.append(
            lens.slopes(self.camera, self.points, pixels, np.flatnonzero(self.free[LENS]))
        )
        blocks += [seen.skew_px_s[..., None]] * int(self.free[READOUT])
        columns = np.tile(np.arange(self.free[: MOUNT.start].sum()), (count, 1))
        of_parts = self._columns[SHARED:].reshape(-1, PART)
        if self.fits_layout:
            blocks.append(rigid.step_slopes(by_points @ self._turns[:, None], self.in_part))
            columns = np.hstack([columns, of_parts[seen.part, :6]])
        if self.flaw_sigma:
            blocks.append(self.flaw_slopes(by_points))
            columns = np.hstack([columns, of_parts[self._flaw_owners, 6:]])
        weights = seen.robust(self.whitened)[1]
        slopes = np.concatenate(blocks, axis=-1).reshape(count, 8, -1)
        slopes = (weights[..., None] * self._whitening) @ slopes
        errors = weights * self.whitened
        result = [Factors(errors, slopes[..., :6], self.shot, slopes[..., 6:], columns, seen.view)]
        return [*result, self._link_factors(self.links)] if self.links else result

    def _link_factors(self, links: Links) -> Factors:
        weights = robust(self.link_errors / links.noise)[1] / links.noise
        by_poses, by_mount = (
            weights[..., None] * block
            for block in links.slopes(self.values[MOUNT], self.poses, self.pivots)
        )
        columns = np.tile(self._columns[MOUNT], (len(weights), 1))
        errors, views = weights * self.link_errors, self.shot_views[links.first]
        return Factors(errors, by_poses, links.first, by_mount, columns, views)

    @property
    def _flaw_owners(self) -> Array:
        return self.boards.owner[self.seen.part] if self.boards else self.seen.part

    @cached_property
    def _flaw_shapes(self) -> Array:
        return self.boards.shapes(self.seen) if self.boards else marker_shapes(self.seen.points)

    @property
    def _turns(self) -> Array:
        return self.poses[self.shot, :3, :3] @ self.body_from_part[self.seen.part, :3, :3]

    @property
    def _from_usual(self) -> Array:
        parts = np.hstack([np.zeros((len(self.flaws), 6)), self.flaws])
        return np.r_[self.values - self.usual, parts.ravel()][self.free]

    @property
    def _columns(self) -> Array:
        return np.where(self.free, np.cumsum(self.free) - 1, self.free.sum())

    @cached_property
    def _whitening(self) -> Array:
        return self.seen.whitening(self.noise_px)

    @cached_property
    def pivots(self) -> Array:
        """(shots, 3): the middle of each shot's points, about which its steps turn."""
        return middles(self.shot, self.points, len(self.poses))

    def _fold(self, change: Array | float = 0.0) -> float:
        if not self.unfolds:
            return 0.0
        camera = lens.with_values(self.lens_kind, self.values[LENS] + change)
        return _FOLD_STIFFNESS * lens.shortfall(camera)

    def prior_and_pull(self) -> tuple[Array, Array]:
        weights = self.prior_information()
        information, pull = np.diag(weights), weights * self._from_usual
        if fold := self._fold():
            slope, steps = np.zeros(len(self.free)), 1e-5 * self.prior_sigmas[LENS]
            slope[LENS] = [self._fold(change) - fold for change in np.diag(steps)] / steps
            information += np.outer(slope[self.free], slope[self.free])
            pull += fold * slope[self.free]
        return information, pull

    def after(self, pose_steps: Array, shared_steps: Array) -> Bundle:
        steps = np.zeros(len(self.free))
        steps[self.free] = shared_steps
        of_parts = steps[SHARED:].reshape(-1, PART)
        return replace(
            self,
            poses=rigid.from_step(pose_steps, self.pivots) @ self.poses,
            body_from_part=self.body_from_part @ rigid.from_step(of_parts[:, :6]),
            flaws=self.flaws + of_parts[:, 6:],
            values=self.values + steps[:SHARED],
        )
