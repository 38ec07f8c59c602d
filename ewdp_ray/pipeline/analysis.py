"""One prior and seed applied to a catalogue: which categories need sampling, and the run that results."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import metadata
from platform import python_version

import polars as pl

from ewdp_ray import __version__
from ewdp_ray.common.warning_kinds import OF_FIT
from ewdp_ray.common.wording import counted
from ewdp_ray.config.settings import Config, Variant
from ewdp_ray.engine.fit_settings import OF_SUMMARIES, FitSettings
from ewdp_ray.engine.job import Failure, Job
from ewdp_ray.engine.progress import Outcome, Progress
from ewdp_ray.pipeline.competitors import Competitors
from ewdp_ray.pipeline.inputs import Inputs
from ewdp_ray.pipeline.previous import highest_numbers, open_previous
from ewdp_ray.pipeline.shown_warnings import show_warnings
from ewdp_ray.posterior.differences import Numbering
from ewdp_ray.schema import TABLES
from ewdp_ray.store.background import map_ahead
from ewdp_ray.store.folder import open_folder
from ewdp_ray.store.frames import schema_of
from ewdp_ray.store.manifest import RunInfo
from ewdp_ray.store.names import CSV, REPORT, WORKBOOK, category_files, report_files
from ewdp_ray.store.result import CategoryResult
from ewdp_ray.store.run import Run, add_table
from ewdp_ray.store.writer import claim
from ewdp_ray.tables.formats.files import locations_of
from ewdp_ray.tracking.messages import Begun, CategoryStored, News

# These are added to a finished run, if at all.
_ADDED = ("cluster_numbers", "changes", "product_changes", "missing_changes", "sensitivity")
_FROM_SALES = ("elasticities", "unlisted", "tested", "evidence", "sales")
_LIBRARIES = ("numpy", "numba", "scipy", "polars", "arviz-stats", "ray", "mlflow")


class Analysis:
    """Checks the previous run and locks the folder on entering `locks`. Writes nothing until `begin`."""

    def __init__(
        self, config: Config, variant: Variant, inputs: Inputs, progress: Progress, locks: ExitStack
    ) -> None:
        self._variant = variant.name
        self._inputs = inputs
        self._catalogue = catalogue = inputs.catalogue
        self._from_sales = inputs.sales.tables if inputs.sales else {}
        self._competitors = Competitors(inputs)
        self._roster = catalogue.summary["category", "products", "excluded", "competitors", "entries"]
        self._progress = progress
        self._checkpoint_seconds = config.checkpoint_seconds
        self._settings = FitSettings(
            prior=variant.prior,
            sampling=variant.sampling,
            epsilon=config.epsilon,
            loss=config.loss,
            penalty=config.penalty,
            backtest=config.backtest,
        )
        self._keys: dict[str, str] = {}
        self._carried: set[str] = set()
        self._unfitted: dict[str, tuple[str, str]] = {}
        self._jobs: list[Job] = []
        folder = open_folder(f"{config.out}/{variant.name}" if variant.name else str(config.out))
        self.previous = open_previous(config.previous, variant.name, folder, progress)
        self._differences = self.previous.differences(self._settings) if self.previous else []
        info = self._describe(config, variant)
        wanted = {"backtest": config.backtest, "sensitivity": variant.name}
        wanted |= dict.fromkeys(("changes", "product_changes"), self.previous is not None)
        wanted |= {name: name in self._from_sales for name in _FROM_SALES}
        wanted |= {
            "listed": catalogue.names_competitors,
            "product_attributes": catalogue.understood["attributes"],
        }
        wanted["missing_changes"] = inputs.sales and self.previous and "unlisted" in self.previous.run.tables
        self._tables = [name for name in TABLES if wanted.get(name, True)]
        self._planned = _planned_files(config, self._tables, catalogue.names)
        files = locations_of(config.input) | locations_of(config.product_table) | locations_of(config.sales)
        self._writer = locks.enter_context(
            claim(folder, info, self._planned, files, overwrite=config.overwrite)
        )

    def begin(self, tell: Callable[[News], None]) -> list[Job]:
        """Take over the results that exist already, and give a job for each category that is left.

        `tell` hears of the run, and then of each category once the folder holds it.
        """
        folder, shares = self._writer.folder, self._competitors.missing_shares
        self._writer.begin(self._catalogue.names, self._planned)
        self._writer.save_tables(self._from_sales)
        tell(Begun(folder, self._roster, self._inputs.warnings, shares.add_to, bool(self._from_sales)))
        self._writer.on_result = lambda name: tell(CategoryStored(folder.location, name))
        rows = self._catalogue.summary["category", "entries", "usable"].rows()
        for name, _, usable in rows:
            if not usable:
                self._unfitted[name] = ("skipped", "too few usable products")
        outcomes = map_ahead(self._take_over, [name for name, _, _ in rows])
        for (name, entries, _), outcome in zip(rows, outcomes, strict=True):
            label = f"{name} ({self._variant})" if self._variant else name
            if outcome is None:
                self._jobs.append(self._job(name, label, entries))
            else:
                self._progress.finished(label, outcome)
        self._explain_jobs()
        return self._jobs

    @property
    def source_of_pages(self) -> Run | None:
        """The previous run, if a category with the same draws and rows has the same page there."""
        return self.previous.run if self.previous and not self._differences else None

    def finish(self, failures: Mapping[Job, Failure], entries: RunInfo) -> Run:
        """Write the tables, and `entries` in run.json. `failures` may hold other analyses' jobs too."""
        failed = [(job.name, *failures[job]) for job in self._jobs if job in failures]
        self._unfitted |= {name: ("failed", cause) for name, cause, _ in failed}
        self._carried -= self._unfitted.keys()
        summary = self._catalogue.summary
        outcomes = [
            (*self._unfitted.get(name, ("done", None)), name in self._carried) for name in summary["category"]
        ]
        roster = self._roster.hstack(
            pl.DataFrame(outcomes, {"status": str, "cause": str, "carried_over": bool}, orient="row")
        )
        tables = {"excluded": self._excluded(), "warnings": self._inputs.warnings, "reading": summary}
        tables["failures"] = pl.DataFrame(failed, schema_of("failures"), orient="row")
        if "product_attributes" in self._tables:
            tables["product_attributes"] = self._catalogue.attributes()
        names = [name for name in self._tables if name not in _ADDED + _FROM_SALES]
        run = self._writer.finish(names, roster, tables, entries, self._competitors.add_to)
        add_table(run, "cluster_numbers", highest_numbers(run, self.previous))
        return run

    def _take_over(self, name: str) -> Outcome | None:
        """Why the category needs no job, if that is so."""
        if name in self._unfitted:
            return "skipped"
        key = self._keys[name] = self._settings.category_key(
            name, self._catalogue.vectors_digest_of(name), self._catalogue.category(name).attributes
        )
        # Also for a category that is restored, so that `carried_over` is that of an undisturbed run.
        earlier = self._earlier_draws(name)
        if self._writer.holds(name, key):
            self._writer.on_result(name)
            return "carried over" if earlier and earlier.key == key else "restored"
        if earlier and earlier.key == key:
            self._writer.save_result(name, earlier)
            return "carried over"
        return None

    def _earlier_draws(self, name: str) -> CategoryResult | None:
        """A job reads them again at its turn, as they take much memory. By then they may have gone."""
        can_agree = set(self._differences) <= set(OF_SUMMARIES)
        result = self.previous.draws(name, self._keys[name]) if self.previous and can_agree else None
        if result is None:
            self._carried.discard(name)
        else:
            self._carried.add(name)
        return result

    def _explain_jobs(self) -> None:
        """Say what becomes of the previous run's draws, where that is not plain from the data."""
        if self.previous is None or not self._jobs:
            return
        path = self.previous.run.path
        if of_draws := [name for name in self._differences if name not in OF_SUMMARIES]:
            self._progress.note(f"The draws in {path} are not used (what differs: {', '.join(of_draws)}).")
        elif again := sum(job.stored is not None for job in self._jobs):
            refits = self._settings.backtest and "backtest" in self._differences
            self._progress.note(
                f"Summarising {counted(again, 'category')} again from the draws in {path}."
                + " The backtest samples fits of its own." * refits
            )

    def _job(self, name: str, label: str, entries: int) -> Job:
        return Job(
            name=name,
            label=label,
            size=entries,
            key=self._keys[name],
            category=partial(self._catalogue.category, name),
            numbering=partial(self.previous.numbering, name) if self.previous else Numbering,
            settings=self._settings,
            writer=self._writer,
            checkpoint_seconds=self._checkpoint_seconds,
            stored=partial(self._earlier_draws, name) if name in self._carried else None,
        )

    def _excluded(self) -> pl.DataFrame:
        """Every product is modelled or listed here, even the usable ones of a category that has no fit."""
        parts = [self._inputs.excluded]
        for name, (status, _) in self._unfitted.items():
            products = self._catalogue.category(name).products
            rows = [(name, product, f"category_{status}") for product in products]
            parts.append(pl.DataFrame(rows, schema=parts[0].schema, orient="row"))
        return pl.concat(parts).sort("category", "product")

    def _describe(self, config: Config, variant: Variant) -> RunInfo:
        """What run.json says from the start. Two runs are the same analysis if "identity" agrees."""
        previous = self.previous.run if self.previous else None
        identity = {
            "data": self._catalogue.digest,
            **self._settings.described(),
            "previous": previous.info["analysis"] if previous else None,
        }
        if sales := self._inputs.sales:
            identity["sales"] = sales.digest
        return {
            "analysis": self._settings.key(identity),
            "identity": identity,
            "variant": variant.name,
            "prior_name": variant.prior_name,
            "seed": variant.sampling.seed,
            "config": config.resolved(variant),
            "input_digest": self._catalogue.digest,
            "understood": self._catalogue.understood,
            "sales_understood": sales.understood if sales else None,
            "previous": previous.path if previous else None,
            "versions": _versions(),
        }


@contextmanager
def open_analyses(config: Config, inputs: Inputs, progress: Progress) -> Iterator[list[Analysis]]:
    """One for each prior and seed. Their folders stay locked until the context ends."""
    with ExitStack() as locks:
        analyses = [Analysis(config, variant, inputs, progress, locks) for variant in config.variants()]
        # The rest are shown with the answers.
        early = inputs.warnings.filter(~pl.col("kind").is_in(list(OF_FIT)))
        show_warnings(early, progress, "warnings.parquet lists them all.")
        progress.planned(len(analyses) * inputs.catalogue.summary.height)
        yield analyses


def _planned_files(config: Config, tables: list[str], categories: list[str]) -> set[str]:
    names = {f"{table}.parquet" for table in tables}
    names |= {name for category in categories for name in category_files(category)}
    if config.report:
        names |= {REPORT, WORKBOOK, *(name for each in categories for name in report_files(each).values())}
    if config.csv:
        names |= {f"{CSV}/{table}.csv" for table in tables if TABLES[table].sheet}
    return names


def _versions() -> dict[str, str]:
    versions = {"ewdp-ray": __version__, "python": python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
