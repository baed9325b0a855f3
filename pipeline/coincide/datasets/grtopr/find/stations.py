"""Where each listed volume was taken, from a look into as few of them as will tell."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import partial

from coincide.collocation.outcomes import Status
from coincide.datasets.protocol import Findings, Request, Survey, Verdict
from coincide.granules.granule import Granule
from coincide.products.ground.names import chunk_number, shared_site
from coincide.products.ground.scans import UnusableVolumeError
from coincide.products.ground.site_file import read_sites
from coincide.products.ground.sites import NETWORK, Settings, Site, same_place
from coincide.products.ground.sweeps import same_elevation, turning
from coincide.products.ground.volumes import read_file

logger = logging.getLogger(__name__)

_TRIES = 4
"""How many files at each end of a month may fail to open before the rest are given up."""


@dataclass
class Station:
    """A radar, and the files that it made at one place."""

    site: Site
    settings: Settings
    volumes: list[Granule] = field(default_factory=list)


@dataclass(frozen=True)
class _Probe:
    name: str
    """The site's, or empty if the file is no radar's."""
    site: Site | None = None
    problem: str = ""
    elevation_deg: float | None = None
    """Where it has only one."""


_Run = tuple[_Probe | None, list[Granule]]


def given_settings(files: Mapping[str, Sequence[str]]) -> dict[str, Settings]:
    return {name: one for url in files.get("sites", ()) for name, one in read_sites(url).items()}


def find_stations(request: Request, volumes: Iterable[Granule]) -> tuple[list[Station], list[Verdict]]:
    """The first and last volume of each site and month are opened, and more where the radar has moved."""
    given = given_settings(request.files)
    months = defaultdict(list)
    for volume in sorted(volumes, key=lambda volume: (volume.start, volume.name)):
        months[volume.satellite, str(volume.start)[:7]].append(volume)
    probes: dict[Granule, _Probe] = {}
    stations: defaultdict[str, list[Station]] = defaultdict(list)
    unplaced: defaultdict[str, list[Granule]] = defaultdict(list)
    verdicts = []
    for probe, run in _named_alike(_runs(request, list(months.values()), probes), probes):
        usable = [volume for volume in run if not (volume in probes and probes[volume].problem)]
        if probe is None:
            if untried := [volume for volume in usable if volume not in probes]:
                reason = (
                    f"{len(untried)} files like {untried[0].name} were not tried, as others would not open"
                )
                verdicts.append(Verdict(Status.SKIPPED, "", reason))
        elif (station := _station(probe, run[0].satellite, given)) is None:
            unplaced[probe.name] += usable
        else:
            known = stations[station.site.name]
            if not any(same_place(other.site, station.site) for other in known):
                known.append(station)
            next(other for other in known if same_place(other.site, station.site)).volumes.extend(usable)
    if given and (held := sorted({*stations, *unplaced})) and given.keys().isdisjoint(held):
        logger.warning("--sites names none of the sites in the sources, such as %s.", ", ".join(held[:5]))
    verdicts += [Verdict(Status.SKIPPED, "", f"{v.name} {p.problem}") for v, p in probes.items() if p.problem]
    verdicts += [_no_position(name, some[0]) for name, some in unplaced.items() if some]
    return [station for some in stations.values() for station in some], verdicts


def _named_alike(runs: Sequence[_Run], probes: Mapping[Granule, _Probe]) -> Iterator[_Run]:
    """Names at one place that each have one elevation of their own are one radar's, and number its sweeps."""
    places = defaultdict(list)
    for probe, run in runs:
        angles = {probes[end].elevation_deg for end in _ends(run, probes)}
        if (
            probe
            and probe.site
            and probe.name == run[0].satellite
            and angles == {probe.elevation_deg} - {None}
        ):
            places[round(probe.site.latitude, 3), round(probe.site.longitude, 3)].append((probe, run))
        else:
            yield probe, run
    for some in places.values():
        differ = len({probe.elevation_deg for probe, _ in some}) > 1
        name = shared_site([run[0] for _, run in some])
        yield from ((replace(probe, name=name) if differ else probe, run) for probe, run in some)


def _no_position(name: str, volume: Granule) -> Verdict:
    reason = (
        f"{volume.name} gives no position, and {name} is not among the known sites. Add it with "
        "--sites FILE, a CSV of site,latitude,longitude,altitude."
    )
    return Verdict(Status.WAITING, f"site {name}", reason)


def _station(probe: _Probe, named: str, given: Mapping[str, Settings]) -> Station | None:
    settings = given.get(probe.name) or given.get(named) or Settings()
    site = settings.place(probe.name, probe.site, NETWORK.get(probe.name))
    return Station(site, settings) if site else None


def _runs(request: Request, pending: list[list[Granule]], probes: dict[Granule, _Probe]) -> list[_Run]:
    """Runs of volumes whose ends agree, each with what its first says."""
    settled: list[_Run] = []
    while pending:
        runs, pending = pending, []
        new = list(dict.fromkeys(end for run in runs for end in _ends(run, probes) if end not in probes))
        surveys = [Survey("place of a ground radar", [volume], partial(_look, volume)) for volume in new]
        for volume, findings in zip(new, request.survey(surveys), strict=True):
            name, site, *more = findings.found or ("", None)
            probes[volume] = _Probe(name, site and Site(*site), *more)
        for run in runs:
            ends = [probes.get(end) for end in _ends(run, probes)]
            if not ends:
                settled.append((None, run))
            elif ends[0] is None or ends[-1] is None:
                pending.append(run)
            elif ends[0].name == ends[-1].name and same_place(ends[0].site, ends[-1].site):
                settled.append((ends[0], run))
            else:
                pending += [run[: len(run) // 2], run[len(run) // 2 :]]
    return sorted(settled, key=lambda pair: pair[1][0].start)


def _ends(run: Sequence[Granule], probes: Mapping[Granule, _Probe]) -> list[Granule]:
    """The outermost volumes that are not known to tell nothing."""
    sides = ([v for v in side[:_TRIES] if v not in probes or probes[v].name] for side in (run, run[::-1]))
    return [side[0] for side in sides if side]


def _look(volume: Granule) -> Findings:
    """A file with no reflectivity may be one field of a volume, and a volume's first chunk has no rays."""
    name, site, problem, elevation_deg = "", None, "", None
    try:
        contents = read_file(volume)
        if contents.scans or not chunk_number(volume):
            name, site = contents.site_name or volume.satellite, contents.site(volume.satellite)
            first, *others = turning(contents.scans)
            if all(same_elevation(first, other) for other in others):
                elevation_deg = round(first.elevation_deg, 1)
    except UnusableVolumeError as error:
        problem = str(error)
    return Findings([name, site and list(astuple(site)), problem, elevation_deg])
