"""The lists that the mixture is fitted to, and what the sales add to its results."""

from dataclasses import dataclass

import polars as pl

from ewdp_ray.config.run_config import Config
from ewdp_ray.pipeline.audit_stage import Audit
from ewdp_ray.pipeline.sources import Sources
from ewdp_ray.store.manifest import Origin
from ewdp_ray.tables.elasticities.catalogue import Catalogue
from ewdp_ray.tables.elasticities.estimated_lists import catalogue_of_estimate


@dataclass(frozen=True, eq=False)
class MixtureInput:
    catalogue: Catalogue
    origin: Origin
    audit: Audit | None

    @classmethod
    def of(cls, sources: Sources, audit: Audit | None, config: Config) -> "MixtureInput":
        if (catalogue := sources.table) is None:
            assert sources.sold is not None
            assert audit is not None
            sales, estimate = sources.sold.sales, audit.tables["elasticities"]
            products = sales.members.select("category", product="model")
            catalogue = catalogue_of_estimate(estimate, products, sales.attributes, config.read_options())
        return cls(catalogue, sources.origin, audit)

    @property
    def warnings(self) -> pl.DataFrame:
        return pl.concat([self.catalogue.warnings, *([self.audit.warnings] if self.audit else [])])

    @property
    def excluded(self) -> pl.DataFrame:
        """Where our own estimate lacks a product, the sales give the reason."""
        excluded = self.catalogue.excluded
        if self.audit is None or self.origin is not Origin.sales:
            return excluded
        reasons = self.audit.tables["tested"].join(self.catalogue.members(), ["category", "product"])
        reasons = reasons.select(category="run_category", product="run_product", cause="reason")
        reason = pl.when(reason="own_missing").then("cause").otherwise("reason")
        return excluded.join(reasons, ["category", "product"], "left").select(
            "category", "product", reason=reason
        )
