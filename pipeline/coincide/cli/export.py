"""``coincide export``"""

from typing import Annotated, Any

import typer

from coincide.cli.options import DEST, SCHEDULER, STORE, WORKERS, layout_option, with_filters


@with_filters
def export(
    store: STORE,
    destination: DEST,
    filters: Any,
    layout: Annotated[str | None, layout_option("For {datasets}; each other dataset has one.")] = None,
    workers: WORKERS = None,
    scheduler: SCHEDULER = None,
) -> None:
    """Write one netCDF file for each coincidence, and manifest.csv with their sizes and SHA-256 sums.

    Files that are already there are skipped, unless their coincidence has since gained a product.
    """
    from coincide.engine.exporting import export_store
    from coincide.workers import Workers

    with Workers(scheduler=scheduler, count=workers) as pool:
        exported = export_store(store, destination, pool, filters=filters, layout=layout)
    typer.echo(str(exported), err=True)
    raise typer.Exit(1 if exported.failed else 0)
