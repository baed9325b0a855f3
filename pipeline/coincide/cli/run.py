"""``coincide run`` and ``coincide index``"""

from typing import Annotated, Any

import typer

from coincide.cli.options import END, SCHEDULER, SOURCES, START, WORKERS, with_parameters
from coincide.datasets.registry import DEFAULT, NAMES


@with_parameters
def run(
    sources: SOURCES,
    store: Annotated[str, typer.Option(metavar="URL", help="The Zarr store, which is made if need be.")],
    dataset: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"{', '.join(NAMES[:-1])} or {NAMES[-1]}. Default: the store's, or {DEFAULT}.",
        ),
    ] = None,
    tle: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE", help="Element sets, to open fewer granules and to say what waits. Repeats."
        ),
    ] = None,
    start: START = None,
    end: END = None,
    products: Annotated[str | None, typer.Option(metavar="A,B", help="Only these products.")] = None,
    allow_partial: Annotated[
        bool, typer.Option("--allow-partial", help="Store a coincidence that runs on into an absent granule.")
    ] = False,
    repair: Annotated[
        bool, typer.Option("--repair", help="First rebuild what verify finds damaged.")
    ] = False,
    index: Annotated[
        str | None, typer.Option(metavar="URL", help="The index. Default: NAME.index beside NAME.zarr.")
    ] = None,
    workers: WORKERS = None,
    scheduler: SCHEDULER = None,
    sites: Annotated[
        str | None, typer.Option(metavar="FILE", help="Ground radars: more sites, as CSV.")
    ] = None,
    **parameters: Any,
) -> None:
    """Match granules, and add to a store whatever it does not yet hold.

    --window (900 s), --bins (top), --s2-distance (5 km) and a dataset's own numbers are fixed when the store
    is made. Left out, they take the store's values.
    """
    arguments = {name: value for name, value in locals().items() if name != "parameters"}
    from coincide.engine import running

    report = running.run(**arguments, **parameters)
    typer.echo(str(report), err=True)
    raise typer.Exit(1 if report.failed else 0)


def index(
    sources: SOURCES,
    index: Annotated[str, typer.Option(metavar="URL", help="The folder or prefix for the references.")],
    all_variables: Annotated[
        bool, typer.Option("--all-variables", help="Index every variable, and not only those that run reads.")
    ] = False,
    workers: WORKERS = None,
    scheduler: SCHEDULER = None,
) -> None:
    """Write Kerchunk references for granules. run does this by itself for what it needs."""
    from coincide.engine.indexing import index_sources
    from coincide.workers import Workers

    with Workers(scheduler=scheduler, count=workers) as pool:
        indexed = index_sources(sources, index, pool, all_variables=all_variables)
    for failure in indexed.failed:
        typer.echo(f"failed: {failure}", err=True)
    typer.echo(
        f"{indexed.new} indexed, {indexed.unchanged} already indexed, {len(indexed.failed)} failed", err=True
    )
    raise typer.Exit(1 if indexed.failed else 0)
