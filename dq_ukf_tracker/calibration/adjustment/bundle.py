"""The bundle adjustment: lenses, rig, mount, markers and shots, fitted together.

A shot is one body in one view, and has a pose of its own. A rig's cameras share their views.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...algebra import dual_quaternion as dq
from ...algebra.geometry import compose, pose_from_step, stepped
from ...arrays import Array, apply
from ...sensors.cameras.camera import Camera
from ...sensors.corners import Projection
from ..guesses.poses import best_of_mirrors, middles, refine
from ..views.cameras import Rig
from ..views.sightings import Sightings, robust
from . import lens
from .flaws import Boards, marker_shapes
from .mount import Links
from .solver import Factors, NormalEquations
from .tapes import Tapes
from .unknowns import DELAY, EDGE, EXTRINSICS, LENS, MOUNT, READOUT, SIZE, Index, Unknowns

_FOLD_STIFFNESS = 3e3  # standard deviations for a lens that folds a whole radius too early


@dataclass(frozen=True, eq=False)
class Bundle:
    seen: Sightings
    shot: Array  # (n,) of each sighting; shots are in order of body, then of view
    poses: Array  # (shots, 8) camera_from_body, of the first camera
    body_from_part: Array  # (parts, 8)
    first_rig: Rig  # from which the cameras' extrinsics and offsets count
    unknowns: Unknowns
    fits_lens: bool = False  # of the only camera; `first_rig` then gives just its model and size
    fits_layout: bool = False
    boards: Boards | None = None  # the shape errors are theirs, and not the markers'
    noise_px: float = 1.0
    links: Links | None = None
    tapes: Tapes | None = None
    unfolds: bool = False  # hold the lens to being monotonic

    def where(self, index: Index, **changes: Array | float) -> Bundle:
        return replace(self, unknowns=self.unknowns.where(index, **changes))

    @property
    def values(self) -> Array:
        return self.unknowns.values

    @property
    def free(self) -> Array:
        return self.unknowns.free

    @property
    def camera(self) -> Camera:
        return self.rig.cameras[0]

    @cached_property
    def rig(self) -> Rig:
        rig, values = self.first_rig, self.values[self.unknowns.of_cameras]
        if self.fits_lens:
            return Rig.of(lens.with_values(rig.cameras[0], values[0, LENS]))
        camera_from_first = compose(pose_from_step(values[:, EXTRINSICS]), rig.camera_from_first)
        return Rig(rig.cameras, camera_from_first, rig.offsets_s + values[:, DELAY])

    @cached_property
    def in_part(self) -> Array:
        """(n, 4, 3): the sightings' points, at their fitted size and with their shape errors."""
        points, flaws = self.seen.points, self.values[self._flaw_columns]
        if flaws.any():
            points = points + apply(self._flaw_shapes, flaws[:, None])
        return math.exp(self.values[SIZE]) * points

    @cached_property
    def in_body(self) -> Sightings:
        """As global shutters in step would have made the sightings, with points of the body."""
        seen, own = self.seen, self.values[self.unknowns.of_cameras][self.seen.camera, None, None]
        points = dq.transform_points(self.body_from_part[seen.part], self.in_part)
        pixels = seen.pixels - own[..., READOUT] * seen.skew_px_s + own[..., DELAY] * seen.flow_px_s
        return replace(seen, points=points, pixels=pixels)

    @cached_property
    def points(self) -> Array:
        """(n, 4, 3) in the first camera's frame."""
        return dq.transform_points(self.poses[self.shot], self.in_body.points)

    @cached_property
    def errors_px(self) -> Array:
        return self.rig.project(self.seen, self.points) - self.in_body.pixels

    @cached_property
    def whitened(self) -> Array:
        return apply(self._whitening, self.errors_px.reshape(-1, 8))

    @cached_property
    def loss(self) -> float:
        total = self.seen.robust(self.whitened)[0].sum() + self._fold() ** 2
        if self.links:
            total += robust(apply(self.links.whitening, self.link_errors))[0].sum()
        if self.tapes:
            total += robust((self.tape_errors_m / self.tapes.sigmas)[:, None])[0].sum()
        return float(total + self.unknowns.from_usual**2 @ self.unknowns.information)

    @cached_property
    def link_errors(self) -> Array:
        assert self.links
        return self.links.errors(self.values[MOUNT], self.links.moves(self.poses))

    @property
    def tape_errors_m(self) -> Array:
        assert self.tapes
        lengths = self.tapes.lengths(self.body_from_part, math.exp(self.values[SIZE]))[0]
        return lengths - self.tapes.metres

    def of_shots(self, labels: Array) -> Array:
        """From a label for each sighting, such as its view, to one for each shot."""
        result = np.zeros(len(self.poses), labels.dtype)
        result[self.shot] = labels
        return result

    @property
    def freedom(self) -> int:
        """The number of unknowns that no prior holds."""
        return 6 * len(self.poses) + int((self.free & ~self.unknowns.trusted).sum())

    @cached_property
    def pivots(self) -> Array:
        """(shots, 3): the middle of each shot's points, about which its steps turn."""
        return middles(self.shot, self.points, len(self.poses))

    @property
    def H_flaws(self) -> Array:
        return self._part_projection.H_point @ self._flaw_shapes

    def only(self, rows: Array) -> Bundle:
        """With those sightings alone, and no odometry."""
        shots, shot = np.unique(self.shot[rows], return_inverse=True)
        kept = {"seen": self.seen[rows], "shot": shot, "poses": self.poses[shots]}
        unlinked = self.where(np.r_[MOUNT, self.unknowns.of_stands.ravel()], free=False)
        return replace(unlinked, **kept, links=None)

    def relocated(self, mirrors: bool = False) -> Bundle:
        """With each shot's pose fitted anew, and nothing else."""
        fit = best_of_mirrors if mirrors else refine
        poses = fit(self.rig, self.in_body, self.noise_px, self.poses, self.shot).poses
        return replace(self, poses=poses)

    def with_learned_noise(self) -> Bundle:
        return replace(self, noise_px=self.seen.noise_px(self.errors_px, self.freedom))

    def equations(self, links: Links | None = None) -> NormalEquations:
        """With other `links`, the Jacobians are theirs, while errors and weights stay the same."""
        factors = [self.factors[0], self._link_factors(links)] if links else self.factors
        return NormalEquations(factors, len(self.poses), int(self.free.sum()))

    @cached_property
    def factors(self) -> list[Factors]:
        seen, unknowns = self.seen, self.unknowns
        blocks, indices = self._camera_jacobians()
        if self.free[SIZE]:  # a given layout grows with its markers
            outward = self.in_part
            if not self.fits_layout:
                outward = self.in_body.points @ dq.rotation_matrix(self.body_from_part)[seen.part]
            blocks.append(self._part_projection.H_point @ outward[..., None])
            indices.append(np.full((len(seen), 1), SIZE))
        if self.free[steps := unknowns.of_parts[seen.part, :6]].any():
            blocks.append(self._part_projection.H_screw(self.in_part))
            indices.append(steps)
        if self.free[self._flaw_columns].any():
            blocks.append(self.H_flaws)
            indices.append(self._flaw_columns)
        levers = self.points - self.pivots[self.shot, None]
        H_poses = self.rig.projection(seen, self.points).H_screw(levers)
        weights = seen.robust(self.whitened)[1]
        H = np.concatenate([H_poses, *blocks], axis=-1).reshape(len(seen), 8, -1)
        H = (weights[..., None] * self._whitening) @ H
        errors, columns = weights * self.whitened, unknowns.columns[np.hstack(indices)]
        result = [Factors(errors, H[..., :6], self.shot, H[..., 6:], columns, seen.view)]
        return [*result, self._link_factors(self.links)] if self.links else result

    def prior_and_gradient(self) -> tuple[Array, Array]:
        """The information and the gradient of all that involves no shot."""
        weights = self.unknowns.information
        information, gradient = np.diag(weights), weights * self.unknowns.from_usual
        for error, H in self._constraints():
            information += np.outer(H[self.free], H[self.free])
            gradient += error * H[self.free]
        return information, gradient

    def after(self, pose_steps: Array, shared_steps: Array) -> Bundle:
        unknowns, steps = self.unknowns, np.zeros(len(self.free))
        steps[self.free] = shared_steps
        part_steps = pose_from_step(steps[unknowns.of_parts[:, :6]])
        return replace(
            self,
            poses=stepped(self.poses, pose_steps, self.pivots),
            body_from_part=dq.normalize(compose(self.body_from_part, part_steps)),
            unknowns=replace(unknowns, values=self.values + steps),
            links=self.links and self.links.after(steps[unknowns.of_stands]),
        )

    def _camera_jacobians(self) -> tuple[list[Array], list[Array]]:
        """By what is free of any camera (n, 4, 2, k), and its indices (n, k) for each sighting."""
        seen, rig, columns = self.seen, self.rig, self.unknowns.of_cameras
        wanted, points = self.free[columns].any(axis=0), rig.in_own(seen, self.points)
        lens_jacobian = partial(lens.jacobian, which=np.flatnonzero(wanted[LENS]))
        blocks = [rig.each(seen, lens_jacobian, points)]
        if wanted[READOUT]:
            blocks.append(seen.skew_px_s[..., None])
        if wanted[EDGE]:
            blocks.append(seen.growth[..., None])
        if wanted[EXTRINSICS].any():
            in_camera = Rig.of(*rig.cameras).projection(seen, points)
            blocks.append(in_camera.H_screw(points)[..., wanted[EXTRINSICS]])
        if wanted[DELAY]:
            blocks.append(-seen.flow_px_s[..., None])
        return blocks, [columns[:, wanted][seen.camera]]

    def _link_factors(self, links: Links) -> Factors:
        weights = robust(apply(links.whitening, self.link_errors))[1][..., None] * links.whitening
        H_poses, H_shared = links.jacobians(self.values[MOUNT], self.poses, self.pivots)
        columns = self.unknowns.columns[self.link_columns]
        errors, views = apply(weights, self.link_errors), self.of_shots(self.seen.view)[links.first]
        return Factors(errors, weights @ H_poses, links.first, weights @ H_shared, columns, views)

    @property
    def link_columns(self) -> Array:
        """(n, 8 or 14): the indices of the shared unknowns on which each link depends."""
        assert self.links
        mount = np.tile(np.r_[MOUNT], (len(self.links.first), 1))
        stand = self.links.stand
        return mount if stand is None else np.hstack([mount, self.unknowns.of_stands[stand]])

    def _constraints(self) -> list[tuple[float, Array]]:
        """The whitened errors of a lens that folds and of the tapes, each with its Jacobian."""
        result = []
        if fold := self._fold():
            H, steps = np.zeros(len(self.free)), 1e-5 * self.unknowns.sigmas[LENS]
            H[LENS] = [self._fold(change) - fold for change in np.diag(steps)] / steps
            result.append((fold, H))
        if tapes := self.tapes:
            errors = self.tape_errors_m
            weights = robust((errors / tapes.sigmas)[:, None])[1][:, 0] / tapes.sigmas
            _, H_steps, H_size = tapes.lengths(self.body_from_part, math.exp(self.values[SIZE]))
            for k, weight in enumerate(weights):
                H = np.zeros(len(self.free))
                np.add.at(H, self.unknowns.of_parts[tapes.parts[k], :6], H_steps[k])
                H[SIZE] = H_size[k]
                result.append((weight * errors[k], weight * H))
        return result

    def _fold(self, change: Array | float = 0.0) -> float:
        if not self.unfolds:
            return 0.0
        camera = lens.with_values(self.camera, self.values[LENS] + change)
        return _FOLD_STIFFNESS * lens.shortfall(camera)

    @property
    def _flaw_columns(self) -> Array:
        owners = self.boards.owner[self.seen.part] if self.boards else self.seen.part
        return self.unknowns.of_parts[owners, 6:]

    @cached_property
    def _flaw_shapes(self) -> Array:
        return self.boards.shapes(self.seen) if self.boards else marker_shapes(self.seen.points)

    @cached_property
    def _part_projection(self) -> Projection:
        first_from_part = compose(self.poses[self.shot], self.body_from_part[self.seen.part])
        return self.rig.projection(self.seen, self.in_part, first_from_part)

    @cached_property
    def _whitening(self) -> Array:
        return self.seen.whitening(self.noise_px)
