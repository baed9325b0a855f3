"""Where each listed volume was taken, from a look into as few of them as will tell."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import partial

from coincide.collocation.outcomes import Status
from coincide.datasets.protocol import Findings, Request, Survey, Verdict
from coincide.granules.granule import Granule
from coincide.products.ground.site_file import read_sites
from coincide.products.ground.sites import NETWORK, Site
from coincide.products.ground.sweeps import UnusableVolumeError, matchable
from coincide.products.ground.volumes import open_volume
from coincide.sphere import distance_km, unit_vectors

_SAME_PLACE_KM = 1.0
_TRIES = 4
"""How many files at each end of a month may fail to open before the rest are given up."""


@dataclass
class Station:
    """A radar, and the volumes that it took at one place."""

    site: Site
    is_given: bool
    """The user gave the position, so it goes before that in the files."""
    volumes: list[Granule] = field(default_factory=list)


@dataclass(frozen=True)
class _Probe:
    name: str
    """The site's, or empty if the file is no radar's."""
    site: Site | None = None
    problem: str = ""


def find_stations(request: Request, volumes: Iterable[Granule]) -> tuple[list[Station], list[Verdict]]:
    """The first and last volume of each site and month are opened, and more where the radar has moved."""
    given = {name: site for url in request.files.get("sites", ()) for name, site in read_sites(url).items()}
    months = defaultdict(list)
    for volume in sorted(volumes, key=lambda volume: (volume.start, volume.name)):
        months[volume.satellite, str(volume.start)[:7]].append(volume)
    probes: dict[Granule, _Probe] = {}
    stations: defaultdict[str, list[Station]] = defaultdict(list)
    unplaced: defaultdict[str, list[Granule]] = defaultdict(list)
    verdicts = []
    for probe, run in _runs(request, list(months.values()), probes):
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
            if not any(_same_place(other.site, station.site) for other in known):
                known.append(station)
            next(other for other in known if _same_place(other.site, station.site)).volumes.extend(usable)
    verdicts += [Verdict(Status.SKIPPED, "", f"{v.name} {p.problem}") for v, p in probes.items() if p.problem]
    verdicts += [_no_position(name, some[0]) for name, some in unplaced.items() if some]
    return [station for some in stations.values() for station in some], verdicts


def _no_position(name: str, volume: Granule) -> Verdict:
    reason = (
        f"{volume.name} gives no position, and {name} is not among the known sites. Add it with "
        "--sites FILE, a CSV of site,latitude,longitude,altitude."
    )
    return Verdict(Status.WAITING, f"site {name}", reason)


def _station(probe: _Probe, named: str, given: Mapping[str, Site]) -> Station | None:
    own = given.get(probe.name) or given.get(named)
    choices = [site for site in (own, probe.site, NETWORK.get(probe.name)) if site]
    if not choices:
        return None
    altitude_km = next((site.altitude_km for site in choices if site.altitude_km is not None), None)
    return Station(replace(choices[0], altitude_km=altitude_km), own is not None)


def _runs(
    request: Request, pending: list[list[Granule]], probes: dict[Granule, _Probe]
) -> list[tuple[_Probe | None, list[Granule]]]:
    """Runs of volumes whose ends agree, each with what its first says."""
    settled: list[tuple[_Probe | None, list[Granule]]] = []
    while pending:
        runs, pending = pending, []
        new = list(dict.fromkeys(end for run in runs for end in _ends(run, probes) if end not in probes))
        surveys = [Survey("site of a ground radar", [volume], partial(_look, volume)) for volume in new]
        for volume, findings in zip(new, request.survey(surveys), strict=True):
            name, site, problem = findings.found or ("", None, "")
            probes[volume] = _Probe(name, site and Site(*site), problem)
        for run in runs:
            ends = [probes.get(end) for end in _ends(run, probes)]
            if not ends:
                settled.append((None, run))
            elif ends[0] is None or ends[-1] is None:
                pending.append(run)
            elif ends[0].name == ends[-1].name and _same_place(ends[0].site, ends[-1].site):
                settled.append((ends[0], run))
            else:
                pending += [run[: len(run) // 2], run[len(run) // 2 :]]
    return sorted(settled, key=lambda pair: pair[1][0].start)


def _ends(run: Sequence[Granule], probes: Mapping[Granule, _Probe]) -> list[Granule]:
    """The outermost volumes that are not known to tell nothing."""
    sides = ([v for v in side[:_TRIES] if v not in probes or probes[v].name] for side in (run, run[::-1]))
    return [side[0] for side in sides if side]


def _same_place(one: Site | None, other: Site | None) -> bool:
    if one is None or other is None:
        return one is other
    here, there = (unit_vectors(site.latitude, site.longitude) for site in (one, other))
    return bool(distance_km(here, there) <= _SAME_PLACE_KM)


def _look(volume: Granule) -> Findings:
    name, site, problem = "", None, ""
    try:
        with open_volume(volume) as contents:
            name, site = contents.site_name or volume.satellite, contents.site(volume.satellite)
            matchable(contents.scans)
    except UnusableVolumeError as error:
        problem = str(error)
    return Findings([name, site and list(astuple(site)), problem])
