"""EarthCARE's frames: eight to an orbit, parted at 22.5° and 67.5°, each overlapping its neighbours."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from coincide.orbits.tracks import Orbit
from coincide.simulate.passes import Period
from coincide.simulate.scene import Array
from coincide.simulate.stretches import Stretch
from coincide.times import Times, duration, seconds_between

_MARGIN = duration(2)
_LONGEST_FRAME_S = 720
_ORBIT_S = 5552.7
_KNOWN_ORBIT, _KNOWN_START = 1162, np.datetime64("2024-08-11T15:01:45", "us")
_GRID_ORIGIN = np.datetime64("2000-01-01", "us")


def frame_numbers(orbit: Orbit, times: Times) -> Array:
    """0 for A, which crosses the equator northward, to 7 for H."""
    latitude, later = (orbit.position(times + duration(ahead))[0] for ahead in (0, 1))
    band = np.digitize(latitude, [-67.5, -22.5, 22.5, 67.5])
    return np.asarray(np.where(later > latitude, band - 2, 6 - band) % 8)


def frames(
    satellite: str, orbit: Orbit, ray_period_s: float, periods: Sequence[Period], whole: bool
) -> Iterator[Stretch]:
    """One stretch for each frame that the periods touch. Each has an even number of rays."""
    bounds: dict[Period, int] = {}
    for first, last in periods:
        reach = duration(_LONGEST_FRAME_S)
        seconds = np.arange((first - reach).astype("datetime64[s]"), last + reach, duration(1))
        numbers = frame_numbers(orbit, seconds)
        starts = np.flatnonzero(np.diff(numbers)) + 1
        bounds |= {(seconds[a], seconds[b]): numbers[a] for a, b in pairwise(starts)}
    for (start, end), number in sorted(bounds.items()):
        edges = seconds_between(_GRID_ORIGIN, np.array([start - _MARGIN, end + _MARGIN]))
        ticks = np.arange(*(2 * np.round(edges / ray_period_s / 2).astype(int)))
        times = _GRID_ORIGIN + np.round(ticks * ray_period_s * 1e6).astype("timedelta64[us]")
        near = np.any([(a <= times[::2]) & (times[::2] <= b) for a, b in periods], axis=0).repeat(2)
        if near.any():
            kept = slice(None) if whole else slice(near.argmax(), len(near) - near[::-1].argmax())
            turns = round(float(seconds_between(_KNOWN_START, start)) / _ORBIT_S - number / 8)
            yield Stretch(
                satellite,
                orbit,
                _KNOWN_ORBIT + turns,
                (start, end),
                whole,
                ticks[kept],
                times[kept],
                near[kept],
            )
