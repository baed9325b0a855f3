"""One line of the comparison of a satellite's radar with one on the ground."""

from dataclasses import dataclass

PERCENTS = tuple(range(0, 101, 10))


@dataclass(frozen=True)
class Bias:
    site: str
    satellite: str
    rain_type: str
    bright_band: str
    percent: int
    """The least share of gates above the threshold, in both radars' volumes. 0 means any at all."""
    volumes: int
    mean_db: float
    std_db: float | None
    correlation: float | None
    ku_adjusted_db: float | None
    """The mean with an S-band ground radar's reflectivity converted to Ku, clear of the bright band."""
    simulated: bool
