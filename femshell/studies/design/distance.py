"""How far a sheet's shape lies from its target, once it has been moved onto it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from femshell.arrays import Floats, Ints, dot, norm
from femshell.studies.sheet.reporting import best_rotation
from femshell.surfaces.deformed import DeformedSheet
from femshell.surfaces.surface import triangle_areas
from femshell.surfaces.triangles.topology import rim_edges

# The rims' share of the weight. Without it a sheet could slide off its target, or fall short.
_RIM_WEIGHT = 0.2
_POSE_STEPS = 5


@dataclass(frozen=True)
class Misses:
    """Weighted `values`, each of which is the miss of one of the `nodes` along a direction."""

    values: Floats
    nodes: Ints
    directions: Floats
    """They hold the weights too."""

    @classmethod
    def of(cls, shape: DeformedSheet, points: Floats, target: DeformedSheet) -> "Misses":
        """Those of a `shape` whose nodes lie at some `points`."""
        areas, lengths = node_shares(shape)
        (rim,) = np.nonzero(lengths)
        feet, normals = target.project(points)
        gaps = points[rim] - target.project_to_rim(points[rim])[0]
        sideways = gaps - dot(gaps, normals[rim])[:, None] * normals[rim]
        weights = np.sqrt(np.concatenate([areas, _RIM_WEIGHT * lengths[rim]]))
        directions = np.vstack([normals, sideways / (norm(sideways)[:, None] + 1e-300)])
        values = np.concatenate([dot(points - feet, normals), norm(sideways)])
        nodes = np.concatenate([np.arange(len(points)), rim])
        return cls(weights * values, nodes, weights[:, None] * directions)

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.values))

    def rates(self, moves: Floats) -> Floats:
        """How each of some `moves` (n, nodes, 3) changes the values, as columns."""
        return np.einsum("nvi,vi->vn", moves[:, self.nodes], self.directions)


def node_shares(shape: DeformedSheet) -> tuple[Floats, Floats]:
    """Each node's share of the area, and of the rims' length."""
    triangles, count = shape.flat_triangles, len(shape.points)
    areas = np.bincount(triangles.ravel(), triangle_areas(shape.points, triangles).repeat(3), count)
    ends = rim_edges(triangles)
    sides = norm(shape.points[ends[:, 0]] - shape.points[ends[:, 1]])
    lengths = np.bincount(ends.ravel(), sides.repeat(2), count)
    return areas / areas.sum(), lengths / lengths.sum()


def rigid_moves(points: Floats, length: float) -> Floats:
    """Those that shift the `points` by a `length`, and those that turn them by a radian."""
    shifts = np.broadcast_to(length * np.eye(3)[:, None], (3, *points.shape))
    return np.concatenate([shifts, np.cross(np.eye(3)[:, None], points - points.mean(axis=0))])


def on_target(shape: DeformedSheet, target: DeformedSheet) -> tuple[Floats, Floats, Misses]:
    """The nodes of a `shape` or its mirror image where it fits best, the matrix, the misses."""
    areas, wanted = node_shares(shape)[0], target.carried(shape.material)[0]
    centred, middle = shape.points - areas @ shape.points, areas @ wanted
    images = (np.diag([1, 1, sign]) for sign in (1.0, -1.0))
    matrices = [each @ best_rotation(centred @ each, wanted - middle, areas) for each in images]
    matrix = min(matrices, key=lambda each: areas @ norm(centred @ each + middle - wanted) ** 2)
    points = centred @ matrix + middle
    misses = Misses.of(shape, points, target)
    best = points, matrix, misses
    for _ in range(_POSE_STEPS):
        rates = misses.rates(rigid_moves(points, target.size))
        # A target's own symmetries leave some motions all but free.
        step = -np.linalg.lstsq(rates, misses.values, rcond=1e-2)[0]
        turn, middle = Rotation.from_rotvec(step[3:]).as_matrix().T, points.mean(axis=0)
        points, matrix = (points - middle) @ turn + middle + target.size * step[:3], matrix @ turn
        if (misses := Misses.of(shape, points, target)).size >= best[2].size:
            break
        best = points, matrix, misses
    return best


def shape_error(shape: DeformedSheet, target: DeformedSheet) -> float:
    """The larger of the root mean square distances from each to the other, in the target's size."""
    points, matrix, _ = on_target(shape, target)
    moved = DeformedSheet(
        "", points, shape.normals @ matrix, shape.cells, shape.reference, shape.material
    )
    return max(_distance(moved, target), _distance(target, moved)) / target.size


def _distance(one: DeformedSheet, other: DeformedSheet) -> float:
    cells, places = other.locate(one.points, np.zeros_like(one.points))
    gaps = norm(other.at(cells, places)[0] - one.points)
    is_beyond = (places.min(axis=1) < -1e-6) | (places.sum(axis=1) > 1 + 1e-6)
    if is_beyond.any():
        inside = places[is_beyond].clip(0)
        inside /= np.maximum(inside.sum(axis=1, keepdims=True), 1)
        feet = other.at(cells[is_beyond], inside)[0], other.project_to_rim(one.points[is_beyond])[0]
        gaps[is_beyond] = norm(np.array(feet) - one.points[is_beyond]).min(axis=0)
    return float(np.sqrt(node_shares(one)[0] @ gaps**2))
