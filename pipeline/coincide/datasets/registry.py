"""The datasets by name."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from coincide.datasets.definition import Definition
from coincide.errors import UsageError

if TYPE_CHECKING:
    from coincide.datasets.protocol import Dataset

_DECLARED = (
    "csatgpm:CSATGPM",
    "csatgpm:CSATTRMM",
    "csatgpm:ECAREGPM",
    "grtopr:GRTOPR",
    "grtopr:GRTOTMI",
    "poes:POES",
    "apr3:APR3",
)
"""Each as ``folder:NAME``."""

DEFAULT = "csatgpm"
IN_DEMO = ("csatgpm", "csattrmm")
"""These share the demo's folder ``granules``."""

DEFINITIONS: tuple[Definition, ...] = tuple(resolve_name(f"coincide.datasets.{one}") for one in _DECLARED)
NAMES = tuple(definition.name for definition in DEFINITIONS)


def definition_of(name: str) -> Definition:
    if name not in NAMES:
        raise UsageError(f"There is no dataset {name!r}. Choose one of {', '.join(NAMES)}.")
    return DEFINITIONS[NAMES.index(name)]


def dataset_named(name: str) -> "Dataset":
    definition = definition_of(name)
    dataset: Dataset = definition.load(definition.finder)(definition)
    return dataset
