"""The cloud radar's products along a segment, each aligned ray for ray with the track."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coincide.collocation.curtains import Rays
from coincide.collocation.scans import rows_between
from coincide.collocation.swaths import Matched, with_sources
from coincide.datasets.csatgpm.satellites import (
    RAY_INDEX,
    CloudRadar,
    CrossingGranules,
    RayProduct,
    RaySource,
)
from coincide.errors import GranuleError
from coincide.events import Group
from coincide.products.tables import LATITUDE, LONGITUDE
from coincide.sphere import distance_km, unit_vectors
from coincide.times import duration

_SAME_PIXELS_KM = 3.0
_NAME_SLACK = duration(15)


@dataclass(frozen=True)
class TrackRays(Rays):
    granule: NDArray[Any]
    ray_index: NDArray[Any]


def match_rays(inputs: CrossingGranules, product: RayProduct, rays: TrackRays) -> Matched | str:
    """The product's group, or else what it lacks."""
    cpr, runs, placed = inputs.cpr, _by_granule(rays), []
    covered = np.zeros(len(rays.time), bool)
    for own in runs:
        orbit, latest = rays.granule[own[0]], np.nanmax(rays.time[own]) + _NAME_SLACK
        for granule in inputs.of(product.key):
            if granule.orbit == orbit and granule.start <= latest:
                index = _align(cpr, source := inputs.rays(granule), rays, own)
                if (has := index >= 0).any():
                    placed.append((source, own[has], index[has]))
                    covered[own[has]] = True
    for own in runs:
        orbit = rays.granule[own[0]]
        # A frame's neighbours overlap it, and their few rays are no sign that it is there.
        if not (
            covered[own].mean() > 0.5 if cpr.granules_per_orbit > 1 else covered[rays.granule == orbit].any()
        ):
            return f"{product.key} of orbit {orbit}"
    return read_rays(cpr, product, rays, placed)


def _by_granule(rays: TrackRays) -> list[NDArray[np.intp]]:
    """The rays that each of the track's granules gave. An orbit may have several, each counted from 0."""
    changes = (np.diff(rays.granule) != 0) | (np.diff(rays.ray_index) != 1)
    return np.split(np.arange(len(rays.time)), np.flatnonzero(changes) + 1)


def read_rays(
    cpr: CloudRadar,
    product: RayProduct,
    rays: Rays,
    placed: list[tuple[RaySource, NDArray[Any], NDArray[Any]]],
) -> Matched:
    """`placed` gives for each granule the rays of the segment that it has, and their indices in it."""
    count, orbit = len(rays.time), cpr.orbit_field
    columns = {orbit: np.full(count, -1), RAY_INDEX: np.full(count, -1)}
    for source, own, index in placed:
        rows = slice(int(index.min()), int(index.max()) + 1)
        heights = np.full((rows.stop - rows.start, rays.height_m.shape[1]), np.nan, "f4")
        heights[index - rows.start] = rays.height_m[own]
        arrays = source.read(
            [(field, rows) for field in product.fields], dict.fromkeys(cpr.height_inputs, heights)
        )
        for field, values in zip(product.fields, arrays, strict=True):
            if field not in columns:
                columns[field] = np.full((count, *values.shape[1:]), field.encoding.fill, values.dtype)
            columns[field][own] = values[index - rows.start]
        columns[orbit][own], columns[RAY_INDEX][own] = source.granule.orbit, index
    night = np.isnan(rays.height_m).all(axis=1)
    for field, values in columns.items():
        if field.by_day:
            values[night] = field.encoding.fill
    variables = {
        field.name: field.variable(("ray", *field.dims), values) for field, values in columns.items()
    }
    groups = {product.key: Group(variables | dict(product.constants))}
    complete = bool(((columns[RAY_INDEX] >= 0) | np.isnat(rays.time)).all())
    shortfall = "" if complete else "it lacks some of the segment's rays"
    return with_sources(
        product.key, groups, list(dict.fromkeys(source for source, _, _ in placed)), shortfall
    )


def _align(cpr: CloudRadar, source: RaySource, rays: TrackRays, own: NDArray[np.intp]) -> NDArray[Any]:
    """Indices in the granule, or -1. Products of one orbit nearly always share them; else time decides."""
    index, times = rays.ray_index[own], rays.time[own]
    if index.max() < source.count:
        rows = slice(int(index.min()), int(index.max()) + 1)
        apart = np.abs(source.times(rows)[index - rows.start] - times)
        timed = not np.isnat(apart).all()
        on_time = timed and not (apart > duration(cpr.ray_period_s / 2)).any()
        # A product's clock may be seconds off, but only exact positions can overrule it.
        exact = cpr.products[source.granule.product].has_positions
        if (on_time or not timed or exact) and _in_place(cpr, source, rays, own, index):
            return index
    slack = duration(cpr.ray_period_s)
    part = rows_between(source, np.nanmin(times) - slack, np.nanmax(times) + slack)
    if not len(part.time):
        return np.full(len(own), -1)
    nearest = np.minimum(np.searchsorted(part.located, times - slack // 2), len(part.time) - 1)
    found = np.abs(part.located[nearest] - times) <= slack // 2
    index = np.where(found, nearest + part.rows.start, -1)
    if found.any() and not _in_place(cpr, source, rays, own[found], index[found]):
        raise GranuleError(
            f"{source.granule.name} does not lie on the track of its orbit's other products, by index or by "
            "time. Use products of one release, or take it out of the sources."
        )
    return index


def _in_place(
    cpr: CloudRadar, source: RaySource, rays: Rays, own: NDArray[np.intp], index: NDArray[Any]
) -> bool:
    """True unless its positions say otherwise."""
    exact = cpr.products[source.granule.product].has_positions
    fields = (LATITUDE, LONGITUDE) if exact else cpr.pixel_positions
    if not fields:
        return True
    rows = slice(int(index.min()), int(index.max()) + 1)
    latitude, longitude = (values[index - rows.start] for values in source.read([(f, rows) for f in fields]))
    if not exact:
        latitude, longitude = (values[:, values.shape[1] // 2] for values in (latitude, longitude))
    apart_km = distance_km(unit_vectors(latitude, longitude), rays.vectors[own])
    known = apart_km[np.isfinite(apart_km)]
    return not len(known) or bool(np.median(known) <= (cpr.same_ray_km if exact else _SAME_PIXELS_KM))
