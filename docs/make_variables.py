"""Write variables.md from the product tables: ``python docs/make_variables.py``."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import ModuleType

import numpy as np

from coincide.collocation import swaths
from coincide.datasets.csatgpm.satellites import RAY_INDEX
from coincide.datasets.csatgpm.tables import CloudSat
from coincide.products import apr3_tables, poes, radars, tables
from coincide.products.catalogue import CLOUDSAT_PRODUCTS, SWATH_PRODUCTS
from coincide.products.ground.trmm import VERSION_7
from coincide.products.swath_products import Swath, SwathProduct
from coincide.products.tables import Field

PAGE = Path(__file__).with_name("variables.md")
_INTRODUCTION = """\
# Variables

Generated from the product tables by `python docs/make_variables.py`. Change a table, then run that.

These are the variables that `coincide.open_granule` gives and that matching draws on. *Dimensions* lists
those after the ray, or after the scan and footprint.

In a CloudSat-GPM or CloudSat-TRMM store each product is a group under its own name, with its variables along
`ray`. A radar's `bin` becomes the track's `level`, and a radiometer's swaths become one list of channels.
Variables marked † are also kept for the whole swath, where the product has a group `SWATH`.

A missing value is NaN once decoded, and so is a variable that a granule's version lacks. An index is -1 with
no match. [Notebooks](notebooks.md) has the columns of a store's table.
"""


def page() -> str:
    parts = [
        _INTRODUCTION,
        "## Added by matching\n",
        _section("CloudSat's products", [CloudSat().orbit_field, RAY_INDEX]),
        _section("Radars and radiometers", _own_fields(swaths)),
        "## CloudSat\n",
        *(_section(key, one.fields, _sizes(one.sizes)) for key, one in CLOUDSAT_PRODUCTS.items()),
        "## GPM, TRMM and the sounders\n",
        *_swath_sections(SWATH_PRODUCTS),
        "## TRMM version 7\n",
        *_swath_sections(VERSION_7),
        "## Other instruments\n",
        _section("APR-3", apr3_tables.FIELDS),
        _section("AAPP level 1c and BUFR", _own_fields(poes)),
    ]
    return "\n".join(parts)


def _own_fields(module: ModuleType) -> list[Field]:
    imported = [one for home in (tables, radars) for one in vars(home).values() if isinstance(one, Field)]
    return [one for one in vars(module).values() if isinstance(one, Field) and one not in imported]


def _swath_sections(products: Mapping[str, SwathProduct]) -> Iterator[str]:
    """Products with the same variables share a section."""
    alike: dict[tuple[Field, ...], list[str]] = {}
    for key, product in products.items():
        alike.setdefault(product.swaths[0].fields, []).append(key)
    for fields, keys in alike.items():
        grids = [_grid(key, swath, fields) for key in keys for swath in products[key].swaths]
        table = _table(("Product", "Swath", "Across", "Sizes or channels", "Lacks"), grids)
        yield _section(", ".join(keys) if len(keys) < 4 else f"{keys[0]} and those like it", fields, table)


def _grid(key: str, swath: Swath, fields: tuple[Field, ...]) -> tuple[str, ...]:
    sizes = " ".join(swath.channels) or ", ".join(
        f"{dim} {size}" for dim, size in swath.sizes.items() if size
    )
    lacks = ", ".join(f"`{one.name}`" for one in fields if one not in swath.fields)
    return key, swath.name, str(swath.width), sizes, lacks


def _sizes(sizes: Mapping[str, int]) -> str:
    return "Sizes: " + ", ".join(f"`{dim}` {size}" for dim, size in sizes.items()) + ".\n" if sizes else ""


def _section(title: str, fields: Iterable[Field], preface: str = "") -> str:
    table = _table(("Variable", "Dimensions", "Units", "Stored as", "Meaning"), map(_row, fields))
    return "\n".join(filter(None, [f"### {title}\n", preface, table]))


def _row(field: Field) -> tuple[str, ...]:
    notes = [f"{field.long_name}.", field.attrs.get("comment", "")]
    if field.meanings:
        notes.append(", ".join(f"{value} `{word}`" for value, word in field.meanings.items()) + ".")
    if field.inputs:
        notes.append("From " + ", ".join(f"`{one.name}`" for one in field.inputs) + ".")
    spellings = dict.fromkeys(path.rpartition("/")[2] for path in field.spellings)
    if others := [f"`{name}`" for name in spellings if name != field.name]:
        notes.append(f"In some granules {' or '.join(others)}.")
    stored = np.dtype(field.encoding.dtype).name
    stored += f" × {field.encoding.scale}" if field.encoding.scale else ""
    name = f"`{field.name}`" + " †" * field.in_swath
    return name, ", ".join(field.dims), field.units, stored, " ".join(filter(None, notes))


def _table(heads: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    """Without the columns that are empty."""
    columns = [column for column in zip(heads, *rows, strict=True) if any(column[1:])]
    head, *lines = (f"| {' | '.join(cells)} |\n" for cells in zip(*columns, strict=True))
    return "".join([head, "|---" * len(columns) + "|\n", *lines])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
