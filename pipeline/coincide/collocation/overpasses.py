"""One pass of a scanning instrument over a track: which scans to read, and its nearest footprints."""

import numpy as np
from numpy.typing import NDArray

from coincide.collocation.granules import OpenGranules
from coincide.collocation.ground_tracks import coarse_track, no_positions
from coincide.collocation.scans import ScanSeries
from coincide.errors import BlankGranuleError
from coincide.matching.arcs import Arc, Vectors
from coincide.matching.footprints import Footprints, Nearest
from coincide.products.pps import PpsGranule
from coincide.products.swath_products import Swath, SwathProduct
from coincide.products.tables import LATITUDE, LONGITUDE
from coincide.sphere import unit_vectors
from coincide.times import Time, duration

_POINTS_THAT_OUTLINE_A_TRACK = 200


def scans_during(
    inputs: OpenGranules, product: SwathProduct, start: Time, end: Time
) -> ScanSeries[PpsGranule]:
    key = product.key
    return ScanSeries(key, inputs.of(key), inputs.pps, start, end, may_be_blank=key in inputs.may_be_blank)


class Overpass:
    """The scans within a quarter orbit of `around` that could see any of the points, and their margins.

    `arc` is the satellite's track near that time. Scans are counted along `series`.
    """

    def __init__(
        self, inputs: OpenGranules, product: SwathProduct, arc: Arc, around: Time, points: Vectors
    ) -> None:
        self.product, self._may_be_blank = product, product.key in inputs.may_be_blank
        outline = np.concatenate([points[:: len(points) // _POINTS_THAT_OUTLINE_A_TRACK + 1], points[-1:]])
        self._period = arc.span_near(around, outline, product.reach_km) or (around, around)
        spare = duration((product.margin_scans + product.other_swath_scans + 2) * product.period_s)
        self.series = scans_during(inputs, product, self._period[0] - spare, self._period[1] + spare)
        self._near = self.series.rows_during(*self._period)
        self._blank_scans: set[int] = set()
        self._footprints = self._read_footprints()

    def _read_footprints(self) -> dict[Swath, Footprints]:
        swaths = self.product.swaths if self.product.is_radar else self.product.swaths[:1]
        if not self.series.parts:
            return {swath: Footprints(np.empty((0, swath.width, 3))) for swath in swaths}
        requests = [((swath, axis), self._near) for swath in swaths for axis in (LATITUDE, LONGITUDE)]
        positions = self.series.read(requests)
        timed = ~np.isnat(self.series.time[self._near])
        footprints = {}
        for swath, latitude, longitude in zip(swaths, positions[::2], positions[1::2], strict=True):
            vectors = unit_vectors(np.where(timed[:, None] & (latitude <= 90), latitude, np.nan), longitude)
            footprints[swath] = Footprints(vectors, self._near.start)
        placed = np.isfinite(positions[0] + positions[1]).any(axis=1)
        if not self._may_be_blank:
            self._refuse_blank_granules(placed)
        self._blank_scans = set((np.flatnonzero(~(placed & timed)) + self._near.start).tolist())
        return footprints

    def _refuse_blank_granules(self, placed: NDArray[np.bool_]) -> None:
        first, at = self.product.swaths[0], 0
        for source, rows in self.series.pieces(self._near):
            count = rows.stop - rows.start
            if not placed[at : at + count].any():
                whole = slice(0, source.count)
                latitude, longitude = source.read([((first, axis), whole) for axis in (LATITUDE, LONGITUDE)])
                if not np.isfinite(latitude + longitude).any():
                    raise no_positions(source.granule)
            at += count

    def nearest(self, points: Vectors, swath: Swath | None = None, within_km: float | None = None) -> Nearest:
        footprints = self._footprints[swath or self.product.swaths[0]]
        return footprints.nearest(points, within_km or self.product.max_distance_km)

    def ends_at_a_blank(self, nearest: Nearest) -> bool:
        """Whether the matched scans stop at one with no position, which might have seen more of the track."""
        scans = nearest.scan[nearest.found]
        return not self._blank_scans.isdisjoint([scans.min() - 1, scans.max() + 1])

    def require(self, nearest: Nearest, allow_partial: bool) -> bool:
        """Whether the matched scans and their margins are all there; as `ScanSeries.require`."""
        times = self.series.located[nearest.scan[nearest.found]]
        if not len(times):
            return self.series.require(*self._period, allow_partial)
        # With no margin, a match in the last scan may still have had a nearer one in the next.
        scans = self.product.margin_scans + 0.5 if self.product.margin_scans else 2

        def has(margin_scans: float) -> bool:
            margin = duration(margin_scans * self.product.period_s)
            return self.series.require(times.min() - margin, times.max() + margin, allow_partial)

        # The scans that lend their other channels to the swath's ends are waited for, but are not of it.
        return has(scans + self.product.other_swath_scans) or has(scans)


def arc_near(inputs: OpenGranules, product: SwathProduct, time: Time) -> Arc | None:
    """A satellite's track from the product's granule nearest a time, if any has a track."""
    for granule in sorted(inputs.of(product.key), key=lambda one: max(one.start - time, time - one.end)):
        try:
            return Arc(*coarse_track(inputs, granule))
        except BlankGranuleError:
            if product.key not in inputs.may_be_blank:
                raise
    return None
