"""A ground radar's volume as groups, one a sweep."""

import numpy as np

from coincide.errors import GranuleError
from coincide.events import ROOT, Group
from coincide.granules.granule import Granule
from coincide.products.ground.sweeps import UnusableVolumeError, decoded, matchable
from coincide.products.ground.volumes import open_volume
from coincide.products.tables import Field

_SWEEP_UNITS = {"reflectivity": "dBZ", "zdr": "dB", "kdp": "degree km-1", "rhohv": "1", "rain_rate": "mm h-1"}
_AZIMUTH = Field("azimuth", "azimuth of the ray, clockwise from north", "degree")
_RANGE = Field("range", "range of the gate's centre", "km")


def volume_groups(granule: Granule) -> dict[str, Group]:
    """The sweeps that matching would use, from the lowest."""
    try:
        with open_volume(granule) as contents:
            sweeps = [decoded(scan, np.inf) for scan in matchable(contents.scans)]
    except UnusableVolumeError as error:
        raise GranuleError(f"{granule.name} {error}") from None
    site = contents.site(granule.satellite)
    described = {key: value for key, value in (vars(site) if site else {}).items() if value is not None}
    groups = {ROOT: Group(attrs={f"site_{key}": value for key, value in described.items()})}
    for number, sweep in enumerate(sweeps):
        variables = {
            key: Field(key, f"the file's {sweep.sources[key]}", _SWEEP_UNITS.get(key, "")).variable(
                ("azimuth", "range"), values
            )
            for key, values in sweep.fields.items()
        }
        variables["azimuth"] = _AZIMUTH.variable(("azimuth",), sweep.azimuth_deg)
        variables["range"] = _RANGE.variable(("range",), sweep.range_km)
        attrs = {
            "elevation_deg": sweep.elevation_deg,
            "beam_width_deg": sweep.beam_width_deg,
            "start_time": str(sweep.start),
        }
        groups[f"sweep_{number}"] = Group(variables, attrs=attrs)
    return groups
