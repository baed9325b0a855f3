"""The nearest footprint of a swath, on a sphere."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coincide.matching.arcs import Vectors
from coincide.sphere import chord_to_km, km_to_chord

_FEW_PAIRS = 1 << 20
"""A usual segment has fewer. Trying them all is about as quick as a tree, which takes 0.3 s to import."""


class Nearest(NamedTuple):
    """For each point: -1, -1 and NaN where no footprint is near enough."""

    scan: NDArray[np.intp]
    pixel: NDArray[np.intp]
    distance_km: NDArray[np.float64]

    @property
    def found(self) -> NDArray[np.bool_]:
        return self.scan >= 0

    def pick(self, values: NDArray[Any], fill: Any, first_scan: int = 0) -> NDArray[Any]:
        """From values by scan, or by scan and pixel, that begin at `first_scan`."""
        found = self.found
        picked = np.full((*found.shape, *values.shape[2:]), fill, values.dtype)
        scans = self.scan[found] - first_scan
        picked[found] = values[scans] if values.ndim == 1 else values[scans, self.pixel[found]]
        return picked


class Footprints:
    """Unit vectors by scan and pixel, counted from `first_scan`. Those that are NaN are never matched."""

    def __init__(self, vectors: Vectors, first_scan: int = 0) -> None:
        self._vectors = vectors.reshape(-1, 3)
        self._width, self._first_scan = vectors.shape[1], first_scan

    def nearest(self, points: Vectors, max_distance_km: float) -> Nearest:
        """Points may have any shape, with the vector last, and may be NaN."""
        shape = points.shape[:-1]
        nearest = Nearest(np.full(shape, -1), np.full(shape, -1), np.full(shape, np.nan))
        asked = np.isfinite(points[..., 0])
        if not asked.any():
            return nearest
        sought, bound = points[asked], km_to_chord(max_distance_km) * (1 + 1e-12)
        likely = self._in_slab(sought, bound)
        if not len(likely):
            return nearest
        chords, places = _search(self._vectors.take(likely, 0), sought, bound)
        near = chords < bound
        asked[asked.copy()] = near
        scan, nearest.pixel[asked] = np.divmod(likely[places[near]], self._width)
        nearest.scan[asked] = scan + self._first_scan
        nearest.distance_km[asked] = chord_to_km(chords[near])
        return nearest

    def _in_slab(self, points: Vectors, margin: float) -> NDArray[np.intp]:
        """The footprints between two planes that enclose the points, with a margin. No other can be matched.

        Any planes would do. Those along a track leave a twentieth of a swath to search.
        """
        normal = np.cross(points[0], points[-1])
        normal /= max(float(np.linalg.norm(normal)), 1e-9)
        own, heights = points @ normal, self._vectors @ normal
        between = (heights >= own.min() - margin) & (heights <= own.max() + margin)
        return np.flatnonzero(between & np.isfinite(self._vectors[:, 0]))


def _search(
    footprints: Vectors, points: Vectors, bound: float
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The chord to each point's nearest footprint, and its place. Past the bound, neither means anything."""
    if len(footprints) * len(points) <= _FEW_PAIRS:
        places = (points @ footprints.T).argmax(axis=1)
        return np.linalg.norm(footprints[places] - points, axis=1), places
    from scipy.spatial import KDTree

    tree = KDTree(footprints, leafsize=24, balanced_tree=False, compact_nodes=False)
    chords, places = map(np.asarray, tree.query(points, distance_upper_bound=bound))
    return chords, places
