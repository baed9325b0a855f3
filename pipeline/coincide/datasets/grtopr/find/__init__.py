"""The dataset of a satellite's overpasses of ground radars, whichever the instrument."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from coincide.collocation.granules import Timeline, by_product
from coincide.collocation.ground_tracks import coarse_track
from coincide.collocation.outcomes import Status
from coincide.collocation.parameters import WINDOW as WINDOW
from coincide.collocation.parameters import Parameter as Parameter
from coincide.datasets.grtopr.build import Matcher, Order, build, build_late
from coincide.datasets.grtopr.build.overpass import half_length_s
from coincide.datasets.grtopr.build.radar import RadarMatcher
from coincide.datasets.grtopr.build.radiometer import RadiometerMatcher
from coincide.datasets.grtopr.build.sensors import SENSORS, SensorGranules
from coincide.datasets.grtopr.find.passes import Passes
from coincide.datasets.grtopr.find.stations import Station, find_stations
from coincide.datasets.protocol import Dataset, Job, Request, Stored, Verdict, named_sources
from coincide.errors import CoincideError, GranuleError, UsageError
from coincide.events import SOURCE
from coincide.granules.granule import Granule
from coincide.granules.index import Index
from coincide.products.audit import Audit
from coincide.products.ground.names import GROUND, parse_volume_name
from coincide.products.ground.sites import Site
from coincide.products.ground.sweeps import UnusableVolumeError, audit_of, decoded, matchable
from coincide.products.ground.volumes import open_volume, require_xradar
from coincide.products.names import parse_name
from coincide.products.recognition import identify_any
from coincide.products.selection import best_granules
from coincide.times import Time, duration, format_time, microseconds

_SAME_PASS = duration(600)
_SEARCH_S = 1800.0
"""An overpass this far beyond the window of any volume is still found, so that it can be reported."""


class GroundDataset(Dataset):
    matcher: type[Matcher]
    leading: Mapping[str, tuple[str, ...]]
    """The products that can give the footprints, the best first, each with those that are optional to it."""

    def parse(self, url: str, size: int = 0, etag: str = "") -> Granule | None:
        return parse_name(url, size, etag) or parse_volume_name(url, size, etag)

    def identify(self, file: Granule) -> Granule:
        return identify_any(file)

    def audit(self, index: Index, granule: Granule) -> Audit:
        if granule.product != GROUND:
            inputs = SensorGranules(index, [granule])
            audit = SENSORS[granule.product].audit(inputs.pps(granule))
            return audit.covering(*coarse_track(inputs, granule).time[[0, -1]])
        try:
            with open_volume(granule) as contents:
                scans, name = matchable(contents.scans), contents.site_name or granule.satellite
                starts = [decoded(scan, np.inf).start for scan in scans]
                return audit_of(scans, name).covering(min(starts), max(starts), satellite=name)
        except UnusableVolumeError as error:
            raise GranuleError(f"{granule.name} {error}") from None

    def wanted(self, granule: Granule) -> Collection[str] | None:
        return SENSORS[granule.product].wanted if granule.product in SENSORS else None

    def choose(self, granules: Sequence[Granule], products: Collection[str] | None) -> list[Granule]:
        asked = self.products if products is None else products
        kept = {GROUND, *asked, *(other for key in asked for other in self.matcher.companions(key))}
        listed = [granule for granule in granules if granule.product in kept]
        best = best_granules(listed)
        # Subsets cut for neighbouring sites overlap, and each has scans that the other lacks.
        cut = {(g.product, g.orbit, g.version) for g in best if g.is_subset}
        others = [g for g in listed if (g.product, g.orbit, g.version) in cut and g.size > 0]
        stretches = {
            (g.product, g.start, g.end) if g.orbit > 0 else (g.source_name, g.start): g
            for g in [*others, *best]
        }
        return list(stretches.values())

    def check(self, granules: Sequence[Granule], stored: Stored | None, files: Collection[str]) -> None:
        require_xradar()
        held = {granule.product for granule in granules}
        if (
            stored is not None
            and len(stored)
            and held & {key for keys in self.leading.values() for key in keys}
        ):
            return
        if GROUND not in held:
            raise UsageError(
                "The sources hold no ground radar volume. Add some in ODIM, NEXRAD Level II, CfRadial or UF."
            )
        if not held & self.leading.keys():
            raise UsageError(
                f"The sources hold no satellite granule for {self.name}. Add {' or '.join(self.leading)}."
            )

    def plan(self, request: Request, stored: Stored) -> Iterator[Job | Verdict]:
        listed = by_product(request.granules)
        stations, verdicts = find_stations(request, listed.get(GROUND, []))
        yield from verdicts
        volumes = Timeline(volume for station in stations for volume in station.volumes)
        margin_us = int((float(request.parameters["window"]) + _SEARCH_S) * 1e6)
        orbits, done = _by_orbit(request.granules), _stored_times(stored)
        found: defaultdict[tuple[int, str], list[Time]] = defaultdict(list)
        whole: set[tuple[str, int]] = set()
        steps: list[tuple[Time, Job | Verdict]] = []
        for key in self.leading:
            sensor = SENSORS[key]
            useful = [
                granule
                for granule in listed.get(key, [])
                if (granule.satellite, granule.orbit) not in whole
                and volumes.during(
                    microseconds(granule.start) - margin_us, microseconds(granule.end) + margin_us
                )
            ]
            whole |= {(granule.satellite, granule.orbit) for granule in useful if not granule.is_subset}
            passes = Passes(request, useful)
            for number, station in enumerate(stations if useful else ()):
                own, taken = Timeline(station.volumes), found[number, sensor.satellite]
                known, better = done.get((station.site.name, sensor.satellite), []), sorted(taken)
                for time in passes.over(
                    station.site, sensor.product.reach_km + float(request.parameters["max_range"])
                ):
                    if _any_near(better, time) or not own.near(microseconds(time), margin_us / 1e6):
                        continue
                    taken.append(time)
                    step: Job | Verdict
                    if _any_near(known, time):
                        step = Verdict(Status.STORED, _label(key, station.site, time))
                    else:
                        step = self._step(request, key, station, own, passes, orbits, time)
                    if request.includes(time) or (isinstance(step, Job) and _near_dates(request, time)):
                        steps.append((time, step))
        yield from (step for _, step in sorted(steps, key=lambda pair: (pair[0], pair[1].label)))

    def _step(
        self,
        request: Request,
        key: str,
        station: Station,
        volumes: Timeline,
        passes: Passes,
        orbits: Mapping[tuple[str, int], list[Granule]],
        time: Time,
    ) -> Job | Verdict:
        label, window_s = _label(key, station.site, time), float(request.parameters["window"])
        half_s = half_length_s(SENSORS[key], float(request.parameters["max_range"]))
        candidates = volumes.near(microseconds(time), window_s + half_s)
        if not candidates:
            return Verdict(
                Status.WAITING, label, f"no usable volume begins within --window {window_s:g} of it"
            )
        granules = passes.granules(time, half_s)
        numbers = sorted({granule.orbit for granule in granules})
        for other in (*self.matcher.companions(key), *self.leading[key]):
            more = [granule for number in numbers for granule in orbits.get((other, number), [])]
            if not more and other not in self.leading[key]:
                return Verdict(
                    Status.WAITING, label, f"it needs {other} of orbit {' and '.join(map(str, numbers))}"
                )
            granules += more
        period = time - duration(half_s), time + duration(half_s)
        return self._job(
            request, label, key, [*granules, *candidates], station, period, request.allow_partial
        )

    def _job(
        self,
        request: Request,
        label: str,
        key: str,
        granules: Sequence[Granule],
        station: Station,
        period: tuple[Time, Time],
        allow_partial: bool,
    ) -> Job:
        optional = [other for other in self.leading[key] if any(g.product == other for g in granules)]
        order = Order(
            request.index,
            request.parameters,
            key,
            optional,
            granules,
            station.site,
            station.is_given,
            period,
            allow_partial,
        )
        return Job(label, granules, partial(build, self.matcher, order))

    def plan_late(self, request: Request, stored: Stored) -> Iterator[Job]:
        orbits = _by_orbit(request.granules)
        late = {key for keys in self.leading.values() for key in keys} & {key for key, _ in orbits}
        if not late or not len(stored):
            return
        names = ("coincidence_id", "center_time", "orbit", "satellite_product")
        rows = list(zip(*map(stored.column, names), strict=True))
        for key in sorted(late):
            sources = stored.column(SOURCE, key) if key in stored.products else [""] * len(rows)
            for row, (name, time, orbit, leader) in enumerate(rows):
                if sources[row] or key not in self.leading.get(leader, ()) or not request.includes(time):
                    continue
                if (key, orbit) in orbits:
                    near = Timeline(
                        g for n in (orbit - 1, orbit, orbit + 1) for g in orbits.get((key, n), [])
                    )
                    if granules := near.near(microseconds(time), 120):
                        work = partial(build_late, request.index, request.parameters, granules, stored, row)
                        yield Job(f"{key} for {name}", granules, work, row)

    def rebuild(self, request: Request, stored: Stored, row: int) -> Job:
        granules = named_sources(request, stored, row)
        held = by_product(granules)
        keys = [key for key in (stored.column("satellite_product")[row], *self.leading) if key in held]
        if GROUND not in held or not keys:
            raise CoincideError(
                f"Row {row} cannot be repaired: the names of its sources are lost. Make a new store."
            )
        (volume,) = held[GROUND]
        name, altitude_km = (
            stored.column("site")[row] or volume.satellite,
            stored.column("site_altitude")[row],
        )
        position = stored.column("site_position")[row]
        if np.isfinite([*position, altitude_km]).all():
            station = Station(
                Site(name, float(position[0]), float(position[1]), float(altitude_km)), is_given=True
            )
        else:
            found, _ = find_stations(request, [volume])
            if not found:
                raise CoincideError(
                    f"{volume.name} cannot be matched again: its position is lost. Give it with --sites."
                )
            station = found[0]
        half = duration(float(request.parameters["window"]) + half_length_s(SENSORS[keys[0]], 300))
        label = _label(keys[0], station.site, volume.start)
        job = self._job(
            request, label, keys[0], granules, station, (volume.start - half, volume.start + half), True
        )
        return replace(job, row=row)


class GroundToRadar(GroundDataset):
    products = (GROUND, "2A.GPM.DPR", "2A.GPM.Ku", "2A.TRMM.PR", "2A25", "2A23", "1C21", "2B31")
    matcher = RadarMatcher
    leading = {"2A.GPM.DPR": (), "2A.GPM.Ku": (), "2A.TRMM.PR": (), "2A25": ("1C21", "2B31")}  # noqa: RUF012


class GroundToRadiometer(GroundDataset):
    products = (GROUND, "2A.GPM.GMI.GPROF", "2A.TRMM.TMI.GPROF", "2A12")
    matcher = RadiometerMatcher
    leading = {  # noqa: RUF012
        "2A.GPM.GMI.GPROF": (),
        "2A.TRMM.TMI.GPROF": ("2A12",),
        "2A12": ("2A.TRMM.TMI.GPROF",),
    }


def _label(key: str, site: Site, time: Time) -> str:
    """It holds the position, since what is remembered of a job depends on that."""
    place = f"{site.latitude:.3f}, {site.longitude:.3f}"
    return f"{SENSORS[key].satellite} overpass of {site.name} ({place}) near {format_time(time)[:-3]}"


def _by_orbit(granules: Sequence[Granule]) -> dict[tuple[str, int], list[Granule]]:
    orbits = defaultdict(list)
    for granule in granules:
        orbits[granule.product, granule.orbit].append(granule)
    return dict(orbits)


def _stored_times(stored: Stored) -> dict[tuple[str, str], list[Time]]:
    """In order, by site and satellite."""
    times = defaultdict(list)
    if len(stored):
        for time, site, satellite in sorted(
            zip(*map(stored.column, ("center_time", "site", "satellite")), strict=True)
        ):
            times[site, satellite].append(time)
    return dict(times)


def _any_near(ordered: Sequence[Time], time: Time) -> bool:
    return bisect_left(ordered, time - _SAME_PASS) < bisect_left(ordered, time + _SAME_PASS)


def _near_dates(request: Request, time: Time) -> bool:
    """A radiometer's nearest footprint comes over a minute before or after its nearest approach."""
    return any(request.includes(time + duration(seconds)) for seconds in (-120, 120))
