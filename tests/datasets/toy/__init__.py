"""Rain gauges: a dataset with no satellite, written as a newcomer would write one."""

from coincide.collocation.parameters import Parameter
from coincide.datasets.definition import Definition

LEAST_RAIN = Parameter("least_rain", 1.0, "gauges: the rain that makes an event.", "mm", (0, 100))

GAUGES = Definition(
    name="gauges",
    title="Rainy days at a gauge",
    folder=__name__,
    parameters=(LEAST_RAIN,),
    finder="find:Gauges",
    layouts={"CF": "export"},
)
