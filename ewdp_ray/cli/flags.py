"""The flags that stand for config keys. None of them has a default, so that only those typed win."""

import csv
import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ewdp_ray.errors import InputError
from ewdp_ray.sampler.length import Sampling

if TYPE_CHECKING:
    from ewdp_ray.config.settings import Config

Command = Callable[..., None]
Flags = Mapping[str, Any]

Input = Annotated[
    str,
    typer.Argument(
        metavar="INPUT",
        show_default=False,
        help="An elasticity table (CSV, Parquet, Arrow or Excel; a path, glob or URI), or a .toml config.",
    ),
]
TableUnlessSales = Annotated[
    str | None,
    typer.Argument(
        metavar="[INPUT]",
        show_default=False,
        help="An elasticity table (CSV, Parquet, Arrow or Excel; a path, glob or URI), or a .toml config. "
        "With --sales it may be left out.",
    ),
]

_SAMPLING = Sampling()


def _group(title: str, **flags: tuple[Any, str, str]) -> Flags:
    """Each flag is given as its type, its usage such as "--top L", and its help."""
    annotations = {}
    for key, (kind, usage, text) in flags.items():
        name, _, value = usage.partition(" ")
        option = typer.Option(
            name, metavar=value or None, help=text, show_default=False, rich_help_panel=title
        )
        annotations[key] = Annotated[kind | None, option]
    return annotations


READING = _group(
    "Reading the table",
    columns=(
        list[str],
        "--column ROLE=NAME",
        "The column that plays a role: category, product, competitor, eta, own_elasticity, "
        "cross_elasticity or elasticity. category=store,year joins two. Repeatable.",
    ),
    layout=(str, "--layout long|matrix", "The table's layout. Default: told from its columns."),
    transpose=(bool, "--transpose", "In the matrix, a row is the product whose price changes."),
    sheet=(str, "--sheet NAME", "The Excel sheet to read."),
    encoding=(str, "--encoding NAME", "The text's encoding, such as cp1252. Default: detected."),
    signs=(
        str,
        "--signs KIND",
        "standard (own < 0 < cross; the default), flipped (every sign reversed) or magnitude (no signs).",
    ),
    competitors=(
        int,
        "--competitors N",
        "How many candidates each product's competitors were chosen from. "
        "Default: the most listed for any product of the category, zeros included.",
    ),
    top=(int, "--top L", "Keep only each product's L largest entries. Use it for a dense matrix."),
    min_own=(float, "--min-own X", "Exclude products whose own elasticity is nearer to zero than X."),
    dust=(
        str,
        "--dust X|auto|off",
        "Count cross elasticities smaller than X as zero. auto (the default) finds rounding dust such as "
        "1e-16 where it lies far below a category's other entries.",
    ),
    ignore=(
        list[str],
        "--ignore PATTERN",
        "Terms or columns that are not competitors, such as 'store_*'; '!NAME' keeps a real one. Repeatable.",
    ),
    by=(
        str,
        "--by NAME",
        "A column, such as store, with a model for each of its values. Ids become 'product @ store'.",
    ),
    attributes=(list[str], "--attribute NAME", "A product column to profile clusters by. Repeatable."),
    product_table=(str, "--product-table FILE", "A second table, of own elasticities or attributes."),
    pool=(
        list[str],
        "--pool NAME=A,B",
        "Fit categories A and B as one, and profile its clusters by category. Repeatable.",
    ),
)

SALES = _group(
    "Sales",
    sales=(
        str,
        "--sales FILE",
        "Weekly sales or till lines, to test each product's list against. Without a table, one is estimated.",
    ),
    sales_columns=(
        list[str],
        "--sales-column ROLE=NAME",
        "The column that plays a role: category, store, product, week or date, units, price or revenue. "
        "Repeatable.",
    ),
    controls=(
        list[str],
        "--control NAME",
        "A promotion or other column to hold constant, or none. Repeatable. "
        "Default: those named promo, deal, feature or display.",
    ),
    candidates=(int, "--candidates N", "The most candidates for a product when estimating. Default: 20."),
    fdr=(float, "--fdr Q", "The share of a category's missing competitors that may be false. Default: 0.1."),
)

MODEL = _group(
    "The model and its answers",
    prior=(
        list[str],
        "--prior NAME",
        "vague (the default) or retail. Repeat it to compare priors. A config can give custom ones.",
    ),
    clusters=(float, "--clusters K", "Expect about K clusters in a category, before seeing its data."),
    epsilon=(
        float,
        "--epsilon X",
        "The size, relative to the own elasticity, from which an unlisted competitor matters. Default: 0.05.",
    ),
    loss=(str, "--loss vi|binder", "What the consensus partition minimises. Default: vi."),
    penalty=(float, "--penalty X", "Between 0 and 1: a higher one favours more clusters. Default: 0.5."),
    backtest=(
        bool,
        "--backtest",
        "Hide some entries, refit, and test how well they are predicted. About doubles the sampling.",
    ),
)

