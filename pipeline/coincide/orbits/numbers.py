"""Orbit numbers, and the moments at which one granule gives way to the next."""

import numpy as np

from coincide.errors import UsageError
from coincide.orbits.tracks import Orbit
from coincide.times import Time, duration, format_time, seconds_between

# The number of a real granule, and a moment well inside it.
_KNOWN_ORBITS = {
    "cloudsat": (46511, "2015-01-24T22:14"),
    "gpm": (5154, "2015-01-24T22:29"),
    "trmm": (69662, "2010-02-06T11:14"),
    "noaa18": (73, "2005-05-25T17:46"),
    "noaa19": (28846, "2014-09-13T15:46"),
    "npp": (162, "2011-11-08T20:55"),
}
_SEARCH_S = 600


class OrbitNumbers:
    """Counts revolutions from element set to element set, outwards from one real granule.

    The revolution field of an element set is no use: it wraps at 100,000 and need not match the granules'.
    """

    def __init__(self, satellite: str, orbit: Orbit) -> None:
        self._orbit = orbit
        self._from_equator = satellite == "cloudsat"
        sets = [one.propagator() for one in orbit.sets]
        self._turns_per_s = np.array([one.mdot + one.argpdot for one in sets]) / (2 * np.pi * 60)
        phases = np.array([one.mo + one.argpo for one in sets]) / (2 * np.pi)
        phases -= 0.5 if self._from_equator else 0.75
        rates = (self._turns_per_s[:-1] + self._turns_per_s[1:]) / 2
        whole_turns = np.round(seconds_between(orbit.epochs[:-1], orbit.epochs[1:]) * rates - np.diff(phases))
        self._turns = phases + np.concatenate([[0], np.cumsum(whole_turns)])
        number, time = _KNOWN_ORBITS[satellite]
        self._turns += number - self._about(np.datetime64(time, "us"))

    def start(self, number: int) -> Time:
        """The first whole second at the southernmost point, or for CloudSat south of the equator."""
        nearest = np.abs(self._turns - number).argmin()
        ahead = duration((number - self._turns[nearest]) / self._turns_per_s[nearest])
        guess = (self._orbit.epochs[nearest] + ahead).astype("datetime64[s]")
        times = guess + np.arange(-_SEARCH_S, _SEARCH_S) * duration(1)
        latitude = self._orbit.position(times)[0]
        if np.isnan(latitude).any():
            raise UsageError(
                f"{self._orbit.name} has no position at {format_time(guess)}. Add element sets for it."
            )
        start: Time = times[np.argmax(latitude < 0) if self._from_equator else latitude.argmin()]
        return start

    def at(self, time: Time) -> int:
        number = self._about(time)
        return number - int(time < self.start(number)) + int(time >= self.start(number + 1))

    def _about(self, time: Time) -> int:
        (nearest,) = self._orbit.nearest_set([time])
        since_s = seconds_between(self._orbit.epochs[nearest], time)
        return int(np.floor(self._turns[nearest] + since_s * self._turns_per_s[nearest]))
