"""The shapes of cells: Voronoi cells around APs from a Poisson process, and circular cells.

Lengths are in metres. Cell 0 is the cell under study, and its AP is at the origin.
"""

import numpy as np
from scipy.spatial import Voronoi
from scipy.special import hyp2f1

from fedwireless.core.state import Fixed

NUM_NEIGHBOURS = 64
"""The number of interfering cells that are simulated one by one."""

# Four times as many APs reach twice as far as the neighbours, so APs further out do not shape the neighbours' cells.
_NUM_DRAWN = 256


class Tessellation(Fixed):
    """The Voronoi cells of an AP at the origin and of its nearest neighbours, at ``density`` Poisson APs per m².

    Attributes:
        aps: The APs' positions in order of distance, shape (1 + NUM_NEIGHBOURS, 2).
        borders: The edges of those APs' cells, shape (edges, 2 ends, 2).
        owners: The cell of each edge in ascending order, shape (edges,). An edge and its AP span one triangle of
            the cell.
    """

    def __init__(self, density: float, rng: np.random.Generator) -> None:
        # The APs are drawn at density 1 and scaled below. The areas πr² out to successive APs have exponential gaps.
        radii = np.sqrt(np.cumsum(rng.standard_exponential(_NUM_DRAWN)) / np.pi)
        angles = rng.uniform(0, 2 * np.pi, _NUM_DRAWN)
        drawn = _from_polar(radii, angles)
        fence = 2 * radii[-1] * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])  # It keeps every cell bounded.
        voronoi = Voronoi(np.vstack([[0, 0], drawn, fence]))

        # Each ridge of the diagram is an edge of two cells, so entry i of `owners` belongs to ridge i // 2.
        owners = voronoi.ridge_points.ravel()
        kept = np.argsort(owners, kind="stable")[: np.count_nonzero(owners <= NUM_NEIGHBOURS)]
        self.owners = owners[kept]
        self.aps = voronoi.points[: NUM_NEIGHBOURS + 1] / np.sqrt(density)
        self.borders = voronoi.vertices[np.array(voronoi.ridge_vertices)[kept // 2]] / np.sqrt(density)

        # `sample` picks a triangle by its area. The determinant is twice that area, which gives the same proportions.
        self._sides = self.borders - self.aps[self.owners, None]
        areas = np.abs(np.linalg.det(self._sides))
        self._area_before = np.concatenate([[0], np.cumsum(areas)])
        self._first_edge = np.searchsorted(self.owners, np.arange(NUM_NEIGHBOURS + 2))

    def sample(self, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a uniform point in each of ``cells``, relative to that cell's AP. The shape is (*cells.shape, 2)."""
        pick, reach, along = np.moveaxis(rng.random((*cells.shape, 3)), -1, 0)
        # Pick one of the cell's triangles, with a probability in proportion to its area.
        first, end = self._first_edge[cells], self._first_edge[cells + 1]
        area = (1 - pick) * self._area_before[first] + pick * self._area_before[end]
        edge = np.clip(np.searchsorted(self._area_before, area, "right") - 1, first, end - 1)
        # Pick a point along the triangle's outer edge, and move it towards the AP. The root makes the result uniform.
        left, right = self._sides[edge, 0], self._sides[edge, 1]
        return np.sqrt(1 - reach)[..., None] * (left + along[..., None] * (right - left))


def far_field(radius: float, density: float, exponent: float, offset: float = 0.0) -> float:
    """Return the mean power received from one transmitter of unit power in every cell beyond ``radius``.

    At the centre it is 2πλ·R^(2−α)/(α−2), for the ``density`` λ, the ``radius`` R and the path-loss ``exponent`` α.
    At a distance ``offset`` from the centre it is larger, by a hypergeometric factor.
    """
    factor = hyp2f1(exponent / 2, exponent / 2 - 1, 1, (offset / radius) ** 2)
    return 2 * np.pi * density * radius ** (2 - exponent) / (exponent - 2) * factor


def sample_ring(shape: tuple[int, ...], inner: float, outer: float, rng: np.random.Generator) -> np.ndarray:
    """Draw uniform points between two circles around the origin. The result has the shape (*shape, 2)."""
    area, turn = np.moveaxis(rng.random((*shape, 2)), -1, 0)
    return _from_polar(np.sqrt(inner**2 + area * (outer**2 - inner**2)), 2 * np.pi * turn)


def circle(radius: float, edges: int = 120) -> np.ndarray:
    """Return a circle around the origin as straight edges, shape (edges, 2 ends, 2) like ``Tessellation.borders``."""
    corners = _from_polar(radius, np.linspace(0, 2 * np.pi, edges + 1))
    return np.stack([corners[:-1], corners[1:]], axis=1)


def _from_polar(radii: np.ndarray | float, angles: np.ndarray) -> np.ndarray:
    return np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1)
