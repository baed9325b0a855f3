"""Satellite minus ground reflectivity, in the categories of Morris and Schwaller (2011)."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coincide.collocation.bias import PERCENTS, Bias
from coincide.events import Event

ALL = "all"
RAIN_TYPES = (ALL, "stratiform", "convective", "other")
POSITIONS = (ALL, "above", "within", "below", "unknown")
BRIGHT_BAND_MARGIN_KM = 0.75

# Liao and Meneghini's (2009) Ku-band reflectivity as a polynomial of the S band's, the constant last.
_S_TO_KU = {"above": (-0.00189212, 1.01378, 0.185074), "below": (0.000165393, 1.07274, -1.50393)}


def biases(events: Iterable[Event]) -> list[Bias]:
    """Every category that has a volume. Each volume counts once, whatever its overpass."""
    totals: defaultdict[tuple[str, str, bool], Any] = defaultdict(float)
    for event in events:
        totals[event.value("site"), event.value("satellite"), bool(event.value("simulated"))] += _sums(event)
    return [bias for key in sorted(totals) for bias in _categories(*key, totals[key])]


def _sums(event: Event) -> NDArray[np.float64]:
    """By rain type, position and percent: the count, and the sums that give the statistics."""
    sample = {name: variable.decoded() for name, variable in event.root.variables.items()}
    satellite, ground = (
        sample[f"{radar}_reflectivity"].astype(np.float64) for radar in ("satellite", "ground")
    )
    paired = np.isfinite(satellite + ground)
    tenths = np.minimum(
        *(
            10
            * (sample[f"{radar}_gates"] - sample[f"{radar}_rejected"])
            // np.maximum(sample[f"{radar}_gates"], 1)
            for radar in ("satellite", "ground")
        )
    )
    band_km = sample["bright_band"] - sample["site_altitude"]
    above = sample["bottom_height"] > band_km + BRIGHT_BAND_MARGIN_KM
    below = sample["top_height"] < band_km - BRIGHT_BAND_MARGIN_KM
    position = np.select([above, below, np.isfinite(band_km + 0 * ground)], [1, 3, 2], 4)
    kind = np.where(np.isin(sample["rain_type"], (1, 2)), sample["rain_type"], 3).astype(np.intp)
    ku = np.where(above, np.polyval(_S_TO_KU["above"], ground), np.polyval(_S_TO_KU["below"], ground))
    terms = (np.ones_like(ku), satellite, ground, satellite**2, ground**2, satellite * ground, ku)
    sums = np.zeros((len(RAIN_TYPES), len(POSITIONS), len(PERCENTS), len(terms)))
    np.add.at(sums, (kind[paired], position[paired], tenths[paired]), np.stack(terms, axis=-1)[paired])
    sums[0] = sums.sum(axis=0)
    sums[:, 0] = sums.sum(axis=1)
    return np.cumsum(sums[:, :, ::-1], axis=2)[:, :, ::-1]


def _categories(site: str, satellite: str, simulated: bool, sums: NDArray[np.float64]) -> Iterator[Bias]:
    categories = product(RAIN_TYPES, POSITIONS, PERCENTS)
    for (kind, position, percent), (count, *terms) in zip(
        categories, sums.reshape(-1, 7).tolist(), strict=True
    ):
        if not count:
            continue
        s, g, ss, gg, sg, ku = (term / count for term in terms)
        variance_s, variance_g, covariance = ss - s * s, gg - g * g, sg - s * g
        variance = max(variance_s + variance_g - 2 * covariance, 0)
        varied = count > 2 and min(variance_s, variance_g) > 1e-9
        yield Bias(
            site,
            satellite,
            kind,
            position,
            percent,
            int(count),
            s - g,
            (variance * count / (count - 1)) ** 0.5 if count > 1 else None,
            covariance / (variance_s * variance_g) ** 0.5 if varied else None,
            s - ku if position in _S_TO_KU else None,
            simulated,
        )
