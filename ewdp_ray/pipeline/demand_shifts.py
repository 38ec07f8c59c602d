"""The figures of two runs' demand models that differ by more than their errors."""

import polars as pl

from ewdp_ray.demand.audit.coefficients import PRICE_MOVE
from ewdp_ray.posterior.differences import change
from ewdp_ray.store.frames import schema_of
from ewdp_ray.store.run import Run

# A catalogue has many figures, so a change must be rarer than 1 in 20 to be raised.
_LEAST_Z = 2.6
_FIGURES = {"own_elasticity": "own", "exposure": "exposure", "diversion": "diversion"}


def demand_shifts(before: Run, after: Run) -> pl.DataFrame | None:
    """None unless both runs have a demand model. The most money comes first."""
    if not all("demand" in run.tables for run in (before, after)):
        return None
    both = before.table("demand").join(after.table("demand"), ["category", "product"], suffix="_after")
    parts = []
    for name, stem in _FIGURES.items():
        old, new = (
            tuple(both[column + side].to_numpy() for column in (name, f"{stem}_low", f"{stem}_high"))
            for side in ("", "_after")
        )
        shift = change(old, new)
        size = 1 if name == "own_elasticity" else -pl.col("own_elasticity_after")
        rows = both.with_columns(
            figure=pl.lit(name), before=old[0], after=new[0], z=shift.z, moved=abs(shift.difference)
        )
        rows = rows.with_columns(at_stake=PRICE_MOVE * pl.col("moved") * size * pl.col("revenue_after"))
        parts.append(
            rows.filter(pl.col("z").abs() > _LEAST_Z, pl.col("moved") > 0.02).select(
                schema_of("shifts").names()
            )
        )
    return pl.concat(parts).sort("at_stake", "category", "product", descending=[True, False, False])
