"""A ground radar's volume matched to the rain that GMI and TMI retrieve."""

from collections.abc import Mapping

import numpy as np

from coincide.datasets.grtopr.build import Matcher
from coincide.datasets.grtopr.build.ground_fields import GroundAverages, Volume
from coincide.datasets.grtopr.build.samples import Samples
from coincide.events import Group, Variable
from coincide.matching.beams import Array

VERTICAL = "_vertical"
"""The suffix of the averages straight above the footprints."""


class RadiometerMatcher(Matcher):
    def raining(self) -> Array:
        (reading,) = self.readings.values()
        (rate,) = reading.physical("surfacePrecipitation")
        return np.asarray((rate >= float(self.parameters["rain_threshold"])) & (rate > 0))

    def ground_averages(self, volume: Volume, centres: Array) -> dict[str, GroundAverages]:
        above = np.broadcast_to(self.overpass.sightlines.surface, centres.shape)
        return {
            suffix: GroundAverages(volume, places, self.overpass.radius_km, self.parameters)
            for suffix, places in (("", centres), (VERTICAL, above))
        }

    def summarise(self, samples: Samples, groups: Mapping[str, Group]) -> dict[str, Variable]:
        (key,) = self.readings
        return {"surface_precipitation": groups[key].variables["surfacePrecipitation"]}
