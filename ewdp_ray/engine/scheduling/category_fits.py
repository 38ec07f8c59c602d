"""One category from its first sweep to its summaries, as calls to a pool."""

from collections.abc import Callable, Mapping
from functools import partial

from ewdp_ray.engine import tasks
from ewdp_ray.engine.job import Job
from ewdp_ray.engine.progress import Progress
from ewdp_ray.engine.scheduling.fitting import Fitting, PoolAccess, together
from ewdp_ray.engine.scheduling.pool import Pool
from ewdp_ray.posterior.checks import backtest
from ewdp_ray.posterior.columns import Columns
from ewdp_ray.store.result import CategoryResult


class CategoryFits:
    """`fittings` has the category's own, and then the backtest's if there is one."""

    def __init__(self, job: Job, progress: Progress) -> None:
        self.job = job
        self.category = job.category()
        self._progress = progress
        vectors, settings = self.category.vectors, job.settings
        self._masked = backtest.mask(vectors, settings.sampling.seed) if settings.backtest else None
        self.fittings = [Fitting(job, "fit", vectors, progress)]
        if self._masked and len(self._masked.products):
            self.fittings.append(Fitting(job, "backtest", self._masked.vectors, progress))

    @property
    def converged(self) -> bool:
        return self.fittings[0].fit.checks[-1].converged

    def show_progress(self) -> None:
        sweeps, target = sum(one.sweeps for one in self.fittings), sum(one.target for one in self.fittings)
        self._progress.advanced(self.job.label, sweeps, target)

    async def result(self, pool: Pool, priority: int, others_wait: Callable[[], bool]) -> CategoryResult:
        """Sample from wherever the chains stand, and summarise."""
        job, (own, *refit) = self.job, self.fittings
        access = PoolAccess(pool, priority, others_wait, self.show_progress)
        await together(*(fitting.converge(access) for fitting in self.fittings))
        scores: Mapping[str, Columns] = {}
        if self._masked:
            draws = refit[0].draws if refit else None
            score = partial(tasks.score_backtest, self._masked, job.settings, draws)
            scores, _ = await pool.run(score, kind="summaries", priority=priority)
        summarise = partial(
            tasks.summarise_category,
            self.category,
            job.key,
            job.settings,
            own.draws,
            own.fit.checks,
            job.numbering(),
            scores,
        )
        return (await pool.run(summarise, kind="summaries", priority=priority))[0]
