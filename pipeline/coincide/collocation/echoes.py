"""Telling echo from noise and surface clutter, by the flags that come with each radar's reflectivity."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coincide.collocation.instruments import Instrument
from coincide.products.radars import CLUTTER, MEASURED

LEAST_RAIN_ECHO_DBZ = 12


@dataclass(frozen=True)
class Echoes:
    """Shaped (ray, level). Every measured bin is in just one of `echo_dbz`, `noise_dbz` and `clutter`."""

    echo_dbz: NDArray[Any]
    noise_dbz: NDArray[Any]
    clutter: NDArray[np.bool_]
    observed: NDArray[np.bool_]
    """By ray."""


def sort_echoes(dbz: NDArray[Any], echo: NDArray[np.bool_], clutter: NDArray[np.bool_]) -> Echoes:
    measured = np.isfinite(dbz)
    return Echoes(
        np.where(echo & ~clutter, dbz, np.nan),
        np.where(echo | clutter, np.nan, dbz),
        clutter & measured,
        np.asarray(measured.any(axis=1)),
    )


def rain_radar_echoes(band: Instrument) -> Echoes:
    dbz, flag = band["zFactorMeasured"], band["zFactorMeasured_flag"]
    # bin_index counts from 0 and binStormTop from 1.
    in_storm = (band["flagPrecip"] > 0)[:, None] & (band["bin_index"] + 1 >= band["binStormTop"][:, None])
    return sort_echoes(dbz, (flag == MEASURED) & in_storm & (dbz >= LEAST_RAIN_ECHO_DBZ), flag == CLUTTER)
