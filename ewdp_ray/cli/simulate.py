"""`ewdp simulate`: a table to try the product on."""

from typing import Annotated

import typer

from ewdp_ray.common.wording import counted, plain
from ewdp_ray.terminal.console import say


def simulate(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="sim1, sim2 or snacks (the paper's studies), or catalogue (a retailer's many categories).",
        ),
    ],
    out: Annotated[
        str, typer.Option("--out", metavar="FILE", help="A .csv, .tsv, .csv.gz, .parquet or .arrow file.")
    ],
    categories: Annotated[
        int | None,
        typer.Option("--categories", metavar="N", help="How many. Default: 6 for catalogue, else 1."),
    ] = None,
    products: Annotated[
        int | None,
        typer.Option(
            "--products",
            metavar="N",
            help="Products in each category. Default: the paper's number, or sizes that vary for catalogue.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option("--seed", metavar="N", help="Default: 0.")] = 0,
) -> None:
    """Write a simulated elasticity table, with each product's true cluster."""
    from ewdp_ray.tables.formats.writing import write_pieces
    from ewdp_ray.tables.simulated import simulate_pieces

    rows = write_pieces(simulate_pieces(name, categories=categories, products=products, seed=seed), out)
    say(f"Wrote {counted(rows, 'simulated row')} to {plain(out)}.")
