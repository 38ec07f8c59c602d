"""The first stage: the user's table, sales and product table, read and matched."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ewdp_ray.common.digests import digest_of_parts
from ewdp_ray.config.run_config import Config
from ewdp_ray.demand.panel.rows import SalesRows
from ewdp_ray.errors import InputError
from ewdp_ray.store.manifest import Origin
from ewdp_ray.tables.elasticities.catalogue import Catalogue
from ewdp_ray.tables.elasticities.table_reader import read_catalogue
from ewdp_ray.tables.sales.compact_sales import Sales
from ewdp_ray.tables.sales.matching import Matching, match, without_table
from ewdp_ray.tables.sales.sales_reader import read_sales


@dataclass(frozen=True, eq=False)
class MatchedSales:
    """The sales, divided into the categories that results go under."""

    sales: Sales
    matching: Matching

    def rows(self, category: str) -> SalesRows:
        part = self.matching.categories[category]
        return self.sales.rows(part.categories, part.products)

    @cached_property
    def digests(self) -> dict[str, str]:
        """Of the rows of each category that has any, from the largest category down."""
        parts = {name: part for name, part in self.matching.categories.items() if part.categories}
        order = sorted(parts, key=lambda name: -len(parts[name].models.roster))
        return {name: self.rows(name).digest() for name in order}

    @property
    def digest(self) -> str:
        models = {name: part.models._asdict() for name, part in self.matching.categories.items()}
        return digest_of_parts(self.digests, models)


@dataclass(frozen=True, eq=False)
class Sources:
    """At least one of the two is there."""

    table: Catalogue | None
    sold: MatchedSales | None

    @property
    def origin(self) -> Origin:
        return Origin.table if self.sold is None else Origin.sales if self.table is None else Origin.both


def read_sources(config: Config, frame: Any = None) -> Sources:
    """`frame` stands in for the config's table."""
    source = config.sales_source()
    if source is None:
        config.refuse_sales_settings()
        return Sources(
            read_catalogue(config.source() if frame is None else frame, config.read_options()), None
        )
    if frame is None and config.input is None and config.simulate is None:
        return Sources(None, read_sales_alone(source, config))
    if config.candidates is not None:
        raise InputError(
            "--candidates is for estimating a table, and one is given. Every product of the category is "
            "tested anyway. For the number of candidates that the table had, use --competitors."
        )
    given = config.source() if frame is None else frame
    table = read_catalogue(given, config.read_options(), keep_terms=True, by_optional=True)
    sales = read_sales(source, config.sales_options(alone=False))
    return Sources(table, MatchedSales(sales, match(table, sales)))


def read_sales_alone(source: Any, config: Config) -> MatchedSales:
    if config.input is None:
        config.refuse_table_settings()
    sales = read_sales(source, config.sales_options(alone=True), config.columns)
    return MatchedSales(sales, without_table(sales))
