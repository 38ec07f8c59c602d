"""One category from its first sweep to its summaries, as calls to a pool."""

from collections.abc import Callable, Mapping
from functools import partial

from ewdp_ray.engine import tasks
from ewdp_ray.engine.job import Job
from ewdp_ray.engine.progress import Outcome, Progress
from ewdp_ray.engine.scheduling.fitting import Fitting, PoolAccess, together
from ewdp_ray.engine.scheduling.pool import Pool
from ewdp_ray.posterior.checks import backtest
from ewdp_ray.posterior.result_columns import Columns
from ewdp_ray.store.result import CategoryResult


class CategoryFits:
    """`fittings` has the category's own, and then the backtest's, but for any that `stored` has already."""

    def __init__(self, job: Job, progress: Progress, stored: CategoryResult | None = None) -> None:
        self.job = job
        self.category = job.category()
        self._progress = progress
        self._stored = stored
        vectors, settings = self.category.vectors, job.settings
        to_test = settings.backtest and not (stored and stored.has_frame("backtest"))
        self._masked = backtest.mask(vectors, settings.sampling.seed) if to_test else None
        self.fittings = [] if stored else [Fitting(job, "fit", vectors, progress)]
        if self._masked and len(self._masked.products):
            self.fittings.append(Fitting(job, "backtest", self._masked.vectors, progress))

    @property
    def outcome(self) -> Outcome:
        if self._stored:
            return "summarised again"
        return "converged" if self.fittings[0].fit.checks[-1].converged else "unconverged"

    def show_progress(self) -> None:
        sweeps, target = sum(one.sweeps for one in self.fittings), sum(one.target for one in self.fittings)
        if self.fittings:
            self._progress.advanced(self.job.label, sweeps, target)

    async def result(self, pool: Pool, priority: int, others_wait: Callable[[], bool]) -> CategoryResult:
        """Sample from wherever the chains stand, and summarise."""
        job = self.job
        access = PoolAccess(pool, priority, others_wait, self.show_progress)
        await together(*(fitting.converge(access) for fitting in self.fittings))
        scores: Mapping[str, Columns] = {}
        if self._masked:
            draws = self.fittings[-1].draws if len(self._masked.products) else None
            score = partial(tasks.score_backtest, self._masked, job.settings, draws)
            scores, _ = await pool.run(score, kind="summaries", priority=priority)
        subject = (self.category, job.key, job.settings)
        if self._stored:
            summarise = partial(tasks.summarise_again, *subject, self._stored, job.numbering(), scores)
        else:
            own = self.fittings[0]
            summarise = partial(
                tasks.summarise_category, *subject, own.draws, own.fit.checks, job.numbering(), scores
            )
        return (await pool.run(summarise, kind="summaries", priority=priority))[0]
