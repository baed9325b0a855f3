"""What a dataset's ``__init__.py`` declares. It imports nothing heavy, since ``--help`` reads it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Protocol, cast

from coincide.collocation.parameters import Parameter
from coincide.errors import UsageError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from coincide.collocation.bias import Bias
    from coincide.events import Event


class Layout(Protocol):
    """A module that exports. `attrs` are the store's, which hold ``dataset`` and the matching parameters."""

    def file_name(self, event: "Event", attrs: Mapping[str, Any]) -> str: ...

    def encode(self, event: "Event", attrs: Mapping[str, Any]) -> bytes: ...


@dataclass(frozen=True, kw_only=True)
class Definition:
    """Modules are named from the dataset's folder, and each is imported when it is first needed."""

    name: str
    title: str
    folder: str
    """The ``__name__`` of its package."""
    parameters: tuple[Parameter, ...]
    files: tuple[str, ...] = ()
    """The side inputs that it takes: ``tle``, ``sites``."""
    finder: str
    """Its `protocol.Dataset`, as ``module:Class``."""
    layouts: Mapping[str, str]
    """The module of each `Layout`, the default first."""
    sampler: str = "sample:write_sample"
    """Writes into a folder granules that give at least one coincidence."""
    bias: str = ""
    """For a dataset of two radars, the function from its events to their `Bias` rows."""

    def load(self, name: str) -> Any:
        return resolve_name(f"{self.folder}.{name}" + ("" if ":" in name else ":"))

    def layout_name(self, name: str | None = None) -> str:
        """The proper spelling of a layout's name."""
        for known in self.layouts:
            if name is None or name.upper() == known.upper():
                return known
        raise UsageError(f"The dataset {self.name} has no layout {name!r}. Use {' or '.join(self.layouts)}.")

    def layout(self, name: str | None = None) -> Layout:
        return cast(Layout, self.load(self.layouts[self.layout_name(name)]))

    def quicklooks(self, event: "Event", attrs: Mapping[str, Any]) -> Iterator[tuple[str, "Figure"]]:
        """Each picture with the ending of its file's name, such as ``profile.png``."""
        yield from self.load("plot:quicklooks")(event, attrs)

    def write_sample(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.load(self.sampler)(folder)

    def biases(self, events: Iterable["Event"], attrs: Mapping[str, Any]) -> list["Bias"]:
        return list(self.load(self.bias)(events, attrs))
