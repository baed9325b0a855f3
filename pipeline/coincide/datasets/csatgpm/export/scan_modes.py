"""The radar's bands as the scan modes of the published files: Ku is NS, and Ka's inner beams are MS."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coincide.events import Event, Group, Variable
from coincide.products.radars import DPR, ECHO_FLAG, INNER_BEAMS, KU, NO_MATCH, PR

BANDS = {"NS": "Ku", "MS": "Ka", "HS": "HS"}
"""The store's name of each mode."""


@dataclass(frozen=True)
class Mode:
    curtain: dict[str, Variable]
    swath: dict[str, Variable]

    @property
    def matched(self) -> NDArray[np.intp]:
        """The rays that have a footprint."""
        return np.flatnonzero(self.curtain["ray_index"].values >= 0)


def radar_of(event: Event) -> str | None:
    return next((radar.key for radar in (DPR, KU, PR) if radar.key in event.groups), None)


def scan_modes(event: Event) -> dict[str, Mode]:
    """Those that the coincidence has."""
    radar = radar_of(event)
    modes = {
        name: Mode(event.groups[path].variables, event.groups.get(f"{path}/SWATH", Group()).variables)
        for name, band in BANDS.items()
        if (path := f"{radar}/{band}") in event.groups
    }
    return {name: _inner_beams(mode) if name == "MS" else mode for name, mode in modes.items()}


def with_margin(modes: dict[str, Mode], margin_scans: int) -> dict[str, Mode]:
    """Every swath cut to that many scans on each side of those that NS matched."""
    if "NS" not in modes or not len(modes["NS"].matched):
        return modes
    scans = modes["NS"].curtain["swath_scan"].values[modes["NS"].matched]
    kept = slice(max(int(scans.min()) - margin_scans, 0), int(scans.max()) + 1 + margin_scans)
    return {
        name: Mode(
            mode.curtain | {"swath_scan": _counted_from(mode.curtain["swath_scan"], kept.start)},
            {key: replace(one, values=one.values[kept]) for key, one in mode.swath.items()},
        )
        for name, mode in modes.items()
    }


def _inner_beams(ka: Mode) -> Mode:
    """Since May 2018 a ray can be matched to an outer beam, for which MS has no place."""
    beam = ka.curtain["ray_index"].values
    outside = (beam < INNER_BEAMS.start) | (beam >= INNER_BEAMS.stop)
    curtain = {}
    for name, variable in ka.curtain.items():
        values = variable.values.copy()
        values[outside] = NO_MATCH if name == ECHO_FLAG.name else variable.fill
        curtain[name] = replace(variable, values=values)
    curtain["ray_index"] = _counted_from(curtain["ray_index"], INNER_BEAMS.start)
    swath = {
        name: replace(one, values=one.values[:, INNER_BEAMS]) if "beam" in one.dims else one
        for name, one in ka.swath.items()
    }
    return Mode(curtain, swath)


def _counted_from(index: Variable, first: int) -> Variable:
    return replace(index, values=np.where(index.values >= 0, index.values - first, index.values))
