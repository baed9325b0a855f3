"""A sample is one footprint at one sweep. An event's samples lie sweep by sweep along one dimension."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coincide.events import Event, Variable
from coincide.matching.beams import Array
from coincide.products.tables import FLOAT, INDEX, Encoding, Field

SAMPLE = "sample"


@dataclass(frozen=True)
class Samples:
    sweeps: int
    footprints: int

    @classmethod
    def of(cls, event: Event) -> "Samples":
        return cls(int(event.value("sweeps")), int(event.value("footprints")))

    def variable(self, field: Field, stored: Array, *dims: str) -> Variable:
        """From values by sweep and footprint, by footprint, or by sweep with a second axis of one."""
        return field.variable((SAMPLE, *dims), self.flat(stored, len(dims)))

    def floats(self, values: Array, long_name: str, units: str, *dims: str, **attrs: Any) -> Variable:
        return self.variable(Field("", long_name, units, FLOAT, attrs=attrs), values, *dims)

    def counts(self, values: Array, long_name: str, *dims: str, encoding: Encoding = INDEX) -> Variable:
        return self.variable(Field("", long_name, "", encoding), values, *dims)

    def flat(self, values: Array, further_axes: int = 0) -> Array:
        rest = values.shape[values.ndim - further_axes :]
        return np.broadcast_to(values, (self.sweeps, self.footprints, *rest)).reshape(-1, *rest).copy()

    def grid(self, variable: Variable) -> Array:
        """A stored variable's physical values by sweep and footprint."""
        values = variable.decoded()
        return values.reshape(self.sweeps, self.footprints, *values.shape[1:])
