"""``coincide plot``"""

from typing import Annotated, Any

import typer

from coincide.cli.options import DEST, SCHEDULER, STORE, WORKERS, layout_option, with_filters


@with_filters
def plot(
    store: STORE,
    destination: DEST,
    filters: Any,
    layout: Annotated[str | None, layout_option("Name the pictures after this export.")] = None,
    workers: WORKERS = None,
    scheduler: SCHEDULER = None,
) -> None:
    """Draw each coincidence's quick-looks, and index.html with a map and a table of them.

    Pictures that are already there are kept, unless their coincidence has since gained a product.
    """
    from coincide.engine.plotting import plot_store
    from coincide.workers import Workers

    with Workers(scheduler=scheduler, count=workers) as pool:
        plotted = plot_store(store, destination, pool, filters=filters, layout=layout)
    typer.echo(str(plotted), err=True)
    raise typer.Exit(1 if plotted.failed else 0)
