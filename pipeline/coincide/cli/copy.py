"""``coincide copy``"""

from typing import Annotated, Any

import typer

from coincide.cli.options import with_filters


@with_filters
def copy(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="One store, or several to merge.")],
    destination: Annotated[
        str, typer.Argument(metavar="DEST", help="The new store: a path or an s3:// URL.")
    ],
    filters: Any,
    except_id: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Leave this coincidence out. Repeats.")
    ] = None,
    products: Annotated[
        str | None, typer.Option(metavar="A,B", help="Only these products, and the track.")
    ] = None,
) -> None:
    """Write a new store, in order of time, from some or all of the coincidences of others.

    It needs no granule, and changes no value. If it is stopped, repeat it.
    """
    from coincide.engine.copying import copy_stores

    copied = copy_stores(stores, destination, filters, except_id or (), products)
    typer.echo(f"{copied.written} copied, {copied.already_there} already there", err=True)
