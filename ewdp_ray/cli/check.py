"""`ewdp check`: how a table was understood."""

from typing import Annotated, Any

import typer

from ewdp_ray.cli.flags import READING, Input, configure, with_flags
from ewdp_ray.terminal.table_account import print_vectors, show_catalogue


@with_flags(READING)
def check(
    source: Input,
    vectors: Annotated[
        bool, typer.Option("--vectors", help="Print only the vectors, as CSV: category,product,rank,eta.")
    ] = False,
    everything: Annotated[
        bool, typer.Option("--all", help="List every category, excluded product and warning.")
    ] = False,
    **flags: Any,
) -> None:
    """Say how a table is understood, and what in it would distort a fit, without sampling."""
    from ewdp_ray.tables.reader import read_catalogue

    config = configure(source, flags)
    catalogue = read_catalogue(config.source(), config.read_options())
    if vectors:
        print_vectors(catalogue)
    else:
        show_catalogue(catalogue, everything)
