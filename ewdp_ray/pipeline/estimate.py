"""Only estimating: sales in, a table of elasticities out."""

from typing import TYPE_CHECKING

from ewdp_ray.common.stages import Stage
from ewdp_ray.config.settings import Config
from ewdp_ray.engine.progress import Progress
from ewdp_ray.engine.session import Engine
from ewdp_ray.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from ewdp_ray.pipeline.sales_stage import SalesResults


def estimate_sales(config: Config, progress: Progress) -> "SalesResults":
    """In the results, `tested` holds the products that have no estimate."""
    if (source := config.sales_source()) is None:
        raise InputError('The config names no sales. Add a line such as sales = "sales.csv".')
    on_ray = config.engine == "ray"
    with Engine(on_ray=on_ray, address=config.address, workers=config.workers, progress=progress) as engine:
        # Imported only now, while Ray starts in processes of its own.
        from ewdp_ray.engine.sales_task import SalesSettings
        from ewdp_ray.pipeline.inputs import refuse_empty_estimate
        from ewdp_ray.pipeline.sales_stage import work_on_sales
        from ewdp_ray.pipeline.shown_warnings import show_warnings
        from ewdp_ray.tables.sales.matching import without_table
        from ewdp_ray.tables.sales.reader import read_sales

        progress.stage(Stage.reading)
        sales = read_sales(source, config.sales_options(alone=True))
        progress.stage(Stage.sales)
        settings = SalesSettings(
            candidates=config.candidates, fdr=config.fdr, epsilon=config.epsilon, test=False
        )
        results = work_on_sales(sales, without_table(sales), settings, engine)
    refuse_empty_estimate(results, sales)
    show_warnings(results.warnings, progress, "")
    return results


def estimate_table(results: "SalesResults", *, all_products: bool) -> "pl.DataFrame":
    """With `all_products`, each that has no estimate gets one row, blank but for its `reason`."""
    import polars as pl

    table = results.tables["elasticities"]
    if not all_products:
        return table
    rest = results.tables["tested"].select("category", "product", "reason")
    return pl.concat([table, rest], how="diagonal").sort("category", "product", maintain_order=True)
