"""A ground radar's volume matched to the GPM and TRMM precipitation radars."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from coincide.collocation.summary import single
from coincide.datasets.grtopr.build import Matcher
from coincide.datasets.grtopr.build.ground_fields import GroundAverages, Volume
from coincide.datasets.grtopr.build.samples import Samples
from coincide.events import Group, Variable
from coincide.matching.beams import Array
from coincide.products.tables import BYTE, Field, numbered

STRATIFORM = 1
RAIN_TYPE = Field(
    "rain_type", "rain type", encoding=BYTE, meanings=numbered("no_rain", "stratiform", "convective", "other")
)
_ECHO = Field(
    "echo",
    "whether the ray reaches the threshold, and so was matched",
    encoding=BYTE,
    meanings=numbered("no", "yes"),
)
_ECHO_HEIGHTS_KM = (0.75, 19.25)
_RAIN_CERTAIN = 20


class RadarMatcher(Matcher):
    @staticmethod
    def companions(product: str) -> tuple[str, ...]:
        return ("2A23",) if product == "2A25" else ()

    @cached_property
    def _rain(self) -> tuple[Array, Array, Array]:
        """Whether it rains for certain, the rain's type, and the bright band's height in metres."""
        if "2A23" in self.readings:
            flag, code, height_m = self.readings["2A23"].physical("rainFlag", "rainType", "HBB")
            return flag == _RAIN_CERTAIN, np.maximum(code // 100, 0), height_m
        (reading,) = self.readings.values()
        kind, height_m = reading.physical("precip_type", "heightBB")
        return kind > 0, kind, height_m

    @cached_property
    def _corrected(self) -> tuple[str, str]:
        """The product and the field."""
        key, reading = next(iter(self.readings.items()))
        return key, reading.sensor.profile_fields.split()[0]

    @cached_property
    def _echo(self) -> Array:
        key, name = self._corrected
        least_dbz = float(self.parameters["satellite_threshold"])
        return self.readings[key].profiles(name).reach(least_dbz, *_ECHO_HEIGHTS_KM)

    def raining(self) -> Array:
        return self._rain[0]

    def ground_averages(self, volume: Volume, centres: Array) -> dict[str, GroundAverages]:
        with_echo = np.where(self._echo[:, None], centres, np.nan)
        return {"": GroundAverages(volume, with_echo, self.overpass.radius_km, self.parameters)}

    def summarise(self, samples: Samples, groups: Mapping[str, Group]) -> dict[str, Variable]:
        (key, name), (_, kind, height_m) = self._corrected, self._rain
        heights_m = height_m[(kind == STRATIFORM) & np.isfinite(height_m)]
        mean_km = heights_m.mean(dtype=np.float64) / 1000 if len(heights_m) else np.nan
        return {
            "bright_band": single(
                mean_km, "f4", "mean height of the bright band in stratiform rain", units="km"
            ),
            "rain_type": samples.variable(RAIN_TYPE, BYTE.pack(kind)),
            "echo": samples.variable(_ECHO, self._echo),
            "satellite_reflectivity": groups[key].variables[name],
            "satellite_gates": groups[key].variables["gates"],
            "satellite_rejected": groups[key].variables[f"{name}_rejected"],
        }
