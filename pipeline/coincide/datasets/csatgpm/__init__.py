"""A cloud radar's crossings with a satellite that has a precipitation radar and an imager."""

from coincide.collocation.parameters import BINS, S2_DISTANCE, WINDOW
from coincide.datasets.definition import Definition

CSATGPM = Definition(
    name="csatgpm",
    title="CloudSat-GPM coincidences",
    folder=__name__,
    parameters=(WINDOW, BINS, S2_DISTANCE),
    files=("tle",),
    finder="find:CloudSatGpm",
    layouts={"V04": "export.v04", "V01C": "export.v01c", "V05": "export.v05"},
    sampler="sample:write_gpm_sample",
)
CSATTRMM = Definition(
    name="csattrmm",
    title="CloudSat-TRMM coincidences",
    folder=__name__,
    parameters=(WINDOW, BINS, S2_DISTANCE),
    files=("tle",),
    finder="find:CloudSatTrmm",
    layouts={"V04": "export.v04"},
    sampler="sample:write_trmm_sample",
)
ECAREGPM = Definition(
    name="ecaregpm",
    title="EarthCARE-GPM coincidences",
    folder=__name__,
    parameters=(WINDOW, BINS, S2_DISTANCE),
    files=("tle",),
    finder="find:EarthCareGpm",
    layouts={"CF": "export.cf"},
    sampler="sample:write_earthcare_sample",
)