SAMPLING = _group(
    "Sampling",
    chains=(int, "--chains N", f"Chains for each category. Default: {_SAMPLING.chains}."),
    warmup=(int, "--warmup N", f"The fewest sweeps before a draw is kept. Default: {_SAMPLING.warmup}."),
    draws=(int, "--draws N", f"Draws kept from each chain. Default: {_SAMPLING.draws}."),
    thin=(
        str,
        "--thin N|auto",
        "Sweeps for each kept draw. A number fixes the length; auto (the default) goes on until converged.",
    ),
    max_sweeps=(int, "--max-sweeps N", f"Where auto gives up, for a chain. Default: {_SAMPLING.max_sweeps}."),
    seed=(list[int], "--seed N", f"Repeat it to compare seeds. Default: {_SAMPLING.seed}."),
)

COMPUTING = _group(
    "Where it runs",
    engine=(
        str,
        "--engine ray|local",
        "Ray actors (the default), or this machine without Ray. The results are the same.",
    ),
    address=(
        str,
        "--address ADDRESS",
        "A Ray cluster to join: ray://HOST:10001, or on one of its nodes HOST:PORT. "
        "Default: the job's, else a private Ray.",
    ),
    workers=(int, "--workers N", "The most cores to use. Default: all that the work can keep busy."),
    checkpoint_seconds=(float, "--checkpoint-seconds S", "Time between a chain's checkpoints. Default: 30."),
)

STORE = _group(
    "MLflow",
    tracking_uri=(
        str,
        "--tracking-uri URI",
        "A server or database. Default: MLFLOW_TRACKING_URI, else mlflow.db in this folder.",
    ),
    experiment=(str, "--experiment NAME", "Default: MLFLOW_EXPERIMENT_NAME, else ewdp."),
)

TRACKING = {**STORE, **_group("MLflow", no_tracking=(bool, "--no-tracking", "Log nothing to MLflow."))}

RESULTS = _group(
    "Results",
    out=(str, "--out DIR", "The run's folder or URI. {date} and {time} in it become the start, in UTC."),
    previous=(
        str,
        "--previous DIR",
        "An earlier run: carry over unchanged categories, keep its cluster numbers and list the changes. "
        "With a dated --out, latest finds the last finished one.",
    ),
    overwrite=(bool, "--overwrite", "Replace a different analysis in the folder."),
    no_report=(bool, "--no-report", "Skip the report and workbook; ewdp report draws them later."),
    csv=(bool, "--csv", "Write the tables as CSV too."),
    strict=(bool, "--strict", "Exit with status 3 if any category has not converged."),
    quiet=(bool, "--quiet", "Show no progress; only warnings and the summary."),
)


def only(group: Flags, *keys: str) -> Flags:
    return {key: group[key] for key in keys}


def with_flags(*groups: Flags) -> Callable[[Command], Command]:
    """Give a command these flags, which it receives through its `**flags`."""

    def extend(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
        shared = {key: annotation for group in groups for key, annotation in group.items()}
        added = [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for key, annotation in shared.items()
        ]
        command.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        command.__annotations__ |= shared
        return command

    return extend


def options_of(flags: Flags) -> dict[str, Any]:
    """The flags that were typed, in the form that their keys take."""
    options = {key: value for key, value in flags.items() if value is not None and value != []}
    for key, flag in (("columns", "--column"), ("sales_columns", "--sales-column")):
        if key in options:
            options[key] = _roles(options[key], flag)
    if "pool" in options:
        pools: dict[str, list[str]] = {}
        for text in options["pool"]:
            name, members = _pair(text, "--pool", "Snacks=Crisps,Nuts")
            pools.setdefault(name, []).extend(next(csv.reader([members], skipinitialspace=True)))
        options["pool"] = pools
    if options.get("thin", "").isdecimal():
        options["thin"] = int(options["thin"])
    if "dust" in options:
        with suppress(ValueError):
            options["dust"] = float(options["dust"])
    return options


def configure(source: str | None, flags: Flags) -> "Config":
    """The settings for a command's INPUT and flags."""
    from ewdp_ray.config.loading import load_config

    return load_config(source, options_of(flags))


def _roles(texts: list[str], flag: str) -> dict[str, str]:
    columns: dict[str, str] = {}
    for role, name in (_pair(text, flag, "product=sku") for text in texts):
        if columns.setdefault(role, name) != name:
            raise InputError(f"{flag} names {role!r} twice, as {columns[role]!r} and {name!r}. Keep one.")
    return columns


def _pair(text: str, flag: str, example: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name.strip() and value):
        raise InputError(f"{flag} takes a name, = and a value, as in {flag} {example}, not {text!r}.")
    return name.strip(), value
