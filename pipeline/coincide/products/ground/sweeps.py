"""A ground radar's volume in the one form that is matched, whatever its file's format."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coincide.products.audit import Audit
from coincide.products.ground.sites import Site
from coincide.times import Time

REFLECTIVITY = "reflectivity"
SPELLINGS = {
    REFLECTIVITY: "CZ corrected_reflectivity corrected_reflectivity_horizontal DBZH_CLEAN DBZHC DBZH DBZ "
    "reflectivity reflectivity_horizontal equivalent_reflectivity_factor REF DZ ZH DB DBZV DBTH TH ZT",
    "zdr": "corrected_differential_reflectivity DR ZDR differential_reflectivity ZD",
    "kdp": "corrected_specific_differential_phase KD KDP specific_differential_phase",
    "rhohv": "RH RHOHV cross_correlation_ratio RHO",
    "rain_rate": "RR RATE radar_estimated_rain_rate rain_rate",
    "hydrometeors": "FH HID",
    "d0": "D0",
    "nw": "NW",
}
"""The names of each field, the best first: checked and corrected before raw."""

_UNFILTERED = ("DBTH", "TH", "ZT")
SAME_ELEVATION_DEG = 0.05
DEFAULT_BEAM_WIDTH_DEG = 1.0
_LARGEST_VALUE = 32_000
"""Files hold 9.9e36 and infinity that they do not declare missing."""


class UnusableVolumeError(Exception):
    """A sound file that cannot be matched. Its message follows the file's name."""


@dataclass(frozen=True)
class Scan:
    """One sweep as its file describes it, before any field is decoded."""

    mode: str
    fixed_angle_deg: float
    azimuth_deg: NDArray[Any]
    elevation_deg: NDArray[Any]
    range_km: NDArray[Any]
    start: Time
    beam_width_deg: float | None
    names: Collection[str]
    decode: Callable[[str, int], NDArray[np.float32]]
    """From a name and a number of gates to values by ray and gate, with NaN for no echo."""


@dataclass(frozen=True)
class Contents:
    """A file's scans, and what it says of its site."""

    scans: Sequence[Scan]
    position: tuple[float, float, float]
    """Latitude, longitude and altitude in metres, as they are written."""
    site_name: str = ""
    """Only from a format that holds the site's official identifier."""
    simulated: bool = False

    def site(self, name: str) -> Site | None:
        """None where the file has no position, which older NEXRAD files write as 0, 0."""
        latitude, longitude, altitude_m = self.position
        if not (abs(latitude) <= 90 and abs(longitude) <= 360) or latitude == longitude == 0:
            return None
        altitude_km = round(altitude_m / 1000, 4) if -500 < altitude_m < 9000 else None
        longitude = (longitude + 180) % 360 - 180
        return Site(self.site_name or name, round(latitude, 6), round(longitude, 6), altitude_km)


@dataclass(frozen=True)
class Sweep:
    elevation_deg: float
    beam_width_deg: float
    start: Time
    azimuth_deg: NDArray[np.float64]
    range_km: NDArray[np.float32]
    fields: Mapping[str, NDArray[np.float32]]
    """By the keys of `SPELLINGS`."""
    sources: Mapping[str, str]
    """What the file calls each."""


def matchable(scans: Sequence[Scan]) -> list[Scan]:
    """The first sweep with reflectivity at each elevation, from the lowest.

    The first of a split cut is the surveillance scan, which has the longer range and the polarimetric fields.
    """
    if not scans:
        raise UnusableVolumeError("holds no complete sweep. Fetch the whole volume.")
    turning = [scan for scan in scans if _turns(scan)]
    if not turning:
        modes = " and ".join(sorted({scan.mode.replace("rhi", "RHI") for scan in scans}))
        raise UnusableVolumeError(
            f"holds only {modes} scans, and matching needs sweeps in azimuth (PPI). Use its volume scans."
        )
    kept: list[Scan] = []
    for scan in turning:
        if REFLECTIVITY in _sources(scan) and not any(_same_elevation(scan, other) for other in kept):
            kept.append(scan)
    if not kept:
        held = ", ".join(sorted({name for scan in turning for name in scan.names})) or "no field"
        raise UnusableVolumeError(
            f"has no reflectivity: it holds {held}. Use a file with DBZH, DBZ, CZ, DZ or reflectivity."
        )
    return sorted(kept, key=_elevation)


def decoded(scan: Scan, reach_km: float) -> Sweep:
    """With the gates that can lie within a distance along the ground."""
    elevation = _elevation(scan)
    gates = int(np.searchsorted(scan.range_km, 1.02 * reach_km / np.cos(np.radians(elevation))))
    pointed = np.isfinite(scan.azimuth_deg) & (np.abs(scan.azimuth_deg) <= 720)
    sources = _sources(scan)
    fields = {key: scan.decode(name, gates)[pointed] for key, name in sources.items()}
    for values in fields.values():
        values[~((values > -99) & (values < _LARGEST_VALUE))] = np.nan
    return Sweep(
        elevation,
        _beam_width_deg(scan) or DEFAULT_BEAM_WIDTH_DEG,
        scan.start,
        scan.azimuth_deg[pointed].astype(np.float64),
        scan.range_km[:gates].astype(np.float32),
        fields,
        sources,
    )


def audit_of(scans: Sequence[Scan], site: str) -> Audit:
    """Of the scans that are matched. Only reflectivity is expected, since few radars have all the rest."""
    sources = [_sources(scan) for scan in scans]
    notes = []
    if not all(map(_beam_width_deg, scans)):
        notes.append(
            f"{site}: the volume gives no beam width, so {DEFAULT_BEAM_WIDTH_DEG:g} degree is taken, "
            "which sets the depth of each sample."
        )
    if raw := sorted({name for one in sources if (name := one[REFLECTIVITY]).upper() in _UNFILTERED}):
        notes.append(
            f"{site}: the only reflectivity is {' or '.join(raw)}, which still holds ground clutter."
        )
    return Audit(tuple(dict.fromkeys(name for one in sources for name in one.values())), (), tuple(notes))


def _beam_width_deg(scan: Scan) -> float | None:
    return scan.beam_width_deg if scan.beam_width_deg and 0.1 <= scan.beam_width_deg <= 5 else None


def _turns(scan: Scan) -> bool:
    surveys = "rhi" not in scan.mode and any(word in scan.mode for word in ("azimuth", "ppi", "sector"))
    return surveys and len(scan.azimuth_deg) > 1 and -5 < _elevation(scan) < 80


def _elevation(scan: Scan) -> float:
    """Where the antenna pointed, since older NEXRAD files give only the first ray's as the fixed angle."""
    known = scan.elevation_deg[np.abs(scan.elevation_deg) <= 90]
    return float(np.median(known)) if len(known) else scan.fixed_angle_deg


def _same_elevation(one: Scan, other: Scan) -> bool:
    apart = min(abs(one.fixed_angle_deg - other.fixed_angle_deg), abs(_elevation(one) - _elevation(other)))
    return apart <= SAME_ELEVATION_DEG


def _sources(scan: Scan) -> dict[str, str]:
    held = {name.lower(): name for name in scan.names}
    found = {key: [held[s] for s in names.lower().split() if s in held] for key, names in SPELLINGS.items()}
    return {key: names[0] for key, names in found.items() if names}
