"""Every setting of an analysis, checked once."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ewdp_ray.common.credentials import redact_all
from ewdp_ray.config.priors import named_priors
from ewdp_ray.errors import InputError
from ewdp_ray.model.prior import Prior
from ewdp_ray.sampler.length import Sampling
from ewdp_ray.tables.read_options import ReadOptions
from ewdp_ray.tables.sales.options import SalesOptions

if TYPE_CHECKING:
    from collections.abc import Iterator

    import polars as pl

    from ewdp_ray.tables.sales.simulated import SimulatedSales

MOST_CANDIDATES = 200

_SAMPLING = Sampling()
_FILE_OR_FRAME = ("product_table", "sales")
_CHECKED = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

_OneOrMore = BeforeValidator(lambda value: value if isinstance(value, tuple) else (value,))
Text = Annotated[str, Field(min_length=1)]
Count = Annotated[int, Field(ge=1)]


class Variant(NamedTuple):
    """One prior with one seed. A lone variant has the name ""."""

    name: str
    prior: Prior
    prior_name: str
    sampling: Sampling


class Simulate(BaseModel):
    """The arguments of `ewdp simulate`, for a config that needs no input file."""

    model_config = _CHECKED

    name: Literal["sim1", "sim2", "snacks", "catalogue", "sales"] = "catalogue"
    categories: Count | None = None
    products: Count | None = None
    stores: Count | None = None
    weeks: Count | None = None
    seed: Annotated[int, Field(ge=0)] = 0

    def table(self) -> "Iterator[pl.DataFrame]":
        from ewdp_ray.tables.simulated import simulate_pieces

        if self.name == "sales":
            return self.sales().table()
        if self.stores or self.weeks:
            raise InputError('stores and weeks belong to name = "sales". Leave them out.')
        return simulate_pieces(self.name, categories=self.categories, products=self.products, seed=self.seed)

    def sales(self) -> "SimulatedSales":
        from ewdp_ray.tables.sales.simulated import SimulatedSales

        return SimulatedSales(**self.model_dump(exclude={"name"}))


class Config(BaseModel):
    """A field for each flag. Build one with `config.loading.load_config`, which explains what it refuses."""

    model_config = _CHECKED

    input: Text | None = None
    simulate: Simulate | None = None
    out: Text | None = None

    columns: dict[str, str] = {}
    layout: Literal["long", "matrix"] | None = None
    transpose: bool = False
    sheet: Any = None
    encoding: Text | None = None
    signs: Literal["standard", "flipped", "magnitude"] = "standard"
    competitors: Count | None = None
    top: Count | None = None
    min_own: Annotated[float, Field(ge=0)] | None = None
    dust: Any = "auto"  # `ReadOptions` checks it.
    attributes: Annotated[tuple[Text, ...], _OneOrMore] = ()
    product_table: Any = None  # From Python it may be a frame.
    pool: dict[Text, tuple[str, ...]] = {}
    ignore: Annotated[tuple[Text, ...], _OneOrMore] = ()
    by: Text | None = None

    sales: Any = None  # From Python it may be a frame.
    sales_columns: dict[str, str] = {}
    controls: Annotated[tuple[Text, ...], _OneOrMore] = ()
    candidates: Annotated[int, Field(ge=1, le=MOST_CANDIDATES)] | None = None
    fdr: Annotated[float, Field(gt=0, lt=1)] = 0.1

    prior: Annotated[tuple[Any, ...], _OneOrMore, Field(min_length=1)] = ("vague",)
    clusters: float | None = None
    epsilon: Annotated[float, Field(gt=0)] = 0.05
    loss: Literal["vi", "binder"] = "vi"
    penalty: Annotated[float, Field(gt=0, lt=1)] = 0.5
    backtest: bool = False

    # `Sampling` checks these, in the same words as for `fit`.
    chains: Any = _SAMPLING.chains
    warmup: Any = _SAMPLING.warmup
    draws: Any = _SAMPLING.draws
    thin: Any = _SAMPLING.thin
    max_sweeps: Any = _SAMPLING.max_sweeps
    seed: Annotated[tuple[Any, ...], _OneOrMore, Field(min_length=1)] = (_SAMPLING.seed,)

    engine: Literal["ray", "local"] = "ray"
    address: Text | None = None
    workers: Count | None = None
    checkpoint_seconds: Annotated[float, Field(ge=0)] = 30.0

    tracking: bool = True
    tracking_uri: Text | None = None
    experiment: Text | None = None

    previous: Text | None = None
    overwrite: bool = False
    report: bool = True
    csv: bool = False
    strict: bool = False
    quiet: bool = False

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.input is not None and self.simulate is not None:
            raise InputError("Both input and [simulate] say where the table comes from. Keep one of them.")
        if self.engine == "local" and self.address is not None:
            raise InputError("address names a Ray cluster, but engine is local. Drop one of them.")
        if not isinstance(self.sheet, str | int | None):
            raise InputError(f"sheet should be a sheet's name or number, not {self.sheet!r}.")
        for key in _FILE_OR_FRAME:
            value = getattr(self, key)
            if not (hasattr(type(value), "columns") or value is None or (isinstance(value, str) and value)):
                raise InputError(f"{key} should be a file or a frame, not {value!r}.")
        if self.sales is not None and self.simulate is not None:
            raise InputError("Simulated products are in nobody's sales. Keep either sales or [simulate].")
        self.read_options()
        self.sales_options(alone=True)
        self.variants()
        if len(set(self.seed)) < len(self.seed):
            raise InputError(f"The seeds {list(self.seed)} repeat. List each once.")
        return self

    def source(self) -> "str | pl.DataFrame":
        """What to read: the input's location, or the simulated table."""
        if self.simulate is not None:
            import polars as pl

            return pl.concat(self.simulate.table())
        if self.input is None:
            raise InputError(
                "There is nothing to read. Give a table, or --sales FILE; "
                'or in a config, a line such as input = "elasticities.csv".'
            )
        return self.input

    def sales_source(self) -> Any:
        """The sales' location or frame, or None."""
        if self.simulate is None or self.simulate.name != "sales":
            return self.sales
        import polars as pl

        return pl.concat(self.simulate.sales().sales())

    def sales_options(self, *, alone: bool) -> SalesOptions:
        """How to read the sales. Beside a table, the sheet, encoding and attributes are the table's."""
        options = SalesOptions(columns=self.sales_columns, controls=self.controls, by=self.by)
        if not alone:
            return options
        return replace(
            options,
            sheet=self.sheet,
            encoding=self.encoding,
            attributes=self.attributes,
            attributes_optional=self.product_table is not None,
        )

    def refuse_sales_settings(self) -> None:
        """For a run without sales, in which they would silently do nothing."""
        flags = {
            "sales_columns": "sales-column",
            "controls": "control",
            "candidates": "candidates",
            "fdr": "fdr",
        }
        for key, flag in flags.items():
            if getattr(self, key) != Config.model_fields[key].default:
                raise InputError(
                    f"--{flag} applies to sales, and there are none. Add --sales FILE, or leave it out."
                )

    def read_options(self) -> ReadOptions:
        """How to read the table."""
        return ReadOptions(**{field.name: getattr(self, field.name) for field in fields(ReadOptions)})

    def variants(self) -> list[Variant]:
        """One for each prior and seed, named by whichever of the two varies."""
        priors = named_priors(self.prior, self.clusters)
        lengths = {field.name: getattr(self, field.name) for field in fields(Sampling)}
        variants = []
        for prior_name, prior in priors:
            for seed in self.seed:
                parts = [prior_name] * (len(priors) > 1) + [f"seed-{seed}"] * (len(self.seed) > 1)
                variants.append(
                    Variant("-".join(parts), prior, prior_name, Sampling(**lengths | {"seed": seed}))
                )
        return variants

    def resolved(self, variant: Variant | None = None) -> dict[str, Any]:
        """Every setting as JSON can hold it, without credentials; for one variant if it is given."""
        priors = {named.name: named.as_table() for named in named_priors(self.prior, self.clusters)}
        chosen = self.variants() if variant is None else [variant]
        settings = self.model_dump(exclude={"prior", "seed", *_FILE_OR_FRAME})
        for key in _FILE_OR_FRAME:
            settings[key] = getattr(self, key) if isinstance(getattr(self, key), str | None) else "(a frame)"
        if len(chosen) == 1:
            settings |= {"prior": priors[chosen[0].prior_name], "seed": chosen[0].sampling.seed}
        else:
            settings |= {"prior": list(priors.values()), "seed": self.seed}
        return redact_all(settings)
