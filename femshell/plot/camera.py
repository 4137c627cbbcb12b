"""Parallel views of a scene: which to take, and what is hidden in it."""

import itertools
import math

import numpy as np

from femshell.arrays import Floats, Ints, norm
from femshell.plot.scene import Scene
from femshell.sampling.material import is_sheet
from femshell.sampling.nearest import ranges
from femshell.sampling.planar import PLANAR

_BINS = 160
# None is along an axis, where the compass's arms would cover each other.
_AZIMUTHS = [quarter + angle for quarter in range(0, 360, 90) for angle in (21, 33, 45, 57, 69)]


def camera(azimuth_deg: float, elevation_deg: float) -> Floats:
    """Rows: rightwards, upwards, and towards the viewer. The z axis looks upright."""
    azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
    right = np.array([-math.sin(azimuth), math.cos(azimuth), 0])
    eye = math.cos(elevation) * np.cross(right, [0, 0, 1]) + [0, 0, math.sin(elevation)]
    return np.array([right, np.cross(eye, right), eye])


def from_behind(view: Floats) -> Floats:
    return view * [[-1], [1], [-1]]


def best_camera(scene: Scene) -> Floats:
    """The view asked for, or one that shows much of the shell and no defect on its outline.

    A graph is seen from above only. Any other shell is seen from behind as well.
    """
    if scene.viewpoint is not None:
        return camera(*scene.viewpoint)
    is_graph = PLANAR in scene.field.values
    elevations = (35, 45, 55, 65) if is_graph else (20, 30, 45, 55)
    elevations = (18, 26, 34, 45) if is_sheet(scene.field) else elevations
    views = np.array([camera(*at) for at in itertools.product(_AZIMUTHS, elevations)])
    eyes = views[:, 2]
    # Seen from too high a shell loses its shape, and a graph has its plan already.
    score = _area_score(scene, eyes) - (1.2 if is_graph else 0.4) * eyes[:, 2] ** 2
    if len(scene.defects):
        score += _defect_score(scene.normals_at(scene.defects) @ eyes.T, is_graph)
    # Among equals, prefer x to the right and y to the back, as in the plan.
    return views[np.argmax(score + 0.06 * views[:, 0] @ camera(-70, 0)[0])]


def _area_score(scene: Scene, eyes: Floats) -> Floats:
    """High where the shell looks large and little of it is edge on."""
    triangles = scene.field.triangles
    a, b, c = (scene.field.points[k] for k in triangles[:: len(triangles) // 5000 + 1].T)
    faces = np.cross(b - a, c - a)
    shown, areas = np.abs(faces @ eyes.T), norm(faces)
    edge_on = areas @ (shown < 0.2 * areas[:, None]) / areas.sum()
    return shown.sum(axis=0) / shown.sum(axis=0).max() - edge_on


def _defect_score(facing: Floats, is_graph: bool) -> Floats:
    """High where defects face the camera, or else share out evenly over the two sides."""
    clearly = np.minimum(facing if is_graph else np.abs(facing), 0.5)
    worst = clearly.min(axis=0) if len(facing) <= 12 else 0
    uneven = 0 if is_graph else np.abs(np.sign(facing).mean(axis=0))
    return clearly.mean(axis=0) + worst - 0.6 * uneven


class Screen:
    """Triangles as a camera sees them, sorted into square bins."""

    def __init__(self, points: Floats, triangles: Ints, view: Floats) -> None:
        self.view, self.points = view, points @ view.T
        self.low, self.high = self.points[:, :2].min(axis=0), self.points[:, :2].max(axis=0)
        self._corners = self.points[triangles]
        first = self._bin(self._corners[..., :2].min(axis=1))
        spans = self._bin(self._corners[..., :2].max(axis=1)) - first + 1
        triangle, cell = ranges(np.zeros(len(first), dtype=np.int64), spans.prod(axis=1))
        bins = (first[triangle] + np.column_stack(np.divmod(cell, spans[triangle, 1]))) @ [_BINS, 1]
        self._members = triangle[np.argsort(bins.astype(np.uint16), kind="stable")]
        self._counts = np.bincount(bins, minlength=_BINS**2)

    def _bin(self, xy: Floats) -> Ints:
        share = (xy - self.low) / (self.high - self.low).max()
        return np.clip(share * _BINS, 0, _BINS - 1).astype(np.int64)

    def shows(self, points: Floats, slack: float = 0.0) -> np.ndarray:
        """Whether no triangle lies more than `slack` in front of each of `points`, (..., 3)."""
        seen = points.reshape(-1, 3) @ self.view.T
        bins = self._bin(seen[:, :2]) @ np.array([_BINS, 1])
        point, entry = ranges((np.cumsum(self._counts) - self._counts)[bins], self._counts[bins])
        x, y, depth = np.moveaxis(self._corners[self._members[entry]] - seen[point, None], -1, 0)
        following, last = [1, 2, 0], [2, 0, 1]
        weights = x[:, following] * y[:, last] - y[:, following] * x[:, last]
        weights *= np.sign(weights.sum(axis=1, keepdims=True))
        covers = (weights >= 0).all(axis=1) & ((weights * (depth - slack)).sum(axis=1) > 0)
        return (np.bincount(point[covers], minlength=len(seen)) == 0).reshape(points.shape[:-1])
