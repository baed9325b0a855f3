"""``coincide bias``"""

import csv
import json
import sys
from dataclasses import asdict, fields
from itertools import groupby
from typing import TYPE_CHECKING

import typer

from coincide.cli.options import FORMAT, STORE, Format, with_filters
from coincide.datasets.registry import DEFINITIONS
from coincide.errors import UsageError

if TYPE_CHECKING:
    from coincide.collocation.bias import Bias
    from coincide.selection import Filters


@with_filters
def bias(
    store: STORE,
    filters: "Filters",
    form: FORMAT = Format.TABLE,
) -> None:
    """Print satellite minus ground reflectivity.

    By site, rain type, position against the bright band, and the percent of gates above the thresholds.
    """
    from coincide.collocation.bias import Bias
    from coincide.selection import select_rows
    from coincide.store.snapshot import Snapshot

    snapshot = Snapshot.open(store)
    rows = select_rows(snapshot, filters)
    comparing = {one.name: one for one in DEFINITIONS if one.bias}
    if snapshot.dataset not in comparing:
        raise UsageError(
            f"{snapshot.url} holds the dataset {snapshot.dataset}, which has no two radars to compare. "
            f"Give a store made with --dataset {' or '.join(comparing)}."
        )
    found = comparing[snapshot.dataset].biases(snapshot.event(row, ()) for row in rows)
    records = [
        {name: round(value, 3) if isinstance(value, float) else value for name, value in asdict(one).items()}
        for one in found
    ]
    if form is Format.JSON:
        typer.echo(json.dumps(records, indent=1))
    elif form is Format.CSV:
        writer = csv.DictWriter(sys.stdout, [field.name for field in fields(Bias)], lineterminator="\n")
        writer.writeheader()
        writer.writerows(records)
    else:
        for _, of_site in groupby(found, lambda one: (one.site, one.satellite, one.simulated)):
            _print_site(list(of_site))
        typer.echo(f"{len(rows)} of {len(snapshot)} overpasses", err=True)


def _print_site(found: "list[Bias]") -> None:
    from coincide.collocation.bias import PERCENTS

    first = found[0]
    typer.echo(f"{first.satellite} minus {first.site}, dB{' (simulated data)' if first.simulated else ''}\n")
    heading = f"{'rain type':12}{'bright band':11}"
    typer.echo(
        f"Volumes with no rejected gate\n{heading}{'volumes':>9}{'mean':>7}{'std':>7}{'r':>7}{'S to Ku':>9}"
    )
    for one in found:
        if one.percent == 100:
            typer.echo(
                f"{one.rain_type:12}{one.bright_band:11}{one.volumes:9}{one.mean_db:+7.2f}"
                f"{_cell(one.std_db, '.2f'):>7}{_cell(one.correlation, '.3f'):>7}"
                f"{_cell(one.ku_adjusted_db, '+.2f'):>9}"
            )
    typer.echo("\nMean by the least percent of gates above the thresholds")
    typer.echo(heading + "".join(f"{percent or '>0':>7}" for percent in PERCENTS))
    for (kind, position), row in groupby(found, lambda one: (one.rain_type, one.bright_band)):
        typer.echo(f"{kind:12}{position:11}" + "".join(f"{one.mean_db:+7.2f}" for one in row))
    typer.echo()


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
