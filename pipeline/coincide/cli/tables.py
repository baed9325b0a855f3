"""Printing columns, as a table for reading or as CSV."""

import csv
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import typer


def print_table(columns: Mapping[str, Sequence[Any]]) -> None:
    cells = [[name, *map(_cell, values)] for name, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    for line in zip(*cells, strict=True):
        typer.echo("  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]))


def _cell(value: Any) -> str:
    return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)


def print_csv(columns: Mapping[str, Sequence[Any]]) -> None:
    rows = (map(_inert, record) for record in zip(*columns.values(), strict=True))
    csv.writer(sys.stdout, lineterminator="\n").writerows([list(columns), *rows])


def _inert(value: Any) -> Any:
    """Text from a file, such as a site's name, must not be a formula to a spreadsheet."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
