"""Which of a cloud radar's variables the quick-looks draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coincide.collocation.echoes import Echoes, sort_echoes
from coincide.collocation.instruments import Instrument
from coincide.products import cloudsat_tables, earthcare_tables
from coincide.products.earthcare_tables import (
    CD,
    CLOUDY_DBZ,
    CLUTTER,
    ECHO_FLAG,
    ECO,
    NOM,
    NOT_OBSERVED,
    REFLECTIVITY,
)

_LEAST_CLOUD_MASK = 20
_CLUTTER_MASK = 5
_CLUTTERED_BINS_ABOVE_SURFACE = 2


@dataclass(frozen=True)
class Track:
    name: str
    product: str
    """That with the reflectivity."""
    echoes: Callable[[Instrument], Echoes]
    elevation: str
    land_flag: str
    velocities: tuple[tuple[str, str], ...] = ()
    """Products and their Doppler velocities, best first."""


def _cloudsat_echoes(geoprof: Instrument) -> Echoes:
    """The cloud mask often passes the surface's own return, so the bins around the surface go too."""
    mask = geoprof["CPR_Cloud_mask"]
    bin_number = np.arange(1, mask.shape[1] + 1)
    near_surface = bin_number >= geoprof["SurfaceHeightBin"][:, None] - _CLUTTERED_BINS_ABOVE_SURFACE
    clutter = near_surface | (mask == _CLUTTER_MASK)
    return sort_echoes(geoprof["Radar_Reflectivity"], mask >= _LEAST_CLOUD_MASK, clutter)


def _earthcare_echoes(nom: Instrument) -> Echoes:
    """Level 1b has no cloud mask. A bin with no power left is clear, and drawn as the faintest noise."""
    flag = nom[ECHO_FLAG.name]
    dbz = np.where(flag == NOT_OBSERVED, np.nan, np.nan_to_num(nom[REFLECTIVITY.name], nan=-99))
    return sort_echoes(dbz, dbz >= CLOUDY_DBZ, flag == CLUTTER)


CLOUDSAT = Track(
    "CloudSat", cloudsat_tables.GEOPROF.key, _cloudsat_echoes, "DEM_elevation", cloudsat_tables.LAND_SEA.name
)
EARTHCARE = Track(
    "EarthCARE",
    NOM.key,
    _earthcare_echoes,
    earthcare_tables.ELEVATION.name,
    earthcare_tables.LAND_WATER.name,
    (
        (CD.key, "doppler_velocity_best_estimate"),
        (ECO.key, "integrated_doppler_velocity_10km"),
        (NOM.key, "dopplerVelocity"),
    ),
)
